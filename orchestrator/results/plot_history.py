"""As much of run 0's values as a plot can show, in bounded memory."""

import numpy as np

from ...consensus.arrays import Floats
from ..scenario import Experiment
from .metrics import Snapshot

_MAX_AGENTS = 200
_MAX_ROUNDS = 2000


class PlotHistory:
    """Keeps evenly spaced rounds, and always the latest one."""

    def __init__(self, experiment: Experiment) -> None:
        malicious = experiment.network.malicious
        self._honest = np.flatnonzero(~malicious)[:_MAX_AGENTS]
        self._stride = 1
        self._values: list[Floats] = []
        self._lies = np.zeros((0, 2))
        self.rounds: list[int] = []
        self.nominals: list[Floats] = []

    def add(self, snapshot: Snapshot) -> None:
        if self.rounds and self.rounds[-1] % self._stride:
            del self.rounds[-1], self._values[-1], self.nominals[-1]
        if len(self.rounds) == _MAX_ROUNDS:  # Thinning as it fills keeps the detail of a run that ends early.
            del self.rounds[1::2], self._values[1::2], self.nominals[1::2]
            self._stride *= 2
        self.rounds.append(snapshot.round)
        self._values.append(np.where(snapshot.malicious[self._honest, None], np.nan, snapshot.values[self._honest, :2]))
        self.nominals.append(snapshot.nominal)
        if snapshot.attacking.any():
            self._lies = snapshot.values[np.flatnonzero(snapshot.attacking)[:_MAX_AGENTS], :2]

    @property
    def nominal(self) -> Floats:
        return self.nominals[-1]

    def honest_values(self) -> Floats:
        """(rounds, agents, up to two coordinates); NaN while an agent is away, and once it is compromised."""
        return np.stack(self._values)

    def last_lies(self) -> Floats:
        return self._lies
