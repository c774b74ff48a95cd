"""A scenario's objective made concrete: each agent's cost, and what follows from them for the values."""

from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path

import numpy as np

from ...common.errors import InputError
from ...common.validation import validate
from ...consensus import Cost
from ...consensus.arrays import Flags, Floats
from ...consensus.cost_batch import CostBatch, Costs, CostsOfInputs, mean_curvature
from ...consensus.objective import OwnObjective
from ...consensus.quadratics import MAX_CURVED_DIMENSIONS, Quadratics, if_least_squares, packed, root_of
from ...consensus.settings import MAX_DIMENSIONS
from ...consensus.updates import find_update
from ..inputs.objective import read_rows
from ..network import Network
from .model import ObjectiveSettings, Scenario
from .solutions import Solutions, if_medians, minimize, pooled
from .world import MAX_MAGNITUDE, ValueSettings, layout_of

_UNEVEN = 1.5  # Agents whose own curvatures differ from the sum's do best with this much more rho; measured.
_ROUND_CONDITION = 3  # Up to this condition number one number for rho does as well as a matrix, at less cost.
_SLOW_CONDITION = 30  # With one number, the rounds grow: about 500 at 10, on the paper's network.
_MOST_SWING = 2  # Of the range. Up to this, its edges cost few rounds.
_NARROWEST_CLUSTER = 1e-3  # Of the range.


class AgentCosts:
    """Made of each agent's `rows`, or without those, of its input."""

    def __init__(self, settings: ObjectiveSettings, rows: list[Floats] | None, values: ValueSettings) -> None:
        self._settings = settings
        self._rows = rows
        self._range = values.range
        self._middle = values.range.at(np.full(values.dimensions, 0.5))
        self._fixed = [self._cost(own) for own in rows or ()]
        self.matrix: list[float] | None = None
        """The packed root of the curvature that the links' weights follow, if they do."""
        self._latest: tuple[bytes, Solutions] | None = None

    def of(self, agents: Flags) -> Costs:
        """For a batch that holds these agents once for each run."""
        return CostBatch(self.fixed(agents), self.matrix) if self._rows else CostsOfInputs(self._settings.cost_of)

    def fixed(self, agents: Flags) -> list[Cost]:
        return [self._fixed[agent] for agent in np.flatnonzero(agents)]

    def part_of(self, agent: int, *, field: bool = False) -> OwnObjective:
        """In the field, robots learn the curvature from each other."""
        rows = self._rows[agent].tolist() if self._rows else None
        keys = self._settings.model_dump(include={"kind", "ridge", "options"})
        return OwnObjective(**keys, rows=rows, curvature=None if field else self.matrix)

    def follow_curvature(self, agents: Flags) -> bool:
        """Set `matrix` to an agent's share in the curvature of the sum, if one number for rho would be slower."""
        may_follow = self._rows is not None and len(self._middle) <= MAX_CURVED_DIMENSIONS
        squares = if_least_squares(self.fixed(agents)) if may_follow else None
        if squares and np.linalg.cond(features := pooled(squares)[0]) > _ROUND_CONDITION:
            self.matrix = packed(root_of(features) * (_UNEVEN / len(squares)) ** 0.5)
        return self.matrix is not None

    def solutions(self, inputs: Floats, agents: Flags) -> Solutions:
        """For each run of `inputs`, which is (runs, agents, dimensions)."""
        question = agents.tobytes() + inputs.tobytes()  # Where things change, it is asked in every round.
        if not self._latest or self._latest[0] != question:
            runs = inputs[:1] if self._rows else inputs
            found = [minimize(self._costs(run, agents), self._range, len(self._middle)) for run in runs]
            point, low, high = (
                np.broadcast_to(np.reshape(parts, (len(runs), -1)), (len(inputs), len(self._middle)))
                for parts in zip(*((each.point, each.low, each.high) for each in found), strict=True)
            )
            self._latest = question, Solutions(point, found[0].free, low, high)
        return self._latest[1]

    def curvature(self, inputs: Floats, agents: Flags) -> float:
        """An agent's typical share in that of the sum."""
        costs = self._costs(inputs, agents)
        if squares := if_least_squares(costs):
            gains = np.linalg.svd(pooled(squares)[0], compute_uv=False)
            return _UNEVEN * gains[0] * gains[-1] / len(costs)
        width = self._range.width
        if (points := if_medians(costs)) is not None:
            width = _median_width(points, width)
        return mean_curvature(costs, width)

    def _costs(self, inputs: Floats, agents: Flags) -> list[Cost]:
        return self.fixed(agents) if self._rows else [self._cost(row[None]) for row in inputs[agents]]

    def _cost(self, rows: Floats) -> Cost:
        return self._settings.checked_cost(rows, self._middle, self._range)


def _median_width(points: Floats, width: float) -> float:
    """A low rho suits the way across the range, and a high one the last steps among the points. This is between."""
    low, high = np.quantile(points, [0.25, 0.75], axis=0)
    share = 4 * float((high - low).max()) / width or 1
    return width * min(max(share, _NARROWEST_CLUSTER), 1) ** 0.5


def read_objective(scenario: Scenario, network: Network, notices: list[str]) -> tuple[AgentCosts | None, Scenario]:
    """The costs, and `scenario` with the dimensions and the range that they imply."""
    if not (settings := scenario.objective):
        return None, scenario
    if not find_update(update := scenario.protocol.update).takes_costs:
        raise InputError(f'objective: the {update} update minimizes no cost. That needs protocol.update = "admm".')
    if settings.path is None:
        return AgentCosts(settings, None, scenario.values), scenario
    if scenario.values.series is not None:
        raise InputError("values.series has no effect on costs that come from objective.path. Leave out one of them.")
    path = Path(settings.path)
    rows = read_rows(
        path, network, notices, layout_of(settings, "objective"), has_target=settings.kind == "least_squares"
    )
    scenario = _with_dimensions(scenario, settings.cost_of(next(own for own in rows if len(own))), path)
    honest = _staying_honest(scenario, network)
    if not any(len(rows[agent]) for agent in np.flatnonzero(honest)):
        raise InputError(f"{path}: no row belongs to an agent that stays honest.")
    costs = AgentCosts(settings, rows, scenario.values)
    minimum = _free_minimum(costs.fixed(honest), scenario.values, path, notices)
    widened = _with_range(scenario, minimum, _swing(costs.fixed(honest), minimum, scenario), path, notices)
    notices += _slowness(costs.fixed(honest), scenario, path)
    return costs if widened is scenario else AgentCosts(settings, rows, widened.values), widened


def _with_dimensions(scenario: Scenario, cost: Cost, path: Path) -> Scenario:
    values, dimensions = scenario.values, cost.dimensions or scenario.values.dimensions
    if "dimensions" in values.model_fields_set and values.dimensions != dimensions:
        raise InputError(f"{path}: its rows make for {dimensions} unknown(s), but values have {values.dimensions}.")
    if dimensions > MAX_DIMENSIONS:
        raise InputError(f"{path}: {dimensions} unknowns, but a value has at most {MAX_DIMENSIONS} dimensions.")
    return _with_values(scenario, path, dimensions=dimensions)


def _staying_honest(scenario: Scenario, network: Network) -> Flags:
    """As `Experiment.stays_honest`, whose attacks cannot be checked before the range is known."""
    honest = ~network.malicious
    for index, group in enumerate(scenario.attack.groups):
        if group.compromised_at is not None and group.compromised_at < scenario.rounds:
            honest[[network.number(name, f"attack.groups.{index}.agents") for name in group.agents or ()]] = False
    return honest


def _free_minimum(costs: Sequence[Cost], values: ValueSettings, path: Path, notices: list[str]) -> Floats:
    """Where the sum is least, if the range is no obstacle. Among several minima, attackers could choose for good."""
    search = partial(minimize, costs, values.range, values.dimensions, reach=MAX_MAGNITUDE)
    solutions = search(start=0)
    if solutions.free is not None and if_least_squares(costs):
        raise InputError(
            f"{path}: the honest agents' rows determine only {values.dimensions - round(solutions.free.trace())} "
            f"of the {values.dimensions} unknowns. Add rows, drop a feature, or set objective.ridge."
        )
    if not np.allclose(solutions.point, search(start=1).point, rtol=1e-5, atol=1e-5 * values.range.width):
        notices.append("the objective has more than one minimum, and the deviation is measured from only one of them.")
    return solutions.point


def _swing(costs: Sequence[Cost], minimum: Floats, scenario: Scenario) -> float:
    """How far from the `minimum` one agent's own rows pull it, where the links' weights follow the curvature.

    A flow grows only with the gap between two values. In a much narrower range, the flows take that much longer.
    """
    squares = if_least_squares(costs)
    if not squares or scenario.protocol.rho or not 1 < len(minimum) <= MAX_CURVED_DIMENSIONS:
        return 0
    inverse = np.linalg.pinv(root_of(pooled(squares)[0]))
    gradients = Quadratics(squares, len(squares)).gradients(np.tile(minimum, (len(squares), 1)))
    return len(squares) * float(np.abs(gradients @ inverse @ inverse.T).max())


def _slowness(costs: Sequence[Cost], scenario: Scenario, path: Path) -> Iterator[str]:
    """Where the links' weights cannot follow the curvature."""
    is_large, squares = scenario.values.dimensions > MAX_CURVED_DIMENSIONS, if_least_squares(costs)
    if not squares or not (is_large or scenario.protocol.rho):
        return
    if (condition := np.linalg.cond(pooled(squares)[0])) > _SLOW_CONDITION:
        cause = f"with more than {MAX_CURVED_DIMENSIONS} of them" if is_large else "under protocol.rho"
        advice = "Center the features and scale them alike" if is_large else "Leave out protocol.rho"
        yield (
            f"the features in {path} have a condition number of {condition:.3g}, so {cause} the agents may agree "
            f"thousands of rounds before they reach the solution. {advice}."
        )


def _with_range(scenario: Scenario, minimum: Floats, swing: float, path: Path, notices: list[str]) -> Scenario:
    values = scenario.values
    holds_it = (values.range.clip(minimum) == minimum).all()
    if holds_it and swing <= _MOST_SWING * values.range.width:
        return scenario
    if "bound" in values.model_fields_set or values.low is not None:
        if holds_it:
            notices.append(f"the agents' own rows pull them {swing:.2g} from the solution, so a wider range is faster.")
            return scenario
        shown = ", ".join(f"{number:.6g}" for number in minimum[:8])
        raise InputError(
            f"{path}: the solution ({shown}) is outside [{values.range.low:g}, {values.range.high:g}]. "
            "Widen values.low and values.high."
        )
    usual = 2 * np.abs(minimum).max()
    bound = float(f"{swing if swing > _MOST_SWING * 2 * usual else usual:.1g}")
    notices.append(f"taking the range [{-bound:g}, {bound:g}] from {path}; values.low and values.high change that.")
    return _with_values(scenario, path, bound=bound)


def _with_values(scenario: Scenario, path: Path, **keys: float) -> Scenario:
    values = validate(ValueSettings, scenario.values.model_dump(exclude_unset=True) | keys, path)
    return scenario.model_copy(update={"values": values})
