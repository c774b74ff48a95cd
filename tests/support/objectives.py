"""Least-squares problems, and their files."""

import csv

import numpy as np

ADMM = {"protocol": {"update": "admm", "detector": "calibrated"}}


def write_rows(path, rows_by_agent):
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([agent, *row] for agent, rows in rows_by_agent.items() for row in rows)
    return str(path)


def unscaled(rows, kind="correlated"):
    """The same regression in units that give its features a condition number of about 1e6."""
    size = rows.shape[-1] - 1
    turn = np.linalg.qr(np.random.default_rng(1).normal(size=(size, size)))[0] if kind == "correlated" else np.eye(size)
    sizes = np.logspace(0, 6, size) / (1e6 if kind == "small" else 1)
    return np.concatenate([rows[..., :-1] * sizes @ turn, rows[..., -1:]], axis=-1)


def samples(agents, unknowns=5, each=3):
    """(agents, each, features and target)."""
    random = np.random.default_rng(0)
    features = random.normal(size=(agents, each, unknowns))
    return np.dstack([features, features @ random.uniform(-2, 2, unknowns) + random.normal(size=(agents, each)) / 10])


def keys_for(folder, rows):
    path = write_rows(folder / "rows.csv", dict(enumerate(rows.tolist())))
    return ADMM | {"objective": {"kind": "least_squares", "path": path}}


def regression(folder, agents, unknowns=5):
    """The keys of a scenario in which each of the first `agents` has samples, and those."""
    return keys_for(folder, rows := samples(agents, unknowns)), rows


def lstsq(rows):
    rows = np.vstack(rows)
    return np.linalg.lstsq(rows[:, :-1], rows[:, -1])[0]
