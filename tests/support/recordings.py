"""Small recordings with the quirks of real ranging links: a bias for each, bad spells and freak readings."""

from functools import cache
from itertools import combinations

import numpy as np
import tomli_w
from scipy.signal import lfilter

from trustmesh.common.csv_writer import write_table
from trustmesh.orchestrator.calibration.fit import fit
from trustmesh.orchestrator.calibration.learning import learn
from trustmesh.orchestrator.link_series import Link, LinkSeries, Ranges


def range_errors(seed, rounds=600, links=12):
    """In meters, as (rounds, links)."""
    random = np.random.default_rng(seed)
    spells = lfilter([1], [1, -0.95], random.normal(0, 0.015, (rounds, links)), axis=0)
    freaks = (random.random((rounds, links)) < 0.001) * 2.5
    return np.linspace(0.1, 0.3, links) + spells + random.normal(0, 0.04, (rounds, links)) + freaks


def scored(errors):
    return np.exp(-np.abs(errors))


def link(number):
    return Link("base", f"r{number:02}")


def as_series(table):
    return LinkSeries({link(number): column for number, column in enumerate(table.T)})


def write_scores(path, scores):
    rows = ([round, *link(number), score] for (round, number), score in np.ndenumerate(scores))
    write_table(path, ["round", "observer", "neighbor", "score"], rows)
    return path


def write_ranges(path, errors):
    rows = ([round, *link(number), 5 + error, 5] for (round, number), error in np.ndenumerate(errors))
    write_table(path, ["round", "observer", "neighbor", "measured", "true"], rows)
    return path


@cache
def ranging_calibration():
    return fit(as_series(scored(range_errors(0))))


@cache
def paper_calibration():
    return fit(as_series(np.random.default_rng(0).uniform(0.4, 1, (600, 12))))


RADIOS = {"a": -0.1, "b": -0.06, "c": 0.0, "d": 0.02, "e": 0.04, "f": 0.1}


def by_distance(distances):
    return 0.3 * (1 - np.exp(-distances / 10))


def drive(seed, radios=RADIOS, curve=by_distance, rounds=320):
    """Each pair of radios between 1 and 30 m apart, with 4 cm of noise."""
    random, errors, distances = np.random.default_rng(seed), {}, {}
    for pair in map(Link._make, combinations(radios, 2)):
        distances[pair] = 15.5 + 14.5 * np.sin(np.arange(rounds) / 40 + random.uniform(0, 7))
        noise = lfilter([0.04 * 0.8], [1, -0.6], random.normal(size=rounds))
        errors[pair] = curve(distances[pair]) + radios[pair[0]] + radios[pair[1]] + noise
    return Ranges(LinkSeries(errors), LinkSeries(distances))


def write_drive(path, ranges):
    pairs = (
        (pair, zip(ranges.errors.readings[pair], ranges.distances.readings[pair], strict=True)) for pair in ranges.links
    )
    rows = ([*pair, true + error, true] for pair, readings in pairs for error, true in readings)
    write_table(path, ["observer", "neighbor", "measured", "true"], rows)
    return path


@cache
def drive_calibration():
    return learn(drive(0)).calibration


def write_calibration(path, calibration):
    path.write_text(tomli_w.dumps(calibration.model_dump(exclude_none=True)))
    return path
