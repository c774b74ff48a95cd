"""The twin of the live network: the same rules on the same draws, for many runs at once in one process."""

from .simulate import Simulation, simulate

__all__ = ["Simulation", "simulate"]
