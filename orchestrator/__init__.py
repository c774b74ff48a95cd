"""The testbed. The names here are its Python API: load a scenario, simulate it, and get arrays back."""

from ..common.errors import InputError
from .results.result import Recording, Result
from .scenario import Scenario, load_scenario
from .simulation import simulate, simulate_all

__all__ = ["InputError", "Recording", "Result", "Scenario", "load_scenario", "simulate", "simulate_all"]
