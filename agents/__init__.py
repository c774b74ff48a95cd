"""What runs on a robot. It imports numpy, pydantic and the MQTT client, and nothing heavier.

Each name is imported on first use, because the commands in `cli` read this file before they can guard against Ctrl-C.
"""

from importlib import import_module

TYPE_CHECKING = False  # Importing `typing` for it would take longer than all else before the guard.
if TYPE_CHECKING:
    from ..common.errors import InputError
    from ..consensus.costs import Cost, LeastSquares, Median
    from ..consensus.measurements import bearing_score, range_score
    from .agent import Agent, Round
    from .config import AgentConfig
    from .range_scorer import RangeScorer
    from .remote import RemoteAgent

__all__ = [
    "Agent",
    "AgentConfig",
    "Cost",
    "InputError",
    "LeastSquares",
    "Median",
    "RangeScorer",
    "RemoteAgent",
    "Round",
    "bearing_score",
    "range_score",
]

_HOMES = (
    "..common.errors",
    "..consensus.costs",
    "..consensus.measurements",
    ".range_scorer",
    ".config",
    ".agent",
    ".remote",
)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})


if not TYPE_CHECKING:  # A type checker that saw this function would accept any misspelled name.

    def __getattr__(name: str) -> object:
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        modules = (import_module(home, __name__) for home in _HOMES)
        globals()[name] = next(getattr(module, name) for module in modules if hasattr(module, name))
        return globals()[name]
