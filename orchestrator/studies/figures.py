"""The pictures of studies, drawn without a display."""

import math
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..results.plots import BLUE, GREEN, ORANGE, PURPLE, SKY, VERMILION, tidy
from ..results.result import Result
from .grid import Grid

_COLORS = (BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY, "black", "gray")
_MAX_LINES = 16
_DASHES = ("-", "--", "-.", ":")

# Labels are the user's text, not formulas. Journals ask for TrueType fonts in a PDF.
_STYLE: dict[Any, Any] = {"text.parse_math": False, "pdf.fonttype": 42, "legend.frameon": False}


def _line(index: int) -> dict[str, Any]:
    """Lines differ in dashes as well as color, so that they survive print and show where they overlap."""
    return {"color": _COLORS[index % len(_COLORS)], "linestyle": _DASHES[(index + index // 8) % len(_DASHES)]}


def _panels(figure: Figure, count: int, columns: int) -> list[Axes]:
    return [tidy(figure.add_subplot(math.ceil(count / columns), columns, at + 1)) for at in range(count)]


def plot_comparison(results: dict[tuple[str, str], Result], path: Path) -> None:
    """A panel for each attack, with each protocol's deviation round by round."""
    protocols, attacks = (list(dict.fromkeys(names)) for names in zip(*results, strict=True))
    columns = min(len(attacks), 3)
    figure = Figure(
        figsize=(max(3.7 * columns, 6.4), 2.7 * math.ceil(len(attacks) / columns) + 1), layout="constrained"
    )
    with rc_context(_STYLE):
        panels = _panels(figure, len(attacks), columns)
        for axes, attack in zip(panels, attacks, strict=True):
            for index, protocol in enumerate(protocols):
                deviation = results[protocol, attack].metrics["deviation"]
                width = 2.6 if protocol == protocols[-1] else 1.4
                axes.plot(deviation, label=protocol, linewidth=width, **_line(len(protocols) - 1 - index))
            axes.set(title=attack, xlabel="round")
            axes.sharey(panels[0])
        panels[0].set_ylim(0, 1.05 * max(result.metrics["deviation"].max() for result in results.values()))
        for axes in panels[::columns]:
            axes.set_ylabel("deviation")
        figure.legend(handles=panels[0].lines, loc="outside lower center", ncols=min(len(protocols), columns + 1))
        figure.savefig(path, dpi=110)


def plot_sweep(grid: Grid, rows: dict[int, dict[str, Any]], path: Path) -> None:
    """The first key runs along the x-axis and the others make the lines, except that seeds are averaged."""
    x_key, *line_keys = [key for key in grid.values if key != "seed"] or ["seed"]
    numeric = all(isinstance(value, int | float) for value in grid.values[x_key])
    lines: dict[str, dict[Any, list[dict[str, Any]]]] = defaultdict(lambda: defaultdict(list))
    for number, point in enumerate(grid.points):
        if "problem" not in rows[number]:
            label = ", ".join(f"{key} = {point[key]}" for key in line_keys)
            lines[label][point[x_key] if numeric else str(point[x_key])].append(rows[number])
    titles = {
        "deviation": "Final deviation",
        "agreed_share": "Share of runs that agree rightly",
        "missed_detection": "Attacker links trusted at the end",
        "false_exclusion": "Honest links excluded at the end",
    }
    figure = Figure(figsize=(9.5, 6.6), layout="constrained")
    with rc_context(_STYLE):
        panels = _panels(figure, len(titles), 2)
        for axes, (column, title) in zip(panels, titles.items(), strict=True):
            for index, (label, line) in enumerate(list(lines.items())[:_MAX_LINES]):
                xs = sorted(line) if numeric else list(line)
                means = [np.mean([row[column] for row in line[x]]) for x in xs]
                axes.plot(xs, means, label=label, marker="o", markersize=4, **_line(index))
            axes.set(title=title, xlabel=x_key)
            if column != "deviation":
                axes.set_ylim(-0.03, 1.03)
        if line_keys and lines:
            note = f"The first {_MAX_LINES} of {len(lines)} lines" if len(lines) > _MAX_LINES else None
            figure.legend(handles=panels[0].lines, loc="outside lower center", ncols=2, title=note)
        figure.savefig(path, dpi=110)


def plot_paper(results: dict[str, Result], *paths: Path) -> None:
    """The paper's two figures as one, at the width of a two-column page and in the paper's colors."""
    panels = {
        "false_exclusion": ("(a) Honest links excluded", "share of links", "linear"),
        "missed_detection": ("(b) Attacker links trusted", "share of links", "linear"),
        "attack_rate": ("(c) Attack probability", "share of attackers", "linear"),
        "spread": ("(d) Spread", r"$\max_i\,|x_i(t) - \bar{x}(t)|$", "log"),
        "deviation": ("(e) Deviation from nominal", r"$\max_i\,|x_i(t) - \nu^\top x(0)|$", "log"),
    }
    first = next(iter(results.values()))
    floor = first.scenario.values.range.width * 1e-17  # A log scale has no place for an exact 0.
    figure = Figure(figsize=(7.16, 4.3), layout="constrained")
    with rc_context(_STYLE), rc_context({"text.parse_math": True, "font.size": 8, "axes.titlesize": 8}):
        *plots, key = _panels(figure, len(panels) + 1, 3)
        for axes, (metric, (title, unit, scale)) in zip(plots, panels.items(), strict=True):
            for (schedule, result), color, dashes in zip(
                results.items(), (BLUE, ORANGE, GREEN, VERMILION), _DASHES, strict=True
            ):
                curve = np.maximum(result.metrics[metric], floor if scale == "log" else 0)
                axes.plot(curve, dashes, color=color, linewidth=1.3, label=schedule)
            axes.set(xlabel="round $t$", ylabel=unit, yscale=scale)
            axes.set_title(title, loc="left")
            if scale == "linear":
                axes.set_ylim(-0.03, 1.03)
            else:
                axes.axvline(first.scenario.protocol.start, color="gray", linewidth=0.6, label="$T_0$")
        low, high = np.log10(plots[-1].get_ylim())
        plots[-1].set_ylim(10.0 ** math.floor(low), 10.0 ** math.ceil(high))  # Whole decades keep the ticks few.
        key.axis("off")
        key.legend(handles=plots[-1].lines, loc="center", handlelength=3, title=f"Mean of {first.runs} runs")
        for path in paths:
            figure.savefig(path, dpi=300)
