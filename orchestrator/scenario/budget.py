"""Works out `protocol.budget = "auto"`: the least that is sure to let the honest agents agree exactly.

At rest, the flow on a link is its weight times the difference of two potentials, which the pseudo-inverse of the
weighted Laplacian gives from the inputs. So each flow is a linear function of the inputs, with coefficients that add up
to 0, and is at most half the sum of their sizes times the inputs' spread. What an agent gives out in all is half of its
flows' sizes plus half of their sum, which is less than the spread.

For a graph that changes or is too large, the worst case stands in: one half fills the other through one agent.
"""

import math

import numpy as np

from ...common.errors import InputError
from ...consensus.arrays import Flags
from ...consensus.updates import find_update
from ..network import Network
from .model import Scenario

_MAX_AGENTS = 3000
_LINKS_AT_ONCE = 1000


def chosen_budget(scenario: Scenario, network: Network, honest: Flags) -> float | None:
    """None under an update that keeps none."""
    budget, values = scenario.protocol.budget, scenario.values
    if not find_update(scenario.protocol.update).takes_budget:
        return None
    if budget != "auto":
        return budget
    if scenario.objective:
        raise InputError('protocol.budget = "auto": with an objective it is in the units of a gradient. Give a number.')
    size = np.count_nonzero(honest)
    factor = size / 4 if network.motion or size > _MAX_AGENTS else budget_factor(network, honest)
    return rounded_up(factor * (values.spread or values.range.width))


def budget_factor(network: Network, honest: Flags) -> float:
    """The most that any of these agents has to pass on, for inputs that lie within 1 of each other."""
    first, second = (np.cumsum(honest) - 1)[network.edges_among(honest)].T
    size, degrees = np.count_nonzero(honest), network.degrees_among(honest)
    weights = 1 / (1 + np.maximum(degrees[first], degrees[second]))
    laplacian = np.zeros((size, size))
    laplacian[first, second] = laplacian[second, first] = -weights
    np.fill_diagonal(laplacian, -laplacian.sum(axis=1))
    potentials, carried = np.linalg.pinv(laplacian, 1e-11, hermitian=True), np.zeros(size)
    for start in range(0, len(weights), _LINKS_AT_ONCE):
        links = slice(start, start + _LINKS_AT_ONCE)
        most = weights[links] * np.abs(potentials[first[links]] - potentials[second[links]]).sum(axis=1) / 2
        carried += np.bincount(first[links], most, size) + np.bincount(second[links], most, size)
    return (carried.max() + 1 - 1 / size) / 2


def guarantee(budget: float, honest: int, *, has_costs: bool) -> str:
    opening = f"With a budget of {budget:g}, each member that is never caught"
    if has_costs:
        return f"{opening} adds less than {2 * budget:g} to the gradient of the honest agents' costs."
    return f"{opening} moves the mean of the {honest:,} honest ones by less than {rounded_up(2 * budget / honest):g}."


def rounded_up(number: float) -> float:
    """To two digits, so that it is the same on every machine."""
    unit = 10 ** (math.floor(math.log10(number)) - 1)
    return float(f"{math.ceil(number / unit - 1e-6) * unit:.2g}")
