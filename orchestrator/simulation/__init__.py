"""The twin of the live network: the same rules on the same draws, for many runs at once in one process."""

from .simulate import Simulation, simulate
from .workers import Workers, simulate_all

__all__ = ["Simulation", "Workers", "simulate", "simulate_all"]
