"""How fast the honest agents would agree if they were alone."""

import numpy as np
from scipy.sparse import coo_array, diags_array
from scipy.sparse.linalg import aslinearoperator, eigsh

from ...consensus.nominal import perron_vector
from ..network import Network

_DENSE_LIMIT = 1000
_SPARSE_ACCURACY = 1e-4


def second_eigenvalue(network: Network, kappa: float) -> float:
    """rho2, the second-largest eigenvalue modulus of the nominal matrix W.

    With n the divisors of the weights, n^(1/2) W n^(-1/2) is symmetric and has the same eigenvalues. Its top
    eigenvector is the root of the Perron vector; with that taken out, the largest modulus left is rho2.
    On a large graph the result is approximate, and rounded up by its residual.
    """
    honest = ~network.malicious
    if len(network.parts_among(honest)) > 1:
        return 1.0
    degrees = network.degrees_among(honest)
    divisors, size = np.maximum(degrees + 1.0, kappa), len(degrees)
    first, second = (np.cumsum(honest) - 1)[network.edges_among(honest)].T
    half = coo_array(((divisors[first] * divisors[second]) ** -0.5, (first, second)), shape=(size, size))
    symmetric = (half + half.T + diags_array(1 - degrees / divisors)).tocsr()
    top = np.sqrt(perron_vector(degrees, kappa))
    if size <= _DENSE_LIMIT:
        return float(np.abs(np.linalg.eigvalsh(symmetric.toarray() - np.outer(top, top))).max())
    deflated = aslinearoperator(symmetric) - aslinearoperator(top[:, None]) @ aslinearoperator(top[None])
    start = np.random.default_rng(0).standard_normal(size)
    (value,), vector = eigsh(deflated, k=1, v0=start, tol=_SPARSE_ACCURACY)  # pyright: ignore[reportArgumentType]
    return min(float(abs(value) + np.linalg.norm(deflated @ vector - value * vector)), 1.0)
