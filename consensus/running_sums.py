"""The running sums that `refund` sends beside its values."""

import numpy as np

from .arrays import Floats
from .protocol import Protocol
from .updates import find_update


def first_summed_round(protocol: Protocol) -> int | None:
    """None under an update that needs no sums."""
    return protocol.first_update if find_update(protocol.update).uses_sums else None


class RunningSums:
    """For each sender, the sum of the values that it has sent since the first update."""

    def __init__(self, protocol: Protocol, shape: tuple[int, ...]) -> None:
        self.first_round = first_summed_round(protocol)
        self.totals = np.zeros(shape)

    def cover(self, round: int) -> bool:
        return self.first_round is not None and round >= self.first_round

    def add(self, round: int, sent: Floats) -> None:
        if self.cover(round):
            self.totals += sent
