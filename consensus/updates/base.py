"""What an update is. Everything outside this package treats all updates alike, through this interface."""

from abc import ABC, abstractmethod
from collections.abc import Collection
from typing import Any, ClassVar, Literal, NamedTuple, Self

import numpy as np

from ...common.errors import InputError
from ...common.troubles import Trouble
from ..arrays import Flags, Floats
from ..cost_batch import Costs
from ..links import Links
from ..protocol import Protocol
from ..settings import ValueRange
from ..stateful import Stateful


class Offers(NamedTuple):
    """What came with the value on each link, as a named tuple. It is meaningless where nothing was heard."""

    made: Flags
    """(links,): whether the neighbor offers a flow, and so trusts the observer."""
    flows: Floats
    """(links, d): the vector that the neighbor offers, which under `flow` is f_ji."""
    degrees: Floats
    """(links,): how many offers the neighbor made in all."""
    rhos: Floats | None = None
    """The rho that each neighbor claims, where they can differ."""
    shares: Floats | None = None
    """(links, 2d): under a budget, the neighbor's share of it for this link. It also holds where nothing was heard."""
    keep_span: bool = True
    """False if a neighbor has not said that flows may be scaled down, and so would take that for an attack."""
    curvatures: list[tuple[list[float], float] | None] | None = None
    """In the field: the `shared_curvature` that each neighbor claims."""


class Contact(NamedTuple):
    """What only an update that runs free is told, as a named tuple."""

    offers: Offers
    """What the neighbors sent beside their values."""
    cleared: Flags
    """The links that the detector has nothing against. If one of them is not `trusted`, it is new or out of touch."""
    value_range: ValueRange
    """The allowed range, with `low`, `high` and `width`."""


class _ExchangeTuple(NamedTuple):
    round: int
    """The round that is ending."""
    values: Floats
    """(observers, d): what each observer sent."""
    received: Floats
    """(links, d): what came in on each link; finite but meaningless where `heard` is false."""
    heard: Flags
    """(links,): whether the message arrived."""
    trusted: Flags
    """(links,): whether its sender is trusted."""
    sum_gaps: Floats | None
    """(links, d): the neighbor's running sum less the observer's, for updates that set `uses_sums`."""


class Exchange(_ExchangeTuple):
    """What a batch of observers knows at the end of a round, as a named tuple. A value has d coordinates."""

    contact: Contact | None = None
    """For updates that set `runs_free`. It is no item of the tuple, which rules may unpack into six names."""

    def _replace(self, **changes: Any) -> Self:  # pyright: ignore[reportIncompatibleMethodOverride]
        exchange = super()._replace(**changes)
        exchange.contact = self.contact
        return exchange


class Terms(NamedTuple):
    """What an update tells its neighbors about itself, beside its name."""

    rho: float | None = None
    """Under `admm`: how hard its links pull."""
    has_cost: bool | None = None
    """Under `admm`: whether it has a cost."""
    keeps_span: bool | None = None
    """Whether its neighbors may scale down their flows."""


class Goal(NamedTuple):
    """One agent's share in what the fleet's value should be. A monitor adds these up."""

    kind: Literal["mean", "weighted_mean", "minimum"]
    """What the fleet should reach."""
    weight: float | None = None
    """The weight of its input in a weighted mean, or the typical curvature of its cost."""
    gradient: list[float] | None = None
    """The gradient of its cost at its value."""
    curvature: list[float] | None = None
    """The curvature of a least-squares cost, as a packed matrix root."""


class Update(Stateful, ABC):
    """Moves a batch of values, once a round.

    Public attributes that are numpy arrays or numbers are saved, and restored when an agent restarts. The methods from
    `link_offers` on matter only to an update that runs free.
    """

    uses_sums: ClassVar[bool] = False
    """Set this to get `Exchange.sum_gaps`. Running sums are then sent beside the values."""
    runs_free: ClassVar[bool] = False
    """Set this to have a field agent play a round every period and wait for nobody. Inputs and links may then change,
    `link_offers` are sent beside the values, and `uses_sums` is not allowed."""
    takes_costs: ClassVar[bool] = False
    """Whether it defines `set_costs`."""
    takes_budget: ClassVar[bool] = False
    """Whether it holds every neighbor to `protocol.budget`."""
    reaches_nominal: ClassVar[bool] = False
    """Set this if it ends exactly on the nominal value, whatever was lost or put in before. `stress` and `status` then
    demand that."""

    def __init__(self, links: Links, protocol: Protocol, initial: Floats) -> None:
        if type(self).uses_sums and type(self).runs_free:
            raise InputError(f"{type(self).__name__} cannot both run free and use sums, which need lockstep.")
        self.links = links
        """The batch of links that it listens on."""
        self.protocol = protocol
        """The settings. `protocol.options` has your own."""
        self.initial = initial.copy()
        """(observers, d): the initial values, or the latest inputs if it runs free."""

    @abstractmethod
    def step(self, exchange: Exchange) -> Floats:
        """The next values, (observers, d), from round `start - 1` on. The caller clips them to the allowed range."""

    def weighted_sum(self, per_link: Floats, counted: Flags, trusted: Flags) -> Floats:
        """Sum the `counted` links with the paper's weight, 1 / max(trusted neighbors + 1, kappa)."""
        divisors = np.maximum(self.links.sum(trusted) + 1, self.protocol.kappa)
        return self.links.sum(per_link * counted[:, None]) / divisors[:, None]

    def own_goal(self, trusted: int) -> Goal | None:
        """The goal of a batch of one agent that trusts this many neighbors, or None if it promises no value."""
        return Goal("mean") if self.runs_free and self.reaches_nominal else None

    # The rest matters only to an update that runs free.

    def link_offers(self) -> tuple[Flags, Floats]:
        """The links on which it has something to send beside the value, and what: (links, d)."""
        return np.zeros(len(self.links), dtype=np.bool_), np.zeros((len(self.links), self.initial.shape[1]))

    def links_in_use(self) -> Flags | None:
        """A flag for each link. A trusted link without it shows as `one_way`. With None, all are in use."""
        return None

    def shared_terms(self) -> Terms:
        """What it tells its neighbors about itself."""
        return Terms()

    def shared_curvature(self) -> tuple[list[float], float] | None:
        """For a batch of one agent whose links' weights are matrices: the packed root of its own, and a factor."""
        return None

    def link_weight(self) -> float | Floats | None:
        """What an attacker has to mirror: rho, or the root of the matrix that stands for it."""
        return self.shared_terms().rho

    def own_troubles(self, names: Collection[str]) -> list[Trouble]:
        """The troubles to report, for a batch of one agent whose neighbors have these `names`."""
        return []

    def uses_inputs(self) -> bool:
        """False while it has costs that are made of other data."""
        return True

    def set_inputs(self, inputs: Floats) -> None:
        """Replace `initial` with new inputs, which count from the end of this round."""
        self.initial = inputs

    def set_budgets(self, budgets: Floats | None) -> None:
        """Take a budget for each coordinate, in place of `protocol.budget`."""

    def set_costs(self, costs: Costs, value_range: ValueRange) -> None:
        """Take the observers' costs. Only an update that sets `takes_costs` is given any."""
        raise NotImplementedError

    def forget_links(self, gone: Flags) -> None:
        """Called for links that have ended for good, so that nothing of them lingers."""
