"""The paper's assumptions and bounds, worked out for a scenario."""

from .report import Report, analyze

__all__ = ["Report", "analyze"]
