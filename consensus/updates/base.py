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
    """What came with the value on each link. Meaningless where nothing was heard."""

    made: Flags
    """Whether the neighbor offers a flow, and so trusts the observer."""
    flows: Floats
    """(links, d): f_ji."""
    degrees: Floats
    """How many offers the neighbor made in all."""
    rhos: Floats | None = None
    """The rho that each neighbor claims, where they can differ."""
    shares: Floats | None = None
    """(links, 2d): under a budget, the neighbor's share of it for this link. It also holds where nothing was heard."""
    keep_span: bool = True
    """False beside a neighbor of late 0.1.0, which would take a flow that is scaled down for an attack."""
    curvatures: list[tuple[list[float], float] | None] | None = None
    """In the field: the `shared_curvature` that each neighbor claims."""


class Contact(NamedTuple):
    """What only an update that runs free is told."""

    offers: Offers
    cleared: Flags
    """The links that the detector has nothing against. Such a one that is not `trusted` is new, or out of touch."""
    value_range: ValueRange


class _ExchangeTuple(NamedTuple):
    round: int
    values: Floats
    """(observers, d): what each observer sent."""
    received: Floats
    """(links, d): what came in on each link; finite but meaningless where `heard` is false."""
    heard: Flags
    trusted: Flags
    sum_gaps: Floats | None
    """(links, d): the neighbor's running sum less the observer's, for updates that set `uses_sums`."""


class Exchange(_ExchangeTuple):
    """What a batch of observers knows at the end of a round."""

    contact: Contact | None = None
    """For updates that set `runs_free`. It is no item of the tuple, which rules may unpack into six names."""

    def _replace(self, **changes: Any) -> Self:  # pyright: ignore[reportIncompatibleMethodOverride]
        exchange = super()._replace(**changes)
        exchange.contact = self.contact
        return exchange


class Terms(NamedTuple):
    """What an update tells its neighbors about itself, beside its name."""

    rho: float | None = None
    has_cost: bool | None = None
    keeps_span: bool | None = None


class Goal(NamedTuple):
    """What the fleet's value should be, as far as one agent has a part in that. A monitor adds these up."""

    kind: Literal["mean", "weighted_mean", "minimum"]
    weight: float | None = None
    """Of its input in a weighted mean, or the typical curvature of its cost."""
    gradient: list[float] | None = None
    """Of its cost, at its value."""
    curvature: list[float] | None = None
    """Of a least-squares cost, as a packed root."""


class Update(Stateful, ABC):
    """Moves a batch of values, once a round. Public array attributes are saved across restarts."""

    uses_sums: ClassVar[bool] = False
    """It needs `Exchange.sum_gaps`, so running sums are sent beside the values."""
    runs_free: ClassVar[bool] = False
    """It needs no lockstep, and follows inputs and links that change. Its `link_offers` are sent beside the values."""
    takes_costs: ClassVar[bool] = False
    """It has `set_costs`."""
    takes_budget: ClassVar[bool] = False
    """It holds every neighbor to `protocol.budget`."""
    reaches_nominal: ClassVar[bool] = False
    """It ends on the nominal value exactly, whatever was lost or put in before. `stress` and `status` check that."""

    def __init__(self, links: Links, protocol: Protocol, initial: Floats) -> None:
        if type(self).uses_sums and type(self).runs_free:
            raise InputError(f"{type(self).__name__} cannot both run free and use sums, which need lockstep.")
        self.links = links
        self.protocol = protocol
        self.initial = initial.copy()

    @abstractmethod
    def step(self, exchange: Exchange) -> Floats:
        """The next values, (observers, d). The caller clips them to the allowed range."""

    def weighted_sum(self, per_link: Floats, counted: Flags, trusted: Flags) -> Floats:
        """Sum the `counted` links with the paper's weight, 1 / max(trusted neighbors + 1, kappa)."""
        divisors = np.maximum(self.links.sum(trusted) + 1, self.protocol.kappa)
        return self.links.sum(per_link * counted[:, None]) / divisors[:, None]

    def own_goal(self, trusted: int) -> Goal | None:
        """For a batch of one agent, which trusts this many neighbors. None if it promises no value in particular."""
        return Goal("mean") if self.runs_free and self.reaches_nominal else None

    # The rest matters only to an update that runs free.

    def link_offers(self) -> tuple[Flags, Floats]:
        """The links on which it has something to send beside the value, and what: (links, d)."""
        return np.zeros(len(self.links), dtype=np.bool_), np.zeros((len(self.links), self.initial.shape[1]))

    def links_in_use(self) -> Flags | None:
        """With None, every trusted link is in use."""
        return None

    def shared_terms(self) -> Terms:
        return Terms()

    def shared_curvature(self) -> tuple[list[float], float] | None:
        """For a batch of one agent whose links' weights are matrices: the packed root of its own, and a factor."""
        return None

    def link_weight(self) -> float | Floats | None:
        """What an attacker has to mirror: rho, or the root of the matrix that stands for it."""
        return self.shared_terms().rho

    def own_troubles(self, names: Collection[str]) -> list[Trouble]:
        """For a batch of one agent, whose neighbors have these `names`."""
        return []

    def uses_inputs(self) -> bool:
        """False while it has costs that are made of other data."""
        return True

    def set_inputs(self, inputs: Floats) -> None:
        """They count from the end of this round."""
        self.initial = inputs

    def set_budgets(self, budgets: Floats | None) -> None:
        """One for each coordinate, in place of `protocol.budget`."""

    def set_costs(self, costs: Costs, value_range: ValueRange) -> None:
        raise NotImplementedError

    def forget_links(self, gone: Flags) -> None:
        """These links have ended for good, so nothing of them should linger."""
