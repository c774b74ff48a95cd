"""The paper's protocol as a plain loop. It imports nothing from trustmesh, so it can judge trustmesh."""

import csv
import math
import tomllib
from collections import defaultdict
from pathlib import Path


def check_against_paper(folder):
    """Assert that every trusted set and every legitimate value in a recorded, fault-free result is the paper's."""
    folder = Path(folder)
    scenario = tomllib.loads((folder / "scenario.toml").read_text(encoding="utf-8"))
    start, kappa, epsilon = (scenario["protocol"][key] for key in ("start", "kappa", "epsilon"))

    sent, legitimate = defaultdict(dict), defaultdict(list)
    for row in _rows(folder / "values.csv"):
        t, agent = int(row["round"]), row["agent"]
        sent[t][agent] = [float(cell) for column, cell in row.items() if column.startswith("value")]
        if row["role"] == "legitimate":
            legitimate[t].append(agent)
    observed = defaultdict(dict)
    for row in _rows(folder / "scores.csv"):
        observed[int(row["round"]), row["observer"]][row["neighbor"]] = row

    beta = defaultdict(lambda: defaultdict(float))
    x = dict(sent[0])
    for t in range(scenario["rounds"]):
        assert legitimate[t], f"round {t}: no legitimate agent was recorded"
        xi = math.sqrt((1 + epsilon) * (t + 1) * math.log(t + 1))
        for i in legitimate[t]:
            where = f"round {t}, agent {i}"
            error = math.dist(sent[t][i], x[i])
            assert error <= 1e-12 * max(1, *map(abs, x[i])), f"{where}: sent {sent[t][i]}, the paper says {x[i]}"

            # Algorithm 1.
            links = observed[t, i]
            assert links, f"{where}: no scores were recorded"
            for j, row in links.items():
                beta[i][j] += float(row["score"])
            best = max(beta[i].values())
            trusted = [j for j in beta[i] if best - beta[i][j] <= xi]
            recorded = [j for j, row in links.items() if row["trusted"] == "1"]
            assert set(recorded) == set(trusted), f"{where}: trusted {recorded}, the paper says {trusted}"

            # The update, with the weights of the trusted neighborhood.
            if t >= start - 1:
                w = 1 / max(len(trusted) + 1, kappa)
                x[i] = [
                    (1 - w * len(trusted)) * own + sum(w * sent[t][j][axis] for j in trusted)
                    for axis, own in enumerate(sent[t][i])
                ]


def _rows(path):
    with path.open(newline="", encoding="utf-8") as file:
        yield from csv.DictReader(file)
