"""What `trustmesh fleet new` writes and promises."""

import socket

import pytest

from support import ROOT
from support.deployed import contents, login_in
from support.fleet_folders import config, fleet, roster, run
from support.recordings import ranging_calibration, write_calibration
from trustmesh.agents import InputError
from trustmesh.broker.local import free_port
from trustmesh.orchestrator.deploy import broker_address
from trustmesh.orchestrator.deploy.folder import sole_local_run

RANGE = "--low", "-40", "--high", "60"


def test_it_has_a_fleets_defaults_and_states_its_guarantee(tmp_path):
    said = fleet(tmp_path, "new", *"abcd", *RANGE)
    robot = config(tmp_path, "b")
    assert (robot.neighbors, robot.value, robot.range, robot.input_errors) == ([*"acd"], None, (-40, 60), "withdraw")
    assert (robot.protocol.update, robot.protocol.detector, robot.protocol.budget) == ("flow", "none", 75)
    assert "n = 3:\n- the value moves by less than 50, with a budget of 75.\n" in said
    assert "sum of the weights" in said and "warning" not in said
    assert roster(tmp_path).format_version == 1


def test_it_gives_the_same_install_command_as_the_manual(tmp_path):
    command = "sudo sh roof/install.sh ./trustmesh"
    assert command in (ROOT / "docs/start/install.md").read_text(encoding="utf-8")
    assert command in fleet(tmp_path, "new", "roof", "hall", *RANGE)
    assert command.replace("roof", "sauna") in fleet(tmp_path, "add", "sauna")


@pytest.mark.parametrize(
    ("words", "sentence"),
    [
        ("a b", "less than 100, with a budget of 50. That is the whole range"),
        ("a b c d --set budget=6", "less than 4, with a budget of 6. Honest readings more than 8 apart"),
        ("a b c d --set protocol.budget=none", "has no budget"),
    ],
)
def test_it_says_what_a_budget_does_not_give(tmp_path, words, sentence):
    assert sentence in fleet(tmp_path, "new", *words.split(), *RANGE)


def test_each_quantity_has_its_own_range_and_budget(tmp_path):
    quantities = "--quantity", "heat=-40:60", "--quantity=heading=degrees", "--quantity=place=0:8"
    said = fleet(tmp_path, "new", *"abcd", *quantities, "--set=place.dimensions=2", "--set=place.budget=1")
    layout = config(tmp_path, "a").layout
    assert [(name, it.range, it.budget) for name, it in layout.quantities.items()] == [
        *(("heading", (-1, 1), 1.5), ("heat", (-40, 60), 75), ("place", (0, 8), 1))
    ]
    assert "the cosine and the sine of heading move by less than 1," in said
    assert "fleet read a heading=0 heat=10 place=4,4 --dir" in said


def test_a_calibration_brings_its_detector(tmp_path):
    file = write_calibration(tmp_path / "radio.toml", ranging_calibration())
    assert "give scores" in fleet(tmp_path / "out", "new", "a", "b", *RANGE, "--calibration", file)
    fleet(tmp_path / "out", "add", "c")
    for protocol in (config(tmp_path / "out", name).protocol for name in "ac"):
        assert (protocol.detector, protocol.calibration) == ("fitted", ranging_calibration())


@pytest.mark.parametrize("names", ["", "hall roof 3"])
def test_links_come_from_a_file(tmp_path, names):
    (file := tmp_path / "links.csv").write_text("source;target\nroof;hall\nhall;3\n", encoding="utf-16")
    fleet(tmp_path / "out", "new", *names.split(), *RANGE, "--links", file)
    assert roster(tmp_path / "out").links == {"roof": ["hall"], "hall": ["roof", "3"], "3": ["hall"]}


def test_it_takes_the_options_for_hosts_and_tls(tmp_path):
    assert "in the clear" in fleet(tmp_path, "new", "a", "b", *RANGE, "--host=base.example")
    fleet(tmp_path, "new", "a", "b", *RANGE, "--host=base.example", "--client-certs", "--port=9", "--overwrite")
    fleet(tmp_path, "add", "c")
    login = login_in(tmp_path / "agents/c/sensor.toml")
    assert (login.url, login.cert_file) == ("mqtts://base.example:9", str(tmp_path / "agents/c/sensor.pem"))


def test_it_avoids_a_usual_port_that_is_taken_and_the_others_find_its_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setitem(broker_address._SCHEMES, (False, False), ("mqtt", usual := free_port()))
    with socket.create_server(("127.0.0.1", usual)):
        assert "warning" not in run("fleet", "new", "a", "b", *RANGE)
        assert "is taken" in fleet("other", "new", "a", "b", *RANGE, "--port", usual)
    run("fleet", "add", "c")
    assert config(tmp_path / "fleet", "c").broker.port > usual


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("a b", "--low and --high"),
        ("a b --low 1 --high 1", "below high"),
        ("a b --low 0 --high inf", "high = inf"),
        ("a --low 0 --high 1", "two robots or more"),
        ("a b a --low 0 --high 1", "a: each robot needs a name of its own"),
        (f"a {'x' * 201} --low 0 --high 1", "at most 200"),
        (f"{' '.join(map(str, range(301)))} --low 0 --high 1", "limit of 300"),
        ("a b --low 0 --quantity x=0:1", "leave out --low"),
        ("a b --quantity x=hot", "NAME=LOW:HIGH"),
        ("a b --quantity x=1:0", "a higher high"),
        ("a b --quantity x.y=0:1", "letters, digits"),
        ("a b --quantity x=0:1 --quantity x=degrees", "the same name"),
        ("a b --quantity x=0:1 --set y.high=2", "no quantity 'y'"),
        ("a b --low 0 --high 1 --set weight=0.5", "each robot has its own"),
        ("a b --low 0 --high 1 --set period=auto", "only a budget"),
        ("a b --low 0 --high 1 --set perod=1", "Did you mean period"),
        ("a b --low 0 --high 1 --calibration line.csv", "It should be a calibration"),
        ("a b --low 0 --high 1 --links line.csv", "also has c"),
        ("a b c d --low 0 --high 1 --links line.csv", "no agent 'd'"),
        ("--low 0 --high 1 --links parts.csv", "no links join d, e"),
        ("--low 0 --high 1 --links absent.csv", "cannot read it"),
        ("a b --low 0 --high 1 --dir .", "neither empty nor a fleet"),
        ("a b --low 0 --high 1 --dir line.csv", "cannot write a fleet there"),
    ],
    ids=lambda text: text[:40],
)
def test_bad_input_is_named_and_writes_nothing(tmp_path, monkeypatch, words, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "line.csv").write_text(line := "source,target\na,b\nb,c\n")
    (tmp_path / "parts.csv").write_text(f"{line}d,e\n")
    with pytest.raises(InputError, match=message):
        run("fleet", "new", *words.split())
    assert len(list(tmp_path.iterdir())) == 2


def test_a_fleet_is_replaced_only_when_asked_and_then_forgets_its_trial(tmp_path):
    fleet(tmp_path, "new", "a", "b", *RANGE)
    (tmp_path / "local-state/a").mkdir(parents=True)
    before = contents(tmp_path)
    with pytest.raises(InputError, match="--overwrite"):
        fleet(tmp_path, "new", "a", "c", *RANGE)
    assert contents(tmp_path) == before
    fleet(tmp_path, "new", "a", "c", *RANGE, "--overwrite")
    assert not (tmp_path / "local-state").exists()


def test_a_fleet_that_runs_here_is_neither_started_again_nor_overwritten(tmp_path):
    fleet(tmp_path, "new", "a", "b", *RANGE)
    with sole_local_run(tmp_path):
        for command in (["new", "a", "b", *RANGE, "--overwrite"], ["up"]):
            with pytest.raises(InputError, match="is running under `trustmesh fleet up`"):
                fleet(tmp_path, *command)


def test_commas_between_names_are_refused(tmp_path):
    with pytest.raises(InputError, match="put only spaces between names"):
        fleet(tmp_path, "new", "a,", "b", *RANGE)
