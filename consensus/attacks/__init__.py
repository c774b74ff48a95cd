"""Malicious behavior: when to attack, and what to send."""

from ..catalog import SCHEDULES
from .adversaries import Adversaries, Move
from .schedules import Schedule, find_schedule
from .settings import Attack

__all__ = ["SCHEDULES", "Adversaries", "Attack", "Move", "Schedule", "find_schedule"]
