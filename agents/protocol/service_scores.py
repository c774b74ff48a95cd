"""A testbed agent's scores. It tells the trust service the truth about each value, and is told its surroundings."""

import math
from collections.abc import Mapping, Set

from ...broker.messages import Beam, Scores, Surroundings, Transmission
from ...consensus.quantities import UNNAMED
from .context import Context
from .effects import Publish
from .inbox import Used
from .participant import Participant
from .scores import ScoreSource


class ServiceScores(ScoreSource):
    def __init__(self, context: Context, participant: Participant) -> None:
        super().__init__(context, participant)
        self._topic = context.topics.transmission(context.config.name)
        self._scores: dict[str, float | None] = {}
        self._unscored: set[str] = set()
        self._answered = False
        self._surroundings: Surroundings | None = None
        self._transmitted_at = -math.inf

    def request(self, skipped: Set[str], now: float, *, again: bool) -> None:
        sent, move = self._participant.message, self._participant.move
        if not again:
            self._unscored = set() if move and not self._context.control.roaming else set(self._peers)
            self._answered = False
        elif now - self._transmitted_at < self._context.config.longest_wait / 8:
            return  # Injected faults lose only values, so a transmission needs fewer repeats.
        self._transmitted_at = now
        transmission = Transmission(
            round=sent.round,
            attack=bool(move and move.exposed[0]),
            position=move.positions[0].tolist() if move else sent.value,
            claimed=sent.value,
            listening=bool(self._unscored),
            skip=sorted(skipped) if skipped else None,
        )
        if move and (each := move.per_link):
            rows = zip(self._peers, each.exposed.tolist(), each.positions.tolist(), each.values.tolist(), strict=True)
            transmission.tailored = {
                name: Beam(attack=attack, position=position, claimed=value) for name, attack, position, value in rows
            }
        self._context.effects.append(Publish(self._topic, transmission))

    def add(self, message: Scores, scores: Mapping[str, float | None], now: float) -> None:
        if message.surroundings:
            self._keep_surroundings(message.round, message.surroundings)
        if message.round in (None, self._participant.round):
            self._answered = True
            self._scores.update(scores)
            self._unscored.difference_update(scores)

    def missing(self, skipped: Set[str], *, to_blame: bool = False) -> Set[str]:
        """A missing score is the sender's fault only if the trust service is answering."""
        return set() if to_blame and not self._answered else self._unscored.difference(skipped)

    def screen(self, used: Used, skipped: Set[str]) -> Used:
        if self._surroundings:
            self._participant.heed(self._surroundings)
        elif not skipped:
            return used
        stalled = self._unscored.intersection(skipped)  # Stalling must not be a way to be heard but not scored.
        messages = zip(self._peers.values(), used, strict=True)
        return [heard if peer.in_reach and peer.name not in stalled else None for peer, heard in messages]

    def take(self, used: Used, now: float) -> list[list[float]]:
        given, self._scores = self._scores.get, {}
        peers = self._peers.items()
        return [[score if (score := given(name)) is not None and peer.in_reach else math.nan for name, peer in peers]]

    def _keep_surroundings(self, round: int | None, surroundings: Surroundings) -> None:
        """They hold until the next ones, in case the trust service is away."""
        participant, reading, quantity = self._participant, surroundings.input, self._context.layout.quantities[UNNAMED]
        if not participant.update.runs_free or (reading and not quantity.coordinates(reading)):
            why = "they need an update that runs free, and an input within the range"
            self._context.warnings.add("ignored its surroundings", why)
        elif round == participant.round:
            self._surroundings = surroundings
