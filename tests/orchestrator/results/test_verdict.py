import numpy as np
import pytest

from trustmesh.orchestrator import Result, load_scenario


@pytest.mark.parametrize(("worst", "verdict"), [(1.9, "agreed"), (2.1, "displaced")])
def test_one_captured_run_rules_out_success_however_good_the_mean(worst, verdict):
    final = {"spread": np.zeros(100), "deviation": np.append(np.zeros(99), worst)}
    means = {name: ending.mean(keepdims=True) for name, ending in final.items()}
    result = Result(
        scenario=load_scenario(), names=[], links=0, metrics=means, final=final, settled_rounds=np.zeros(100), seconds=1
    )
    assert result.verdict == verdict
