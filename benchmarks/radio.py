"""The figures in docs/measurements/radios.md. They are seeded, so every machine prints the same ones.

python benchmarks/radio.py RANGES.csv [OTHER.csv]
python benchmarks/radio.py paper

Each file has the columns observer, neighbor, measured and true, in meters. With one file, its links are judged in
folds, each by a calibration on the others. With two, the first calibrates and the second is judged.
"""

import sys
import tempfile
from collections.abc import Callable, Iterator
from itertools import cycle, product
from pathlib import Path
from typing import NamedTuple

import numpy as np
from recovery import Changes, deviation, row, run

from trustmesh.common.csv_writer import write_table
from trustmesh.consensus import Protocol, Sample, Schedule
from trustmesh.consensus.arrays import Floats
from trustmesh.consensus.measurements import score_range_errors
from trustmesh.orchestrator import load_scenario, simulate
from trustmesh.orchestrator.calibration.fit import fitted_protocol, lengthened
from trustmesh.orchestrator.calibration.folds import folds_of
from trustmesh.orchestrator.calibration.learning import learn, scores_in_sight
from trustmesh.orchestrator.calibration.suspects import find_suspects
from trustmesh.orchestrator.inputs.recordings import read_ranges
from trustmesh.orchestrator.link_series import Link, LinkSeries, Ranges, Recording, exclusions

UPDATE = "flow"
ROUNDS, WAKE, TAIL = 1200, 300, 300
PLACES, RUNS = 8, 8
SMALL_LIES = [(0.25, 1), (-0.25, 1)]
LIES = [*SMALL_LIES, (0.5, 1), (-0.5, 1), (1, 1), (-1, 1), (0.5, 0.5), (1, 0.1)]
"""Meters too short, and the share of rounds."""
BUDGET = 8


class Judge(NamedTuple):
    protocol: Protocol
    scores: Callable[[Ranges, float], LinkSeries]
    """Of some links, under a lie."""


Split = tuple[Judge, Ranges]
"""What was calibrated on some links, and the others."""


class LateLiar(Schedule):
    def probability(self, round: int, attacks: np.ndarray) -> float:
        return self.attack.probability if round >= WAKE else 0.0


def fitted(recording: Recording, *, strict: bool = False) -> Protocol:
    """As `trustmesh calibrate` does it, without the report."""
    suspects = find_suspects(lengthened(scores_in_sight(recording)))
    return fitted_protocol(learn(recording.without(suspects), strict=strict).calibration)


def raw_scores(ranges: Ranges, lie: float = 0) -> LinkSeries:
    return ranges.errors.map(lambda errors: score_range_errors(errors + lie, 1))


def from_ranges(known: Ranges, *, strict: bool = False) -> Judge:
    protocol = fitted(known, strict=strict)
    model = protocol.calibration.ranging  # pyright: ignore
    assert model
    return Judge(protocol, lambda ranges, lie: ranges.unbiased(model, lie).map(model.scores))


def from_scores(known: Ranges) -> Judge:
    return Judge(fitted(raw_scores(known)), raw_scores)


def without_allowances(known: Ranges) -> Judge:
    return Judge(Protocol(detector="calibrated", honest=Sample(scores=raw_scores(known).pooled.tolist())), raw_scores)


def replay(title: str, splits: list[Split], lies: list) -> None:
    """Every link is judged whole while honest, and from several places with a lie that starts at `WAKE`."""
    lost = sum(sum(judge.scores(links, 0).scores_lost(judge.protocol).values()) for judge, links in splits)
    print(f"\n{title}: {lost / sum(links.lengths.sum() for _, links in splits):.2%} of honest link-rounds lost")
    if lies:
        row("lie", "share", "caught", "median", "slowest", "rounds out", "out at the end")
    for lie, share in lies:
        out = np.hstack([exclusions(judge.protocol, lying(judge, links, lie, share))[WAKE:] for judge, links in splits])
        delays = np.where(out.any(axis=0), out.argmax(axis=0) + 1, np.inf)
        caught, kept = f"{np.isfinite(delays).mean():.1%}", (f"{out[-TAIL:].mean():.1%}", f"{out[-1].mean():.1%}")
        row(f"{lie:g} m", f"{share:.0%}", caught, f"{np.median(delays):.0f}", f"{delays.max():.0f}", *kept)


def lying(judge: Judge, ranges: Ranges, lie: float, share: float) -> Floats:
    links, rounds = np.arange(len(ranges)).repeat(PLACES), np.arange(ROUNDS)[:, None]
    places = ranges.lengths[links] * (np.arange(len(links)) % PLACES) // PLACES + rounds
    lies = (rounds >= WAKE) & (np.random.default_rng(0).random(places.shape) < share)
    return np.where(lies, *(judge.scores(ranges, size).looped(links, places) for size in (lie, 0)))


def fleets(splits: list[Split]) -> None:
    """The paper's network under `flow`, with small lies from `WAKE` on. The splits take turns."""
    print(f"\nfleets: {RUNS} runs for each row")
    row(
        "lie",
        "liars",
        "budget",
        "honest lost",
        "liars' rounds out",
        "deviation: median run",
        "worst run",
        "of the mean",
    )
    with tempfile.TemporaryDirectory() as folder:
        bases = list(scenarios(splits, Path(folder)))
        for (lie, _), (liars, budget) in product(SMALL_LIES, [(30, None), (2, None), (2, BUDGET)]):
            changes = {"trust.range.lie": lie, "network.malicious": liars} | (
                {"protocol.budget": budget} if budget else {}
            )
            outcomes = [
                outcome(base | changes | {"seed": seed}) for seed, base in zip(range(1, RUNS + 1), cycle(bases))
            ]
            lost, out, deviations, shifts = zip(*outcomes, strict=True)
            figures = f"{np.mean(lost):.2%}", f"{np.mean(out):.1%}", float(np.median(deviations)), max(deviations)
            row(f"{lie:g} m", liars, budget or "none", *figures, max(shifts))


def scenarios(splits: list[Split], folder: Path) -> Iterator[Changes]:
    for index, (judge, links) in enumerate(splits):
        errors, distances = links.errors.readings, links.distances.readings
        rows = ([*link, *pair] for link in errors for pair in np.c_[distances[link] + errors[link], distances[link]])
        write_table(path := folder / f"{index}.csv", ["observer", "neighbor", "measured", "true"], rows)
        yield {
            "rounds": ROUNDS,
            "protocol": {"detector": "fitted", "update": UPDATE, "calibration": judge.protocol.calibration},
            "trust.range": {"path": str(path)},
            "attack.schedule": "__main__:LateLiar",
            "attack.probability": 1,
        }


def outcome(changes: Changes) -> tuple[float, float, float, float]:
    """The share of honest link-rounds lost. At the end, the liars' share, the deviation, and that of the mean."""
    result = simulate(load_scenario("paper", changes), record=True)
    recording, deviation = result.recording, float(np.median(result.metrics["deviation"][-TAIL:]))
    out, liars = ~recording.trusted, recording.malicious[-1][recording.neighbor]
    means = recording.values[:, ~recording.malicious[-1]].mean(axis=1)
    return out[:, ~liars].mean(), out[-TAIL:, liars].mean(), deviation, float(abs(means[-TAIL:] - means[0]).max())


def obstructed(ranges: Ranges) -> Ranges:
    """With a made-up spell on every second link: 1 to 2 m too long, for 30 to 90 rounds."""
    random, errors = np.random.default_rng(0), ranges.errors.map(np.copy)
    for series in list(errors.readings.values())[::2]:
        start = random.integers(len(series) // 2)
        series[start : start + random.integers(30, 90)] += random.uniform(1, 2)
    return Ranges(errors, ranges.distances)


def paper() -> None:
    """Calibrated on a run of the paper's own honest scores, with another seed."""
    changes = {"seed": 2, "rounds": 1000, "network.malicious": 0}
    scores = simulate(load_scenario("paper", changes), record=True).recording.scores
    calibration = fitted(LinkSeries({Link(str(k), ""): series for k, series in enumerate(scores.T)})).calibration
    learned: Changes = {"protocol.detector": "fitted", "protocol.calibration": calibration}
    print("the paper's scores: 100 runs of 400 rounds")
    row("attack", *(f"{name}: {what}" for name in ("calibrated", "fitted") for what in ("settled", "median", "worst")))
    for schedule in ("always", "softplus", "stationary", "fading", "rising"):
        common: Changes = {"attack.schedule": schedule, "rounds": 400, "protocol.update": UPDATE}
        results = run("hardened", common), run("hardened", common | learned)
        cells = [(result.settled_round, deviation(result), result.final["deviation"].max()) for result in results]
        row(schedule, *cells[0], *cells[1])


def main(ranges: Ranges, other: Ranges | None = None) -> None:
    def splits(
        calibrate: Callable[[Ranges], Judge],
        change: Callable[[Ranges], Ranges] = lambda same: same,
        groups: list[list[Link]] | None = None,
    ) -> list[Split]:
        changed = change(ranges)
        if other is not None:
            return [(calibrate(changed), change(other))]
        return [(calibrate(changed.without(group)), changed.only(group)) for group in groups or folds_of(ranges.links)]

    replay("calibrated on ranges", on_ranges := splits(from_ranges), LIES)
    replay("calibrated on scores, with the bias left on", splits(from_scores), LIES[:6])
    replay("`calibrated`, without allowances", splits(without_allowances), [])
    for end, name in enumerate(Link._fields if other is None else ()):
        radios = sorted({link[end] for link in ranges.links})
        if 1 < len(radios) <= 8:
            groups = [[link for link in ranges.links if link[end] == radio] for radio in radios]
            replay(f"with the {name}'s radio unknown", splits(from_ranges, groups=groups), SMALL_LIES)
    steady = [*SMALL_LIES, (1, 1), (-1, 1)]
    replay("with spells", splits(from_ranges, obstructed), steady)
    replay("with spells, and --strict", splits(lambda known: from_ranges(known, strict=True), obstructed), steady)
    fleets(on_ranges)


if __name__ == "__main__":
    if sys.argv[1:] == ["paper"]:
        paper()
    elif len(sys.argv) in (2, 3):
        main(*(read_ranges(Path(name)) for name in sys.argv[1:]))
    else:
        sys.exit(__doc__)
