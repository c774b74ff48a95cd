"""The pictures of studies, drawn without a display."""

from __future__ import annotations

import math
from pathlib import Path
from typing import TYPE_CHECKING, Any

from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..results.plots import BLUE, GREEN, ORANGE, PURPLE, SKY, VERMILION, tidy

if TYPE_CHECKING:
    from .compare import Comparison

_COLORS = (BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY, "black", "gray")
_DASHES = ("-", "--", "-.", ":")

# Labels are the user's text, not formulas. Journals ask for TrueType fonts in a PDF.
_STYLE: dict[Any, Any] = {"text.parse_math": False, "pdf.fonttype": 42, "legend.frameon": False}


def _line(index: int) -> dict[str, Any]:
    """Lines differ in dashes as well as color, so that they survive print and show where they overlap."""
    return {"color": _COLORS[index % len(_COLORS)], "linestyle": _DASHES[(index + index // 8) % len(_DASHES)]}


def _panels(figure: Figure, count: int, columns: int) -> list[Axes]:
    return [tidy(figure.add_subplot(math.ceil(count / columns), columns, at + 1)) for at in range(count)]


def plot_comparison(comparison: Comparison, path: Path) -> None:
    """A panel for each attack, with each protocol's deviation round by round."""
    attacks, protocols = comparison.attacks, comparison.protocols
    columns = min(len(attacks), 3)
    figure = Figure(
        figsize=(max(3.7 * columns, 6.4), 2.7 * math.ceil(len(attacks) / columns) + 1), layout="constrained"
    )
    with rc_context(_STYLE):
        panels = _panels(figure, len(attacks), columns)
        for axes, attack in zip(panels, attacks, strict=True):
            for index, protocol in enumerate(protocols):
                deviation = comparison.results[protocol, attack].metrics["deviation"]
                width = 2.6 if protocol == protocols[-1] else 1.4
                axes.plot(deviation, label=protocol, linewidth=width, **_line(len(protocols) - 1 - index))
            axes.set(title=attack, xlabel="round")
            axes.sharey(panels[0])
        panels[0].set_ylim(0, 1.05 * max(result.metrics["deviation"].max() for result in comparison.results.values()))
        for axes in panels[::columns]:
            axes.set_ylabel("deviation from the nominal value")
        figure.legend(handles=panels[0].lines, loc="outside lower center", ncols=min(len(protocols), columns + 1))
        figure.savefig(path, dpi=110)
