import numpy as np
import pytest
import typer

from support import blank_figures, trustmesh
from support.recordings import (
    as_series,
    drive,
    drive_calibration,
    link,
    range_errors,
    scored,
    write_drive,
    write_ranges,
    write_scores,
)
from trustmesh.agents.calibration_file import read_calibration, with_calibration_read
from trustmesh.consensus import Protocol
from trustmesh.orchestrator import InputError
from trustmesh.orchestrator.calibration.assessment import assess
from trustmesh.orchestrator.calibration.fit import fit
from trustmesh.orchestrator.calibration.learning import learn
from trustmesh.orchestrator.calibration.trials import shares_lost
from trustmesh.orchestrator.cli.calibrate import calibrate
from trustmesh.orchestrator.inputs import Layout
from trustmesh.orchestrator.inputs.recordings import MAX_RECORDING_BYTES, read_ranges, read_recording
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
    for finding in ("11 links, 6,600 scores", "bias", "correlation", "outliers", "(1 of 12 links)", "in a tenth"):
        assert finding in done.stdout
    assert "false exclusions  8.2" in done.stdout  # All but the first rounds of one link in 12.
    assert done.stderr.count("warning") == 1
    assert "1 link looks like an attacker, scoring far below the rest: 'base' hearing 'r04'" in done.stderr
    written = with_calibration_read(Protocol(calibration=str(out))).calibration
    assert written == fit(as_series(scored(errors)).without([link(4)]))
    assert "format_version = 1" in out.read_text()  # Released agents read it.
    assert "ranging" not in written.model_dump()  # Their saved evidence is kept only for the same content.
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


def test_ranges_give_a_calibration_with_their_bias_that_released_agents_refuse(tmp_path, capsys):
    names = {"a.b": -0.1, 'say "b"': -0.06, "é": 0.0, "[d]": 0.02, "7": 0.04, "f": 0.1}
    calibrate([write_drive(tmp_path / "ranges.csv", drive(0, names))], out=(out := tmp_path / "radio.toml"))
    said, calibration = capsys.readouterr().out, read_calibration(out)
    for finding in ("15 links, 4,800 ranges", "for 6 radios", "0.00% of the rounds", "0.25 farther", "RangeScorer"):
        assert finding in said
    assert calibration.format_version == 2
    assert calibration.ranging.radios == pytest.approx(names, abs=0.01)
    assert calibration.ranging.common == pytest.approx(drive_calibration().ranging.common, abs=0.002)


def test_a_calibration_that_catches_nothing_is_not_written(tmp_path, capsys):
    random = np.random.default_rng(0)
    multipath = random.random((200, 4)) * (random.random((200, 4)) > np.array([0, 0.2, 0.4, 0.6]))
    with pytest.raises(typer.Exit) as ending:
        calibrate([recording := write_scores(tmp_path / "scores.csv", multipath)], out=tmp_path / "radio.toml")
    assert ending.value.exit_code == 1
    assert list(tmp_path.iterdir()) == [recording]
    assert "would catch no lie" in (said := capsys.readouterr().out)
    assert "protocol.calibration" not in said


def test_a_recording_that_is_too_short_is_refused_or_flagged():
    with pytest.raises(InputError, match="too short: it has 192 readings on 12 usable links"):
        assess(as_series(scored(range_errors(0, rounds=16))))
    with pytest.raises(InputError, match="0 readings on 0 usable links"):
        assess(LinkSeries({}))
    uneven = as_series(scored(range_errors(0, 100, links=3))).readings | {link(9): np.zeros(5)}
    said = warnings(LinkSeries(uneven))
    assert "far shorter than the rest: 'base' hearing 'r09'" in said
    assert "a median of 100 readings" in said
    assert "3 links are too few" in said


def test_short_links_give_limits_that_hold_in_a_long_run():
    calibration = learn(as_series(scored(range_errors(0, rounds=20, links=60)))).calibration
    assert sum(shares_lost(calibration, as_series(scored(range_errors(1, rounds=1500)))).values()) / 12 < 0.01
    assert min(shares_lost(calibration, as_series(scored(range_errors(1, rounds=20) + 1))).values()) > 0.95


def test_one_good_link_among_liars_is_no_recording():
    with pytest.raises(InputError, match="all links but one look like attackers"):
        assess(recording := as_series(scored(range_errors(0, 100, 2) + np.array([0, 2]))))
    said = warnings(recording, keep_all=True)
    assert "lies that score alike will pass" in said
    assert "held out lost" in said


def test_a_dead_sensor_catches_nothing():
    assert not assess(as_series(np.zeros((100, 2)))).catches_lies


def test_rows_are_put_in_order_and_files_follow_each_other(tmp_path):
    (tmp_path / "1.csv").write_text(f"{HEADER}7,a,b,0.2\n2,a,b,0.1\n3,a,b,\n4,a,b,NaN\n{HEADER}2,b,a,1\n")
    (tmp_path / "2.csv").write_text("Score;Sender;Receiver;Round\n0,3;b;a;2\n")
    readings = read_recording([tmp_path / "1.csv", tmp_path / "2.csv"]).readings
    assert {pair: scores.tolist() for pair, scores in readings.items()} == {
        ("a", "b"): [0.1, 0.2, 0.3],
        ("b", "a"): [1],
    }


@pytest.mark.parametrize(
    ("heading", "stamps"),
    [
        ("time", ["1700000010.5", "1700000002", "1700000002"]),
        ("Timestamp", ["2024-03-01T10:00:01.5Z", "2024-03-01T10:00:01Z", "2024-03-01T10:00:01Z"]),
        ("t (ms)", ["1000", "999", "999"]),
        ("date,time", ["2024-03-02,00:00:01", "2024-03-01,23:59:59", "2024-03-01,23:59:59"]),
        ("date,timestamp", ["2024-03-01,10", "2024-03-01,9", "2024-03-01,9"]),
        ("time,round", ["1,2", "2,0", "3,1"]),
    ],
)
def test_times_put_rows_in_order_and_may_repeat(tmp_path, heading, stamps):
    rows = (f"{stamp},a,b,{score}\n" for stamp, score in zip(stamps, [0.3, 0.2, 0.1], strict=True))
    (path := tmp_path / "scores.csv").write_text(f"{heading},observer,neighbor,score\n{''.join(rows)}")
    assert read_recording([path]).pooled.tolist() == [0.2, 0.1, 0.3]


def test_scores_and_ranges_do_not_mix_and_a_file_with_both_gives_scores_unless_told(tmp_path):
    (both := tmp_path / "both.csv").write_text("observer,neighbor,measured,true,score\na,b,3,2,0.5\n")
    assert read_recording([both]).pooled.tolist() == [0.5]
    assert read_recording([both], Layout(columns={"true": "true"})).errors.pooled.tolist() == [1]
    with pytest.raises(InputError, match=r"ranges\.csv: .*do not mix"):
        read_recording([both, write_ranges(tmp_path / "ranges.csv", np.ones((1, 1)))])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a,b\n1,2\n", "expected the columns observer, neighbor, and score or measured and true"),
        ("observer,neighbor,measured (mm),true (m)\na,b,1,1\n", "differ in their units"),
        ("observer,neighbor,measured,true\na,b,1e300,1\n", "line 2: the range 1e300 is beyond"),
        ("time,observer,neighbor,score\n1,a,b,1\nnoon,a,b,1\n", "line 3: .*noon"),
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
    assert read_ranges(path).errors.pooled.tolist() == [0.25, -1]
    assert read_ranges(path).distances.pooled.tolist() == [5, 5]
    for text, message in [(HEADER, "measured and true"), ("round,observer,neighbor,measured,true\n0,a,b,,1", "no row")]:
        path.write_text(text)
        with pytest.raises(InputError, match=message):
            read_ranges(path)
