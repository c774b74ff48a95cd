"""The files of a fleet with several brokers, or with signatures."""

import json
import re
import shutil
import tomllib

import pytest
from cryptography import x509

from support.deployed import contents, login_in
from support.fleet_folders import deploy, fleet, run
from trustmesh.broker.roster import Roster
from trustmesh.broker.signing import Signatures, new_key, open_roster, public_key
from trustmesh.common.errors import InputError

THEIRS = "--set=broker.url=mqtt://127.0.0.1:9"
CHANGES = [("add", "d"), ("rotate", "a"), ("remove", "b"), ("set", "high=2"), ("pardon", "c"), ("add", "b")]


def new(folder, *options):
    run("fleet", "new", *"abc", "--low=0", "--high=1", "--dir", folder, *options)
    return folder


def change(folder, *words):
    """No broker answers, which is a failure only where none of the fleet's own could make up for it."""
    return run("fleet", *words, "--dir", folder, status=int(not (folder / "broker").exists()))


def hashes(folder):
    return dict(line.split(":") for line in (folder / "passwords").read_text().splitlines())


def signed_roster(file, operator):
    return open_roster(file.read_bytes(), Signatures(operator.operator_key, new_key()), operator.operator_key)


@pytest.mark.parametrize(
    ("options", "places"),
    [
        ("--host=one.test --broker=two.test", ["one.test:1883", "two.test:1883"]),
        ("--host=one.test --port=7 --broker=ONE.test --broker=[::1]:9", ["one.test:7", "ONE.test:8", "[::1]:9"]),
        ("--broker=localhost --broker=127.0.0.1:1884", ["127.0.0.1:1883", "localhost:1885", "127.0.0.1:1884"]),
        ("--broker=127.0.0.2 --broker=::1", ["127.0.0.1:1883", "127.0.0.2:1883", "[::1]:1883"]),
    ],
)
def test_each_broker_gets_a_place_of_its_own_in_every_config(tmp_path, options, places):
    deploy(tmp_path, "--field", *options.split())
    urls = [f"mqtt://{place}" for place in places]
    for file in (tmp_path / "operator.toml", tmp_path / "template.toml", *tmp_path.glob("agents/*/*.toml")):
        table = tomllib.loads(file.read_text())["broker"]
        assert (table["urls"], table.get("url")) == (urls, None)
    for folder, url in zip(sorted(tmp_path.glob("broker*")), urls, strict=True):
        assert [it.url for it in login_in(folder / "relay.toml").each] == [url]
        assert f"listener {url.rpartition(':')[2]} " in (folder / "mosquitto.conf").read_text()
        assert (folder / f"trustmesh-{folder.name}.service").exists() and (folder / "install.sh").exists()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        *((f"--broker={text}", "expected HOST or") for text in ("", "a:0", "a:65536", "a:", "a:b", "mqtt://a", "a,b")),
        ("--port=7 --broker=localhost:7", "two brokers would be at"),
        (f"--broker=a {THEIRS}", "one or the other"),
        ('--tls --set=broker.urls=["mqtt://a","mqtt://b"]', "one or the other"),
        ("--broker=a " * 8, "above the limit of 8"),
        ("--set=broker.signing_key=00", "use --signed"),
    ],
)
def test_bad_options_write_nothing(tmp_path, options, cause):
    with pytest.raises(InputError, match=cause):
        new(tmp_path, *options.split())
    assert not contents(tmp_path)


@pytest.mark.parametrize("option", ["--signed", "--broker=localhost", '--set=broker.urls=["mqtt://a"]'])
def test_a_testbed_has_neither(tmp_path, option):
    with pytest.raises(InputError, match="need --field"):
        deploy(tmp_path, option)


def test_no_broker_can_pass_for_another(tmp_path):
    new(tmp_path, "--tls", "--host=one.test", "--broker=two.test")
    authority = x509.load_pem_x509_certificate((tmp_path / "agents/a/ca.pem").read_bytes())
    for folder, host in (("broker", "one.test"), ("broker-2", "two.test")):
        certificate = x509.load_pem_x509_certificate((tmp_path / folder / "server.pem").read_bytes())
        certificate.verify_directly_issued_by(authority)
        names = certificate.extensions.get_extension_for_class(x509.SubjectAlternativeName).value
        assert names.get_values_for_type(x509.DNSName) == [host, folder]
    assert len({login_in(file).password for file in tmp_path.glob("broker*/relay.toml")}) == 2


def test_compose_runs_every_broker_and_publishes_a_port_once(tmp_path):
    fleet(new(tmp_path, "--host=one.test", "--broker=two.test", "--broker=two.test:7"), "add", "d")
    text = (tmp_path / "docker-compose.yml").read_text()
    urls = json.loads(re.findall(r"TRUSTMESH_BROKER__URLS: '(.*)'", text)[0])
    assert urls == ["mqtt://broker:1883", "mqtt://broker-2:1883", "mqtt://broker-3:7"]
    assert re.findall(r'ports: \["(.*)"', text) == ["0.0.0.0:1883:1883", "0.0.0.0:7:7"]
    assert all(f"- {name}:/parts/{name}\n" in text for name in ("broker-2", "broker-3", "agent-d"))


def test_every_change_reaches_every_folder_also_one_that_was_away(tmp_path):
    folder = new(tmp_path / "fleet", "--broker=localhost", "--broker=localhost")
    with (folder / "broker-2/passwords").open("a") as file:
        file.write("guest:own\n")
    before = {it.name: hashes(it) for it in folder.glob("broker-*")}
    (folder / "broker-3").rename(tmp_path / "away")
    assert all("broker-3 is missing" in fleet(folder, *words) for words in CHANGES[:3])
    (tmp_path / "away").rename(folder / "broker-3")
    fleet(folder, "confirm")
    for name, old in before.items():
        own = {user: old[user] for user in old.keys() & {"operator", "operator-relay", "guest"}}
        assert hashes(folder / name) == hashes(folder / "broker") | own
        for file in ("acl", "roster.toml"):
            assert (folder / name / file).read_text() == (folder / "broker" / file).read_text()


@pytest.mark.parametrize("options", [["--broker=localhost"], [THEIRS]], ids=["own", "theirs"])
def test_each_secret_stays_in_one_file_and_each_folder_has_the_roster(tmp_path, options):
    said = run("fleet", "new", *"abc", "--low=0", "--high=1", "--dir", tmp_path, "--signed", *options)
    operator, revision, seen = login_in(tmp_path / "operator.toml"), 0, set()
    for words, new_keys in zip([(), *CHANGES], [7, 2, 2, 0, 0, 0, 2], strict=True):
        said += change(tmp_path, *words) if words else ""
        [roster] = {file.read_text(): Roster.read(file) for file in tmp_path.rglob("roster.toml")}.values()
        assert revision < (revision := roster.revision) and roster.format_version == 2
        publics = {"operator.toml": operator.operator_key}
        for name in roster.links:
            robot = roster.robots[name]
            publics |= {f"agents/{name}/agent.toml": robot.agent_key, f"agents/{name}/sensor.toml": robot.sensor_key}
        for path, public in publics.items():
            login = login_in(tmp_path / path)
            assert (public_key(login.signing_key), login.operator_key) == (public, operator.operator_key)
            assert [at for at, content in contents(tmp_path).items() if login.signing_key.encode() in content] == [path]
            assert login.signing_key not in said
            assert signed_roster((tmp_path / path).with_name("members.signed"), operator) == roster
            assert (login.allow_open, login.username is None, login.password is None) == (THEIRS in options,) * 3
        assert len({*publics.values()} - seen) == new_keys
        seen |= {*publics.values()}


def test_one_robots_key_never_becomes_the_template(tmp_path):
    new(tmp_path, "--signed")
    for words in (("remove", "b"), ("remove", "c")):
        fleet(tmp_path, *words)
    (tmp_path / "template.toml").unlink()
    fleet(tmp_path, "confirm")
    assert "_key" not in (tmp_path / "template.toml").read_text()


def test_a_folder_that_has_gone_to_its_robot_stays_gone(tmp_path):
    shutil.rmtree(new(tmp_path, "--signed") / "agents/a")
    fleet(tmp_path, "pardon", "b")
    assert not (tmp_path / "agents/a").exists()


def test_a_roster_is_signed_anew_only_if_it_has_to_be(tmp_path):
    before = contents(new(tmp_path, "--signed", THEIRS))
    assert "Already done" in change(tmp_path, "link", "a", "b") and contents(tmp_path) == before
    (tmp_path / "members.signed").unlink()
    change(tmp_path, "confirm")
    assert signed_roster(tmp_path / "members.signed", login_in(tmp_path / "operator.toml")).revision == 2


@pytest.mark.parametrize(
    ("pattern", "text", "cause"),
    [("(?<=signing_key = ).*", f'"{"1" * 64}"', "not the secret"), (r"\w+_(key|file) = .*", "", "is missing")],
)
def test_nothing_changes_without_the_operators_key(tmp_path, pattern, text, cause):
    file = new(tmp_path, "--signed") / "operator.toml"
    file.write_text(re.sub(pattern, text, file.read_text()))
    before = contents(tmp_path)
    with pytest.raises(InputError, match=cause):
        fleet(tmp_path, "remove", "a")
    assert contents(tmp_path) == before
