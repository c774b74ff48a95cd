"""The pictures of a result, drawn without a display."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from ...consensus.arrays import Floats
from .plot_history import PlotHistory
from .result import Result

# The Okabe-Ito colors, which stay distinct under color blindness.
BLUE, ORANGE, GREEN, VERMILION, PURPLE, SKY = "#0072b2", "#e69f00", "#009e73", "#d55e00", "#cc79a7", "#56b4e9"

_MAX_TEETH = 50  # Each time step of a series makes the error jump, and more jumps than this blur into a band.


def tidy(axes: Axes) -> Axes:
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(alpha=0.25, linewidth=0.5)
    return axes


def plot_convergence(result: Result, history: PlotHistory, path: Path) -> None:
    figure = Figure(figsize=(12, 3.7), layout="constrained")
    values, errors, links = (tidy(axes) for axes in figure.subplots(1, 3, sharex=True))
    mean = f", mean of {result.runs} runs" if result.runs > 1 else ""
    protocol = result.scenario.protocol
    figure.suptitle(f"{protocol.detector} + {protocol.update}: {result.verdict}", weight="bold", parse_math=False)

    dots = "o" if result.rounds == 1 else ""  # A line through one point is invisible.
    lines = values.plot(history.rounds, history.honest_values()[:, :, 0], dots, color=BLUE, linewidth=0.8, alpha=0.6)
    lines[0].set_label("honest agents")
    nominal = np.stack(history.nominals)[:, 0]
    values.plot(history.rounds, nominal, "_" if dots else "--", color="black", linewidth=1, label="nominal value")
    coordinate = ", first coordinate" if len(history.nominal) > 1 else ""
    values.set(title=f"Values{coordinate}{', run 0' if mean else ''}")

    floor = result.scenario.values.range.width * 1e-17  # A log scale has no place for an exact 0.
    shown, when = np.arange(result.rounds), ""
    if result.tracking and result.tracking.rounds.step > 1 and len(result.tracking.rounds) > _MAX_TEETH:
        shown, when = np.array(result.tracking.rounds), " as steps end"
    spread, deviation = (np.maximum(result.metrics[name][shown], floor) for name in ("spread", "deviation"))
    errors.semilogy(shown, spread, dots, color=GREEN, label="spread")
    errors.semilogy(shown, deviation, dots or "--", color=VERMILION, label="deviation")
    errors.set(title=f"Spread and deviation{when}{mean}")

    links.plot(result.metrics["missed_detection"], dots, color=VERMILION, label="attackers trusted")
    links.plot(result.metrics["false_exclusion"], dots, color=BLUE, label="honest links excluded")
    links.set(title=f"Misclassified links{mean}", ylim=(-0.03, 1.03))
    links.yaxis.set_major_formatter(PercentFormatter(1))
    links.xaxis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1, steps=[1, 2, 5, 10]))

    for axes in (values, errors, links):
        axes.set_xlabel("round")
        axes.legend(loc="best" if result.rounds <= 5000 else "upper right", frameon=False)
    figure.savefig(path, dpi=110)


def plot_paths(history: PlotHistory, path: Path) -> None:
    """Two-dimensional values as paths in the plane."""
    figure = Figure(figsize=(6.4, 6.4), layout="constrained")
    axes = tidy(figure.subplots())
    paths = history.honest_values()
    axes.plot(paths[:, :, 0], paths[:, :, 1], ".-", color=BLUE, linewidth=0.9, markersize=3, alpha=0.6)

    def mark(points: Floats, label: str, marker: str, color: str, size: float) -> None:
        if len(points):
            axes.scatter(
                points[:, 0], points[:, 1], s=size, c=color, marker=marker, label=label, zorder=3, clip_on=False
            )

    axes.plot(*np.stack(history.nominals).T, color=ORANGE, linewidth=1.5, zorder=3)
    mark(paths[0], "honest start", "o", BLUE, 48)
    mark(history.last_lies(), "attackers' claims", "X", VERMILION, 130)
    mark(history.nominal[None], "nominal point", "*", ORANGE, 320)
    mark(paths[-1], "honest end", "o", "black", 22)
    misses = np.linalg.norm(paths[-1] - history.nominal, axis=1)
    farthest = np.max(misses, where=~np.isnan(misses), initial=0)
    figure.suptitle("Paths of the honest agents", weight="bold")
    ending = f"In round {history.rounds[-1]}, the farthest one shown is {farthest:.2g} from the nominal point"
    axes.set_title(ending, size="medium")
    axes.set(xlabel="value_0", ylabel="value_1", aspect="equal")
    figure.legend(loc="outside lower center", ncols=4, frameon=False, handletextpad=0.2, columnspacing=1)
    figure.savefig(path, dpi=110)
