"""The codes of a robot's troubles, also from release 0.1.0, which has only sentences."""

from ...broker.messages import Status
from ...common.troubles import Code

# A phrase from each sentence of that release. They come early in their sentences, since a long note is cut short.
_RELEASED_PHRASES = {
    Code.MISMATCHED: (", but this agent has", "does not use update"),
    Code.AT_EDGE: ("held at the edge",),
    Code.ISOLATED: ("on its own",),
    Code.NO_SCORES: ("holding its value", "no scores are arriving"),
    Code.NO_LINK: ("no link is trusted",),
    Code.UNSCORED_LINK: ("no fresh scores for",),
    Code.CREEPING: ("creeping toward",),
    Code.SENSOR_SLOW: ("the sensor is slow",),
    Code.SENSOR_FAILING: ("the sensor fails",),
    Code.BAD_INPUT: ("it had to ignore",),
    Code.CANNOT_SAVE: ("cannot save",),
    Code.NO_BROKER: ("the broker is out",),
}


def trouble_codes(status: Status) -> list[str]:
    if status.troubles is not None:
        return status.troubles
    note = status.note or ""
    return [code.value for code, phrases in _RELEASED_PHRASES.items() if any(phrase in note for phrase in phrases)]
