"""The picture of an assessment: how the links scored, and how fast a lie is caught."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, ScalarFormatter

from ..results.plots import BLUE, GREEN, ORANGE, PURPLE, VERMILION, tidy
from .assessment import Assessment
from .learning import HORIZON
from .trials import FREQUENCIES


def plot_assessment(assessment: Assessment, path: Path) -> None:
    figure = Figure(figsize=(11, 4.4), layout="constrained")
    links, delays = (tidy(axes) for axes in figure.subplots(1, 2))
    _draw_links(links, assessment)
    _draw_delays(delays, assessment)
    for axes in (links, delays):
        axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.15), ncols=3, frameon=False, columnspacing=1)
    figure.savefig(path, dpi=110)


def _draw_links(axes: Axes, assessment: Assessment) -> None:
    calibration, suspects = assessment.calibration, assessment.suspects.readings
    spells = assessment.lesson.spells
    ranked = sorted((spells.cut_from(assessment.used).readings | suspects).items(), key=lambda entry: entry[1].mean())
    figures = np.array([[scores.min(), *np.quantile(scores, [0.05, 0.95]), scores.mean()] for _, scores in ranked])
    suspected, places = np.array([link in suspects for link, _ in ranked]), np.arange(1, len(ranked) + 1)
    for shown, color, label in ((~suspected, BLUE, "mean, 5% to 95%"), (suspected, VERMILION, "like an attacker")):
        if shown.any():
            lowest, low, high, mean = figures[shown].T
            axes.vlines(places[shown], low, high, color=color, alpha=0.5)
            axes.plot(places[shown], mean, "o", color=color, markersize=4, label=label)
            axes.plot(places[shown], lowest, "x", color=color, markersize=4, label="lowest score" * (color == BLUE))
    axes.axhline(calibration.lowest_mean, color="black", linestyle="--", linewidth=1, label="lowest mean that passes")
    axes.axhline(calibration.freak, color="black", linestyle=":", linewidth=1, label="freak scores below")
    axes.set_title("Scores of each link" + ", while in sight" * bool(spells))
    axes.set(xlabel="links, by mean score", ylabel="score", ylim=(-0.02, 1.02))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))


def _draw_delays(axes: Axes, assessment: Assessment) -> None:
    sizes = sorted({0, *(detection.size for detection in assessment.detections)})
    places = np.arange(len(sizes)) if assessment.lesson.bias else np.array(sizes)
    for (frequency, words), color in zip(FREQUENCIES.items(), (GREEN, ORANGE, PURPLE), strict=True):
        found = {detection.size: detection for detection in assessment.detections if detection.frequency == frequency}
        median, slow = np.array([[found[s].delay(share) if s else np.inf for s in sizes] for share in (0.5, 0.95)])
        axes.plot(places, median, "o-", color=color, markersize=4, label=words)
        axes.fill_between(places, median, np.minimum(slow, HORIZON), color=color, alpha=0.15, linewidth=0)
    if assessment.lesson.bias:
        axes.set_xticks(places, [f"{abs(size):g}" for size in sizes])
        axes.set(xlabel="claims to be farther  ←  by this much  →  claims to be closer", xlim=(-0.3, places[-1] + 0.3))
    else:
        axes.set(xlabel="drop in score", xlim=(0, sizes[-1] + 0.02))
    axes.set(title="Rounds until a lie is caught: median, and up to 95%", ylabel="rounds")
    axes.set(yscale="log", ylim=(1, HORIZON), yticks=[1, 3, 10, 30, 100, 300])
    axes.yaxis.set_major_formatter(ScalarFormatter())
