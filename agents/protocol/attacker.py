"""What an agent does once an orchestrator has turned it malicious."""

from collections.abc import Collection, Mapping
from typing import Any, Self

import numpy as np

from ...broker.messages import Injection, Tailored
from ...consensus import Attack, Links
from ...consensus.arrays import Flags, Floats
from ...consensus.attacks import MirroredFlows, Move, adversaries_for
from ...consensus.draws import Streams
from ...consensus.running_sums import RunningSums
from ...consensus.updates import Offers, find_update
from ..config import AgentConfig


class Attacker:
    """It takes over from an agent on `links` that has this `value` and running `sum`. `rho` is its victims'."""

    def __init__(
        self,
        injection: Injection,
        config: AgentConfig,
        links: Links,
        value: Floats,
        sum: Floats,
        rho: float | Floats | None,
    ) -> None:
        self.injection, self._protocol, self._links = injection, config.protocol, links
        self._saved_injection = injection.model_dump()
        attack, stream = Attack.model_validate(injection.attack), Streams(np.array([injection.key], dtype=np.uint64))
        self.adversary = adversaries_for(attack)(links, attack, config.protocol, config.range, value, stream)
        self.mirror = (
            MirroredFlows(links, value.shape[1], rho) if find_update(config.protocol.update).runs_free else None
        )
        self._link_sums: RunningSums | None = None
        """Once it has told neighbors different things, each has a running sum of its own."""
        if attack.is_per_neighbor:
            self._keep_link_sums(links.spread(sum[None]))

    def carry_on_from(self, earlier: Self) -> None:
        """A new attack must not contradict what the last one has told the neighbors."""
        self.mirror, self._link_sums = earlier.mirror, earlier._link_sums or self._link_sums

    def tailor(self, round: int, move: Move, names: Collection[str]) -> dict[str, Tailored] | None:
        if not (sums := self._link_sums):
            return None
        sums.add(round, sent := self._sent_per_link(move))
        rows = zip(names, sent.tolist(), sums.totals.tolist(), strict=True)
        return {name: Tailored(value=value, sum=sum if sums.cover(round) else None) for name, value, sum in rows}

    def listen(self, move: Move, received: Floats, heard: Flags, offers: Offers | None) -> None:
        self.adversary.listen(move.values, received, heard)
        if self.mirror and offers:
            self.mirror.listen(self._sent_per_link(move), received, heard, offers)

    def state(self) -> dict[str, Any]:
        state: dict[str, Any] = {"mirror": self.mirror.state()} if self.mirror else {}
        if self._link_sums:
            state["link_sums"] = self._link_sums.totals.tolist()
        return state | {"injection": self._saved_injection, "adversary": self.adversary.state()}

    def restore(self, saved: Mapping[str, Any]) -> None:
        self.adversary.restore(saved["adversary"])
        if self.mirror:
            self.mirror.restore(saved["mirror"])
        if "link_sums" in saved:
            self._keep_link_sums(np.array(saved["link_sums"], dtype=np.float64))

    def _sent_per_link(self, move: Move) -> Floats:
        return move.per_link.values if move.per_link else self._links.spread(move.values)

    def _keep_link_sums(self, totals: Floats) -> None:
        self._link_sums = RunningSums(self._protocol, totals.shape)
        self._link_sums.totals = totals
