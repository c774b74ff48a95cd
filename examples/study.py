"""How rare can attacks be before each protocol is captured? A small study with the Python API."""

from itertools import product

import numpy as np

from trustmesh.orchestrator import load_scenario, simulate, simulate_all


def main() -> None:
    cases = list(product(["paper", "hardened"], [0.2, 0.5, 1.0]))
    scenarios = [load_scenario(name, {"attack.schedule": "stationary", "attack.probability": p}) for name, p in cases]
    for (name, p), result in zip(cases, simulate_all(scenarios, runs=5), strict=True):
        print(f"{name:8}  p = {p}  worst deviation {result.final['deviation'].max():.1e}  {result.verdict}")

    recording = simulate(load_scenario("paper"), record=True).recording
    assert recording is not None
    hostile_links = recording.malicious[0, recording.neighbor]
    last = np.flatnonzero(recording.trusted[:, hostile_links].any(axis=1))[-1]
    print(f"In run 0 of the paper's experiment, an attacker was last trusted in round {last}.")


if __name__ == "__main__":  # The worker processes of `simulate_all` import this file.
    main()
