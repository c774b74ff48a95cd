"""A fleet's own budget: the least that is sure never to hold honest robots apart, and what any budget guarantees.

A robot without a reading, or with a lighter one, acts as if its input lay between that and the fleet's value. So
inputs anywhere in the range cover every case, and the budget is the range's width times a factor of the links.
"""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from ...agents.config import AgentConfig
from ...consensus.budget import budget_of
from ..deploy.roaming import has_every_pair
from ..network import Network
from ..scenario.budget import budget_factor, rounded_up

AUTO = "auto"
_MAX_EXAMINED = 100

Links = Mapping[str, Sequence[str]]


def budget_keys(config: AgentConfig) -> dict[str, str]:
    """The quantity that each dotted key is for."""
    return {
        f"quantities.{name}.budget" if config.quantities else "protocol.budget": name
        for name in config.layout.quantities
    }


def safe_budgets(config: AgentConfig, factor: float) -> dict[str, float]:
    quantities = config.layout.quantities
    return {key: rounded_up(factor * quantities[name].range.width) for key, name in budget_keys(config).items()}


def fleet_factor(links: Links, *, roaming: bool = False) -> float:
    """It also holds while any one robot is away, and where every pair is linked while any number are."""
    size = max(len(links), 2)
    if has_every_pair(links) and not roaming:
        return 1 - 1 / size
    any_graph = size / 4
    if roaming or size > _MAX_EXAMINED:
        return any_graph
    numbers = {name: number for number, name in enumerate(links)}
    edges = [(numbers[name], numbers[other]) for name in links for other in links[name] if name < other]
    network = Network(list(links), np.array(edges, dtype=np.intp).reshape(-1, 2), np.zeros(size, dtype=np.bool_))
    return min(any_graph, max(budget_factor(network, np.arange(size) != away) for away in range(-1, size)))


def guarantee(config: AgentConfig, robots: int, factor: float, *, signed: bool) -> Iterator[str]:
    """Lines of text, for a fleet that seeks the mean."""
    yield (
        "Guarantee: connected honest robots end on the weighted mean of their readings. With a budget B, k robots that "
        "lie or break and are never caught move that mean by less than 2kB/n, where n is the sum of the weights of "
        f"the honest robots that have a reading. For one such robot, and n = {robots - 1:,}:"
    )
    for name, quantity in config.layout.quantities.items():
        width, subject = quantity.range.width, name if config.quantities else "the value"
        if not (budget := quantity.budget or budget_of(config.protocol)):
            yield f"- {subject} has no budget, so that robot can take it anywhere in the range."
            continue
        what = f"the cosine and the sine of {subject} move" if quantity.is_angle else f"{subject} moves"
        bound = rounded_up(2 * budget / max(robots - 1, 1))
        line = f"- {what} by less than {bound:g}, with a budget of {budget:g}."
        if bound >= width:
            line += " That is the whole range: it takes more robots, or a smaller budget."
        if budget < factor * width * (1 - 1e-6):
            line += f" Honest readings more than {budget / factor:.3g} apart may keep it from agreeing."
        yield line
    if signed:
        yield "In a signed fleet, a robot that tells each neighbor something else counts once for each of its links."
