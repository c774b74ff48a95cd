import pytest

from support import read_csv, read_summary, trustmesh
from trustmesh.orchestrator import InputError
from trustmesh.orchestrator.results.folder import claim_folder


def test_a_folder_of_the_users_own_files_is_never_overwritten(tmp_path):
    (tmp_path / "values.csv").write_text("mine")
    with pytest.raises(InputError, match="trustmesh did not write it"):
        claim_folder(tmp_path, "label", overwrite=True)


def test_a_result_is_replaced_only_when_asked_and_may_replay_its_own_scores(tmp_path):
    command = ["simulate", "--set=rounds=30", "--record", "--out", tmp_path]
    trustmesh(*command)
    scores = read_csv(tmp_path / "scores.csv")
    with pytest.raises(InputError, match="pass --overwrite"):
        claim_folder(tmp_path, "label")
    printed = trustmesh(*command, "--overwrite", f"--set=trust.trace={tmp_path / 'scores.csv'}").stdout
    assert read_csv(tmp_path / "scores.csv") == scores
    honest = [float(row["value"]) for row in read_csv(tmp_path / "values.csv")[-50:-30]]
    [value] = read_summary(tmp_path)["value"]
    assert value == pytest.approx(sum(honest) / 20) and f"mean value  {value:.7g}" in printed
