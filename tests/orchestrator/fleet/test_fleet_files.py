"""What `trustmesh fleet` does to a deployment's folder, with no broker."""

import os
import re
import shutil
import stat
from concurrent.futures import ThreadPoolExecutor
from itertools import count

import pytest
import yaml

from support.deployed import contents, login_in
from support.fleet_folders import deploy, fleet, roster, run
from support.recordings import ranging_calibration, write_calibration
from trustmesh.agents import AgentConfig, InputError
from trustmesh.agents.config import load_config
from trustmesh.broker.mosquitto import has_password, links_in_acl
from trustmesh.orchestrator.cli import fleet_change
from trustmesh.orchestrator.deploy.folder import MANIFEST, read_manifest

ADD = ("add", "new", "--neighbor", "0", "--value", "1")


def assert_consistent(folder):
    """The manifest, the ACL, the passwords, the folders and the compose file all describe the roster's fleet."""
    files, manifest, robots = contents(folder), read_manifest(folder), roster(folder).robots
    assert sorted(files) == sorted([MANIFEST, *manifest.files])
    assert links_in_acl(files["broker/acl"].decode(), "default") == roster(folder).links
    logins = [login_in(folder / name) for name in files if name.endswith(("agent.toml", "sensor.toml"))]
    passwords = files["broker/passwords"].decode()
    users = {login.username: login.password for login in logins}
    users |= {f"{user}@{n}": users[user] for user in users if user.startswith("sensor-") for n in range(1, 11)}
    assert all(has_password(passwords, user, password) for user, password in users.items())
    assert len(passwords.splitlines()) - 3 == len(users) == 12 * len(roster(folder).links)
    assert len(re.findall(r"(?m)^user ", files["broker/acl"].decode())) - 3 == len(users)
    services = {"broker", *(f"agent-{robot.folder}" for robot in robots.values() if not robot.removed)}
    compose = yaml.safe_load(files["docker-compose.yml"])
    mounts = {mount.partition(":")[0] for mount in compose["services"].pop("setup")["volumes"][1:]}
    assert services == set(manifest.folders) == set(compose["services"]) == set(compose["volumes"]) == mounts


@pytest.fixture
def folder(tmp_path):
    return deploy(tmp_path / "fleet", "--field", "--tls")


def test_each_command_changes_only_the_robot_that_it_names(folder):
    def others():
        lines = (folder / "broker/passwords").read_text().splitlines()
        return [contents(folder / "agents" / name) for name in "023"], [line for line in lines if "-0:" in line]

    before = others()
    for command in (ADD, ("link", "new", "2", "3"), ("unlink", "0", "3"), ("rotate", "1"), ("pardon", "new")):
        fleet(folder, *command)
        assert_consistent(folder)
    fleet(folder, "remove", "1")
    assert_consistent(folder)
    assert others() == before
    assert roster(folder).links == {"0": ["new"], "2": ["3", "new"], "3": ["2", "new"], "new": ["0", "2", "3"]}
    assert (roster(folder).orders()["1"].neighbors, roster(folder).orders()["1"].removed) == ([], True)
    assert {stat.S_IMODE(path.stat().st_mode) for path in folder.rglob("*")} == {0o600, 0o700}


def test_a_new_robot_has_the_fleets_settings_and_certificate(folder):
    fleet(folder, *ADD)
    old, new = (load_config(AgentConfig, folder / f"agents/{name}/agent.toml") for name in ("0", "new"))
    assert {key for key, value in new if value != getattr(old, key)} == {
        *("name", "neighbors", "value", "broker", "state_file")
    }
    assert (folder / "agents/new/ca.pem").read_bytes() == (folder / "ca.pem").read_bytes()


def test_a_new_robot_has_the_fleets_calibration(tmp_path):
    calibration = write_calibration(tmp_path / "radio.toml", ranging_calibration())
    folder = deploy(tmp_path / "out", "--field", **{"protocol.detector": "fitted", "protocol.calibration": calibration})
    fleet(folder, *ADD)
    assert load_config(AgentConfig, folder / "agents/new/agent.toml").protocol.calibration == ranging_calibration()


@pytest.mark.parametrize(
    "words",
    [
        "--neighbor 0 1 --value -1.5 2",
        "--value -1.5 --value 2 --neighbor 0 --neighbor 1",
        "--neighbor=0 1 0 --value=-1.5,2",
        "--value [-15e-1, 2] --neighbor 0 1",
    ],
)
def test_neighbors_and_values_can_be_written_in_many_ways(tmp_path, words):
    fleet(deploy(tmp_path, "--field", **{"values.dimensions": 2}), "add", "new", *words.split())
    config = load_config(AgentConfig, tmp_path / "agents/new/agent.toml")
    assert (config.neighbors, config.value) == (["0", "1"], [-1.5, 2])


def test_any_name_stays_text_and_takes_nobodys_folder(folder):
    names = ["new", "NEW", "../a b/+#$x:%u\nuser é\x1b[2J", "1.0", "10"]
    for name in names:
        assert "\x1b" not in fleet(folder, "add", name, *ADD[2:])
    fleet(folder, "remove", "1")
    assert_consistent(folder)
    assert roster(folder).links["0"] == ["3", *names]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("add new --value 1", "needs a neighbor"),
        ("add new --neighbor 00 --value 1", "no robot '00'. Did you mean '0'"),
        ("add new --neighbor new --value 1", "its own neighbor"),
        ("add new --neighbor 0 --value 5", "between low"),
        ("add new --neighbor 0 --value 1,5", r"has 2 number\(s\)"),
        ("add new --neighbor 0 --value nan", "expected a number"),
        (f"add {'x' * 201} --neighbor 0 --value 1", "at most 200"),
        ("add 1 --neighbor 0 --value 1", "other neighbors"),
        ("add 1 --neighbor 0 2 --value 1", "another value"),
        ("add mine --neighbor 0 --value 1", "in the way"),
        *((f"{command} 9", "no robot '9'") for command in ("remove", "rotate", "pardon", "link 0", "unlink 0")),
    ],
    ids=lambda text: text[:40],
)
def test_bad_input_is_named_and_changes_nothing(folder, words, message):
    (folder / "agents/mine").mkdir()
    (folder / "agents/mine/agent.toml").touch()
    before = contents(folder)
    with pytest.raises(InputError, match=message):
        fleet(folder, *words.split())
    assert contents(folder) == before


def test_a_link_that_would_make_a_message_too_large_is_refused(tmp_path):
    deploy(tmp_path, "--field", **{"values.dimensions": 256, "network.legitimate": 12})
    with pytest.raises(InputError, match=r"robot '0'.*64 KiB"):
        fleet(tmp_path, "link", *range(12))


def test_a_testbed_and_a_stray_folder_are_refused(tmp_path):
    with pytest.raises(InputError, match=r"has no deployment\.toml"):
        fleet(tmp_path, "remove", "0")
    with pytest.raises(InputError, match="is a testbed"):
        fleet(deploy(tmp_path), "remove", "0")


@pytest.mark.parametrize("command", [ADD, ("remove", "1"), ("link", "0", "2"), ("unlink", "0", "1")])
def test_a_repeated_command_changes_nothing(folder, command):
    assert "Already done" not in fleet(folder, *command)
    before = contents(folder)
    assert "Already done" in fleet(folder, *command)
    assert contents(folder) == before


def test_each_pardon_is_new_and_outlasts_other_changes(folder):
    fleet(folder, "pardon", "1")
    first = roster(folder).orders()["0"].pardons
    fleet(folder, *ADD)
    assert roster(folder).orders()["0"].pardons == first
    fleet(folder, "pardon", "1")
    assert roster(folder).orders()["0"].pardons["1"] != first["1"]


def test_a_split_is_pointed_out_and_a_removed_robot_can_return(folder):
    assert "no links join" not in fleet(folder, "remove", "1")
    assert "no links join '2'" in fleet(folder, "remove", "3")
    assert "pardon" in fleet(folder, "add", "1", "--neighbor", "0", "2", "--value", "0")
    assert_consistent(folder)


@pytest.mark.parametrize(("update", "warns"), [("flow", False), ("refund", False), ("weighted", True)])
def test_an_update_that_cannot_find_the_new_mean_is_pointed_out(tmp_path, update, warns):
    assert ("new mean" in fleet(deploy(tmp_path, "--field", **{"protocol.update": update}), *ADD)) == warns


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [('    "3",\n', "", "not the other way round"), ("format_version = 1", "format_version = 3", "upgrade trustmesh")],
)
def test_a_roster_that_is_lopsided_or_too_new_is_refused(folder, old, new, message):
    file = folder / "broker/roster.toml"
    file.write_text(file.read_text().replace(old, new, 1))
    with pytest.raises(InputError, match=message):
        fleet(folder, *ADD)


def test_a_robot_that_joins_a_roaming_fleet_is_everyones_neighbor(tmp_path):
    fleet(deploy(tmp_path, "--field", "--roaming"), "add", "new", "--value", "1")
    assert roster(tmp_path).links["new"] == ["0", "1", "2", "3"]


def test_what_the_user_has_edited_stays(folder):
    edits = {
        "broker/passwords": "logger:$7$101$a$b\n",
        "broker/acl": "user logger\ntopic read #\n",
        "agents/1/agent.toml": "# The one with the dent.\n",
        "docker-compose.yml": "# Mine.\n",
    }
    for name, text in edits.items():
        (folder / name).write_text((folder / name).read_text() + text)
    (acl := folder / "broker/acl").chmod(0o640)
    os.chown(acl, owner := os.geteuid() or 4321, -1)
    fleet(folder, *ADD)
    fleet(folder, "rotate", "1")
    assert all(text in (folder / name).read_text() for name, text in edits.items())
    assert (stat.S_IMODE(acl.stat().st_mode), acl.stat().st_uid) == (0o640, owner)


def test_a_service_that_the_user_has_extended_is_left_to_the_user(folder):
    file, last_line = folder / "docker-compose.yml", '    volumes: ["agent-1:/config"]\n\n'
    file.write_text(edited := file.read_text().replace(last_line, f"{last_line}    privileged: true\n"))
    assert "by hand" in fleet(folder, "remove", "1")
    assert file.read_text() == edited


@pytest.mark.parametrize("command", [ADD, ("remove", "1"), ("rotate", "1")], ids=lambda command: command[0])
def test_a_command_that_is_interrupted_at_any_write_is_finished_by_the_next(folder, tmp_path, monkeypatch, command):
    replace, untouched = os.replace, login_in(folder / "agents/0/agent.toml")
    monkeypatch.setattr(os, "fsync", lambda file: None)
    for fatal in count():
        copy, writes = shutil.copytree(folder, tmp_path / str(fatal)), count()

        def die_or_replace(*paths, fatal=fatal, writes=writes):
            if next(writes) == fatal:
                raise SystemError
            replace(*paths)

        monkeypatch.setattr(os, "replace", die_or_replace)
        try:
            fleet(copy, *command)
            break
        except SystemError:
            assert has_password((copy / "broker/passwords").read_text(), "agent-0", untouched.password)
            assert "3" in links_in_acl((copy / "broker/acl").read_text(), "default")["0"]
        fleet(copy, *command)
        assert_consistent(copy)
        expected = roster(copy).links
    assert fatal > 5
    assert roster(copy).links == expected


def test_a_new_deployment_does_not_inherit_an_unfinished_change(folder):
    (folder / "unfinished-change.json").write_text("{")
    with pytest.raises(InputError, match="damaged"):
        fleet(folder, "confirm")
    assert_consistent(deploy(folder, "--field", "--overwrite"))


def test_commands_at_the_same_time_take_turns(folder):
    def add(name):
        with fleet_change.changing(folder, 0) as change:
            change.add(name, ["0"], [1.0])

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(add, "abcd"))
    assert sorted(roster(folder).links["0"]) == [*"13abcd"]
    assert_consistent(folder)


def test_a_robot_that_returns_does_not_resume_its_old_input(folder):
    old = load_config(AgentConfig, folder / "agents/1/agent.toml").state_file
    fleet(folder, "remove", "1")
    fleet(folder, "add", "1", *ADD[2:])
    assert load_config(AgentConfig, folder / "agents/1/agent.toml").state_file != old


def test_each_robot_has_only_its_own_rows_and_a_new_one_has_none(tmp_path):
    run("deploy", "bearings", "--set=network.malicious=0", "--field", "--out", tmp_path)
    output = fleet(tmp_path, "add", "new", "--neighbor", "0", "--value", "1", "--value", "1")
    rows = {path.parent.name: load_config(AgentConfig, path).objective.rows for path in tmp_path.rglob("agent.toml")}
    assert rows.pop("new") == [] and "need not end" not in output
    assert len({tuple(row) for (row,) in rows.values()}) == 8
    assert not list(tmp_path.rglob("*.csv"))
