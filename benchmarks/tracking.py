"""The figures and the plot in docs/measurements/tracking.md. They are seeded, so every machine prints the same ones.

python benchmarks/tracking.py stations DATA_FOLDER [PLOT.png]
python benchmarks/tracking.py robots

The folder holds molene-stations.csv (name, x, y in km) and molene-temperatures.csv (hour, agent, celsius).
"""

import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from trustmesh.consensus.arrays import Floats
from trustmesh.orchestrator import load_scenario, simulate
from trustmesh.orchestrator.results.metrics import Snapshot
from trustmesh.orchestrator.results.plots import BLUE, VERMILION, tidy
from trustmesh.orchestrator.scenario import prepare
from trustmesh.orchestrator.simulation import Simulation

PROTOCOL = {"update": "flow", "detector": "calibrated"}
ROUNDS_PER_HOUR = 60


def stations(folder: str, plot: str | None = None) -> None:
    changes = {
        "network": {"path": str(Path(folder, "molene-stations.csv")), "radius": 60, "malicious": 48},
        "values": {"series": str(Path(folder, "molene-temperatures.csv")), "rounds_per_step": ROUNDS_PER_HOUR},
        "protocol": PROTOCOL,
    }
    experiment, hours = prepare(load_scenario("paper", changes)), []
    honest, series = experiment.stays_honest, experiment.timeline.series
    assert series is not None

    def keep_ends_of_hours(snapshot: Snapshot) -> None:
        if (snapshot.round + 1) % ROUNDS_PER_HOUR == 0:
            hours.append(snapshot.values[honest, 0])

    Simulation(experiment, 1).run(keep_ends_of_hours)
    readings, values = series[:, honest, 0], np.stack(hours)
    print("| The worst station's error | Mean | 95th percentile | Largest |")
    for label, estimates in (("its own reading", readings), ("its value", values)):
        errors = worst_errors(estimates, readings)
        print(f"| {label} | {errors.mean():.2g} | {np.percentile(errors, 95):.2g} | {errors.max():.2g} |")
    if plot:
        draw(readings, values).savefig(plot, dpi=110)


def worst_errors(estimates: Floats, readings: Floats) -> Floats:
    return np.abs(estimates - readings.mean(axis=1, keepdims=True)).max(axis=1)


def draw(readings: Floats, values: Floats) -> Figure:
    figure, days = Figure(figsize=(10, 5.6), layout="constrained"), np.arange(1, len(values) + 1) / 24
    top, bottom = (tidy(axes) for axes in figure.subplots(2, sharex=True, height_ratios=[3, 2]))
    top.fill_between(days, readings.min(axis=1), readings.max(axis=1), color="0.85", label="range of the readings")
    top.plot(days, values, color=BLUE, linewidth=2)[0].set_label(f"all {values.shape[1]} stations' values")
    top.plot(days, readings.mean(axis=1), color="white", linewidth=0.6)
    top.set(ylabel="°C", title="At each hour's end. The white line is the true mean")
    bottom.semilogy(days, worst_errors(readings, readings), color="0.6", linewidth=0.8, label="error of own reading")
    bottom.semilogy(days, worst_errors(values, readings), color=VERMILION, linewidth=0.8, label="error of value")
    bottom.set(xlabel="day", ylabel="worst station, °C", xlim=(0, days[-1]))
    figure.legend(loc="outside lower center", ncols=4, frameon=False)
    return figure


def robots() -> None:
    network = {"kind": "geometric", "legitimate": 20, "malicious": 30, "radius": 0.4, "speed": 0.002}
    print("| `fade` | Median | 95th percentile | The same, in the worst seed | Largest |")
    for fade in (0, 200, 500, 1000):
        changes = {"rounds": 4000, "network": network, "protocol": PROTOCOL | {"fade": fade}}
        runs = (simulate(load_scenario("paper", changes | {"seed": seed})) for seed in range(1, 11))
        errors = np.stack([run.metrics["deviation"] for run in runs])
        figures = *np.percentile(errors, [50, 95]), np.percentile(errors, 95, axis=1).max(), errors.max()
        print(f"| {fade} | {' | '.join(f'{figure:.2g}' for figure in figures)} |", flush=True)


if __name__ == "__main__":
    match sys.argv[1:]:
        case ["stations", folder, *plot] if len(plot) <= 1:
            stations(folder, *plot)
        case ["robots"]:
            robots()
        case _:
            sys.exit(__doc__)
