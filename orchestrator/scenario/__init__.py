"""Scenarios: their keys, their files, and the experiment that one describes."""

from .experiment import Experiment, prepare
from .files import load_scenario, save_scenario
from .model import Scenario

__all__ = ["Experiment", "Scenario", "load_scenario", "prepare", "save_scenario"]
