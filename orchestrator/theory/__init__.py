"""The paper's assumptions and bounds, worked out for a scenario."""

from .analysis import Analysis, analyze

__all__ = ["Analysis", "analyze"]
