"""The baseline that leans on the initial value while trust is still uncertain."""

import math

from ..arrays import Floats
from .base import Exchange
from .weighted import Weighted


class Confidence(Weighted, saves="initial"):
    """x_i(t+1) = lambda x_i(0) + (1 - lambda) (the weighted update), with lambda = c exp(-decay t).

    After Ballotta and Yemini (2024).
    """

    def step(self, exchange: Exchange) -> Floats:
        doubt = self.protocol.confidence * math.exp(-self.protocol.decay * exchange.round)
        return doubt * self.initial + (1 - doubt) * super().step(exchange)
