import numpy as np
import pytest

from support import blank_figures, trustmesh
from support.recordings import as_series, link, range_errors, scored, write_ranges, write_scores
from trustmesh.agents.calibration_file import with_calibration_read
from trustmesh.consensus import Protocol
from trustmesh.orchestrator import InputError
from trustmesh.orchestrator.calibration.assessment import assess
from trustmesh.orchestrator.calibration.fit import fit
from trustmesh.orchestrator.cli.calibrate import calibrate
from trustmesh.orchestrator.inputs.recordings import MAX_RECORDING_BYTES, read_range_errors, read_recording
from trustmesh.orchestrator.link_series import LinkSeries

HEADER = "round,observer,neighbor,score\n"


def warnings(recording, **options):
    return " ".join(assess(recording, **options).warnings())


@pytest.mark.fresh
def test_the_command_reports_plots_and_writes_a_calibration_without_the_liar(tmp_path, monkeypatch):
    errors = range_errors(0)
    errors[:, 4] += 1
    recording, out = write_scores(tmp_path / "scores.csv", scored(errors)), tmp_path / "new" / "radio.toml"
    done = trustmesh("calibrate", recording, "--out", out)
    for finding in ("11 links, 6,600 scores", "bias", "correlation", "outliers", "0.00% of the rounds", "in a tenth"):
        assert finding in done.stdout
    assert done.stderr.count("warning") == 1
    assert "1 link looks like an attacker, scoring far below the rest: 'base' hearing 'r04'" in done.stderr
    written = with_calibration_read(Protocol(calibration=str(out))).calibration
    assert written == fit(as_series(scored(errors)).without([link(4)]))
    assert out.with_suffix(".png").read_bytes().startswith(b"\x89PNG")

    blank_figures.use(monkeypatch)
    with pytest.raises(InputError, match="already exists"):
        calibrate([recording], out=out)
    with pytest.raises(InputError, match="did not write it"):
        calibrate([recording], out=recording, overwrite=True)
    with pytest.raises(InputError, match="should name a file"):
        calibrate([recording], out=out.with_suffix(".png"), overwrite=True)
    calibrate([recording], out=out, overwrite=True, keep_all=True)
    assert "12 links" in out.read_text()
    out.unlink()
    with pytest.raises(InputError, match="belongs to no calibration"):
        calibrate([recording], out=out, overwrite=True)


def test_a_recording_that_is_too_short_is_refused_or_flagged():
    with pytest.raises(InputError, match="too short: 0 of its 12 links have 100 scores"):
        assess(as_series(scored(range_errors(0, rounds=99))))
    assert "bad spells: a median of 100 scores" in warnings(as_series(scored(range_errors(0, 100))))
    uneven = as_series(scored(range_errors(0, links=3))).readings | {link(9): np.zeros(5)}
    said = warnings(LinkSeries(uneven))
    assert "fewer than 100 scores: 'base' hearing 'r09'" in said
    assert "3 links are too few" in said


def test_one_good_link_among_liars_is_no_recording():
    with pytest.raises(InputError, match="all links but one look like attackers"):
        assess(recording := as_series(scored(range_errors(0, 100, 2) + np.array([0, 2]))))
    said = warnings(recording, keep_all=True)
    assert "lies that score alike will pass" in said
    assert "held out lost" in said


def test_a_dead_sensor_is_named():
    assert "no drop in scores is caught" in warnings(as_series(np.zeros((100, 2))))


def test_rows_are_put_in_order_and_files_follow_each_other(tmp_path):
    (tmp_path / "1.csv").write_text(f"{HEADER}7,a,b,0.2\n2,a,b,0.1\n3,a,b,\n4,a,b,NaN\n{HEADER}2,b,a,1\n")
    (tmp_path / "2.csv").write_text("Score;Sender;Receiver;Round\n0,3;b;a;2\n")
    readings = read_recording([tmp_path / "1.csv", tmp_path / "2.csv"]).readings
    assert {pair: scores.tolist() for pair, scores in readings.items()} == {
        ("a", "b"): [0.1, 0.2, 0.3],
        ("b", "a"): [1],
    }


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a,b\n1,2\n", "needs the columns round, observer, neighbor and score"),
        ("round,observer,neighbor,measured,true\n0,a,b,1,1\n", "It holds ranges"),
        (f"{HEADER}0,a,b,1\n0,a,b,1\n", "line 3: a second row for 'a' hearing 'b' in round 0"),
        (f"{HEADER}0,a,b,1.5\n", "line 2: the score 1.5"),
        (f"{HEADER}0.5,a,b,1\n", "line 2: round 0.5"),
        (f"{HEADER}0,,b,1\n", "line 2: .* no name"),
    ],
)
def test_a_bad_recording_is_named(tmp_path, text, message):
    (tmp_path / "scores.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        read_recording([tmp_path / "scores.csv"])


def test_columns_can_be_named_on_the_command_line(tmp_path, capsys):
    recording = write_scores(tmp_path / "scores.csv", scored(range_errors(0, 100, 2)))
    recording.write_text(recording.read_text().replace("round", "tick").replace("score", "quality"))
    with pytest.raises(InputError, match="--column"):
        calibrate([recording], out=tmp_path / "radio.toml")
    calibrate([recording], out=tmp_path / "radio.toml", column=["round=1", "score=quality"])
    assert "200 readings of 2 links; round = 'tick'" in capsys.readouterr().err


def test_a_huge_recording_is_refused_unread(tmp_path):
    with (tmp_path / "scores.csv").open("wb") as file:
        file.truncate(MAX_RECORDING_BYTES + 1)
    with pytest.raises(InputError, match="at most 64 MB"):
        read_recording([tmp_path / "scores.csv"])


def test_a_range_error_is_the_measured_range_less_the_true_one(tmp_path):
    path = write_ranges(tmp_path / "ranges.csv", np.array([[0.25], [-1]]))
    assert read_range_errors(path).pooled.tolist() == [0.25, -1]
    for text, message in [(HEADER, "measured and true"), ("round,observer,neighbor,measured,true\n0,a,b,,1", "no row")]:
        path.write_text(text)
        with pytest.raises(InputError, match=message):
            read_range_errors(path)
