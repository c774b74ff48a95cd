"""The value that honest agents would agree on if they were alone."""

import numpy as np

from .arrays import Floats, Indices
from .protocol import Protocol
from .updates import find_update


def nominal_shares(honest_degrees: Indices, protocol: Protocol) -> Floats:
    """Each honest agent's share in the nominal value."""
    if find_update(protocol.update).runs_free:
        return np.full(len(honest_degrees), 1 / len(honest_degrees))
    return perron_vector(honest_degrees, protocol.kappa)


def perron_vector(honest_degrees: Indices, kappa: float) -> Floats:
    """The shares under the paper's weights: the left eigenvector of the nominal matrix.

    Agent i weighs each neighbor by 1/n_i, with n_i = max(degree + 1, kappa). So n_i w_ij = n_j w_ji,
    the chain is reversible, and its stationary vector is proportional to n.
    """
    divisors = np.maximum(honest_degrees + 1.0, kappa)
    return divisors / divisors.sum()
