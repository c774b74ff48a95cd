"""Malicious behavior: when to attack, and what to send."""

from .adversaries import Adversaries, Move
from .schedules import SCHEDULES, Schedule, find_schedule
from .settings import Attack

__all__ = ["SCHEDULES", "Adversaries", "Attack", "Move", "Schedule", "find_schedule"]
