"""What `fleet set` does to a deployment's folder, and which settings `fleet add` gives a new robot."""

import shutil
import tomllib

import pytest

from support import ROOT
from support.deployed import contents
from support.fleet_folders import config, deploy, edit, fleet, roster
from support.recordings import ranging_calibration, write_calibration
from trustmesh.agents import InputError
from trustmesh.broker.messages import Membership
from trustmesh.orchestrator.deploy.folder import read_manifest


@pytest.fixture
def folder(tmp_path):
    fleet(tmp_path / "plain", "new", *"abcd", "--low=-40", "--high=60")
    return tmp_path / "plain"


@pytest.fixture
def named(tmp_path):
    fleet(tmp_path / "named", "new", *"abcd", "--quantity=heat=-40:60", "--quantity=heading=degrees")
    return tmp_path / "named"


def ordered(folder):
    """The settings, which every member's order has alike, as they come off the wire."""
    orders = roster(folder).orders()
    first, *rest = (Membership.decode(orders[name].encode()).settings for name in roster(folder).links)
    assert all(other == first for other in rest)
    return first


def without_template(folder):
    """As late 0.1.0 wrote it."""
    (folder / "template.toml").unlink()
    manifest = read_manifest(folder)
    manifest.files.remove("template.toml")
    (folder / "deployment.toml").write_bytes(manifest.encode())
    return folder


def test_settings_add_up_in_every_order_and_file_and_comments_stay(folder):
    edit(folder, "a", "high = 60.0", "high = 60.0  # In the sun.")
    shutil.rmtree(folder / "agents/d")
    assert (ordered(folder), roster(folder).format_version) == (None, 1)
    fleet(folder, "set", "budget=9", "high=80")
    revision = roster(folder).orders()["d"].revision
    fleet(folder, "set", "period=.5", "protocol.budget = 7")
    assert ordered(folder) == {"protocol.budget": 7, "high": 80, "period": 0.5}
    assert roster(folder).format_version == 2 and roster(folder).orders()["d"].revision > revision > 1
    fleet(folder, "add", "e")
    assert {(it.high, it.period, it.protocol.budget) for it in (config(folder, name) for name in "abce")} == {
        (80, 0.5, 7)
    }
    assert "high = 80  # In the sun." in (folder / "agents/a/agent.toml").read_text()
    before = contents(folder)
    assert "Already done" in fleet(folder, "set", "high=80")
    assert contents(folder) == before


def test_the_default_budget_follows_the_range_and_the_links_until_a_number_is_set(folder):
    def budget_after(*command):
        said = fleet(folder, *command)
        [budget] = {config(folder, name).protocol.budget for name in roster(folder).links}
        assert budget == ordered(folder)["protocol.budget"]
        return budget, "Guarantee" in said

    assert budget_after("set", "high=160") == (150, True)
    assert budget_after("add", "e") == (160, True)
    assert budget_after("add", "f", "--neighbor", "e")[0] > 160
    assert budget_after("remove", "f") == (160, True)
    assert budget_after("pardon", "e") == (160, False)
    assert budget_after("set", "budget=160") == (160, True)
    assert budget_after("remove", "e") == (160, False)
    assert budget_after("set", "budget=none") == (None, True)
    assert budget_after("set", "budget=auto") == (150, True)
    assert budget_after("unlink", "a", "b")[0] > 150
    assert budget_after("link", "a", "b") == (150, True)


def test_a_quantity_is_set_by_name_in_either_spelling(named):
    fleet(named, "set", "heat.high=160", "quantities.heading.budget=0.5")
    assert ordered(named) == {
        "quantities.heat.high": 160,
        "quantities.heat.budget": 150,
        "quantities.heading.budget": 0.5,
    }
    fleet(named, "set", "budget=auto")
    assert config(named, "c").layout.budget.tolist() == [1.5, 1.5, 150]
    fleet(named, "set", "budget=none")
    assert config(named, "c").layout.budget is None


@pytest.mark.parametrize(
    ("tables", "encoding"),
    [
        ("protocol.update = 'flow'\nquantities.heat = { low = -40, high = 60 }\n", "utf-8-sig"),
        ("protocol = { update = 'flow' }\nquantities = { heat = { low = -40, high = 60 } }", "utf-16"),
        (
            "[quantities.heat]\r\nlow = -40\r\n'high' = 60\r\n[protocol]\r\nupdate = 'flow'\r\n[protocol.options]",
            "utf-8",
        ),
    ],
)
def test_a_file_is_edited_however_its_owner_has_written_it(named, tmp_path, tables, encoding):
    (named / "agents/a/agent.toml").write_bytes(f"name = 'a'\nneighbors = ['b']\n{tables}".encode(encoding))
    calibration = write_calibration(tmp_path / "radio.toml", ranging_calibration())
    fleet(named, "set", "heat.high=160", "period=2", f"calibration={calibration}")
    robot = config(named, "a")
    assert (robot.quantities["heat"].high, robot.quantities["heat"].budget, robot.period) == (160, 150, 2)
    assert (robot.protocol.update, robot.protocol.calibration) == ("flow", ranging_calibration())


def test_a_calibration_travels_as_its_content_and_can_be_turned_off(folder, tmp_path):
    file = write_calibration(tmp_path / "radio.toml", ranging_calibration())
    assert "give scores" in fleet(folder, "set", f"calibration={file}")
    file.unlink()
    assert config(folder, "a").with_settings(ordered(folder)) == config(folder, "a")
    assert (config(folder, "a").protocol.detector, config(folder, "a").protocol.calibration) == (
        "fitted",
        ranging_calibration(),
    )
    assert "agents/a/calibration.toml" in read_manifest(folder).files
    assert "count again" in fleet(folder, "set", "calibration=none")
    assert ordered(folder)["protocol.detector"] == config(folder, "a").protocol.detector == "none"


@pytest.mark.parametrize(
    ("which", "words", "message"),
    [
        ("folder", "set high", "expected KEY=VALUE"),
        ("folder", "set high=hot", "cannot be set to 'hot'"),
        ("folder", "set high=nan", "finite"),
        ("folder", "set high=auto", "cannot be set to 'auto'"),
        ("folder", "set low=70", "below high"),
        ("folder", "set period=0", "above 0"),
        ("folder", "set budget=-1", "above 0"),
        ("folder", "set budget=false", "above 0"),
        ("folder", "set weight=0.5", "no setting that can change"),
        ("folder", "set protocol.update=admm", "no setting that can change"),
        ("folder", "set detector=fitted", "needs protocol.calibration"),
        ("folder", "set calibration=absent.toml", "cannot read it"),
        ("folder", "set heat.high=80", "no named ones"),
        ("folder", "set high=80 low=30", r"agents/b/agent.toml does not fit.*value = \[21"),
        ("named", "set high=80", "as in heading.high"),
        ("named", "set budget=5", "each quantity has its own"),
        ("named", "set haet.high=80", "heading, heat|heat, heading"),
        ("named", "set heading.high=2", "an angle has no"),
        ("named", "add e --value 21", "a table by name"),
        ("named", "add e --value heat=61", "between low"),
        ("named", "add e --value wind=1", "no quantity 'wind'"),
        ("folder", "add e --value heat=1", "no quantity 'heat'"),
    ],
)
def test_bad_input_is_named_and_changes_nothing(request, which, words, message):
    folder = request.getfixturevalue(which)
    if which == "folder":
        edit(folder, "b", "name =", "value = 21\nname =")
    before = contents(folder)
    with pytest.raises(InputError, match=message):
        fleet(folder, *words.split())
    assert contents(folder) == before


def test_a_robot_joins_with_no_reading_or_with_some_by_name(named):
    fleet(named, "add", "e")
    fleet(named, "add", "f", "--value", "heat=21", "heading=none", "--neighbor", "a")
    assert (config(named, "e").neighbors, config(named, "e").value) == ([*"abcd"], None)
    assert (config(named, "f").neighbors, config(named, "f").value) == (["a"], {"heat": [21]})


def test_without_a_value_it_keeps_the_dimensions_or_says_that_the_update_needs_one(tmp_path):
    fleet(deploy(tmp_path / "flow", "--field", **{"values.dimensions": 3}), "add", "new", "--neighbor=0")
    assert (config(tmp_path / "flow", "new").value, config(tmp_path / "flow", "new").layout.dimensions) == (None, 3)
    with pytest.raises(InputError, match="refund update, a robot needs --value"):
        fleet(deploy(tmp_path / "refund", "--field", **{"protocol.update": "refund"}), "add", "new", "--neighbor=0")


@pytest.mark.parametrize("release", ["today", "late", "early"])
@pytest.mark.parametrize("moved_away", [False, True])
def test_a_new_robot_gets_nothing_that_is_one_members_own(tmp_path, release, moved_away):
    changes = {"protocol.tolerance": 0.05, "thresholds": '[{agents = ["0"], tolerance = 0.2, outliers = 0.1}]'}
    folder = deploy(tmp_path, "--field", "--tls", **changes)
    edit(folder, "0", "name =", 'weight = 0.25\ninput_max_age = 3\nrecord_scores = "mine.csv"\nname =')
    edit(folder, "0", "allow_injection = false", "allow_injection = true")
    edit(folder, "0", "period = 0.1", "period = 0.3")
    edit(folder, "0", "[broker]", '[broker]\nclient_id = "zero"')
    if release != "today":
        without_template(folder)
    if release == "early":
        manifest = read_manifest(folder)
        manifest.files.remove("broker/roster.toml")
        (folder / "deployment.toml").write_bytes(manifest.encode())
    usual = config(folder, "1")
    if moved_away:
        fleet(folder, "confirm")
        shutil.rmtree(folder / "agents")
    assert "template.toml" not in fleet(folder, "add", "new", "--neighbor", "0")
    new = config(folder, "new")
    assert {key for key, value in new if value != getattr(usual, key)} == {
        "name",
        "neighbors",
        "value",
        "broker",
        "state_file",
    }
    assert (new.protocol.tolerance, new.broker.client_id) == (0.05, None)
    assert (folder / "agents/new/ca.pem").read_bytes() == (folder / "ca.pem").read_bytes()


def test_the_only_folder_that_is_left_does_not_outrank_the_template_but_an_edit_of_all_does(folder):
    for name in "abcd":
        edit(folder, name, "period = 0.1", "period = 0.4\nweight = 0.5")
    fleet(folder, "add", "e")
    edit(folder, "a", "period = 0.4", "period = 0.2")
    for name in "bcde":
        shutil.rmtree(folder / "agents" / name)
    fleet(folder, "add", "f")
    assert (config(folder, "f").period, config(folder, "f").weight) == (0.4, 1)


@pytest.mark.parametrize(
    ("left", "tolerance", "doubt"), [("01", 0, "differ in protocol.tolerance"), ("0", 0.2, "only one")]
)
def test_without_a_template_too_few_folders_leave_a_doubt_and_none_an_error(tmp_path, left, tolerance, doubt):
    folder = without_template(deploy(tmp_path / "fleet", "--field", thresholds='[{agents = ["0"], tolerance = 0.2}]'))
    (folder / "agents").rename(tmp_path / "away")
    with pytest.raises(InputError, match="Copy some back"):
        fleet(folder, "add", "new", "--neighbor=0")
    for name in left:
        shutil.copytree(tmp_path / "away" / name, folder / "agents" / name)
    assert doubt in fleet(folder, "add", "new", "--neighbor=0")
    assert config(folder, "new").protocol.tolerance == tolerance


def test_a_released_deployment_takes_settings_and_gives_a_new_robot_keys_that_its_release_knows(tmp_path):
    folder = shutil.copytree(ROOT / "tests/released/files/late-0.1.0/field", tmp_path / "field")
    assert roster(folder).encode() == (folder / "broker/roster.toml").read_bytes(), "0.1.0 refuses an unknown key"
    edit(folder, "0", "epsilon = 0.005", "epsilon = 0.5")
    fleet(folder, "add", "newer", "--neighbor=0", "--value=1")
    old, new = (tomllib.loads((folder / f"agents/{name}/agent.toml").read_text()) for name in ("1", "newer"))
    assert new.keys() <= old.keys() and new["protocol"] == old["protocol"]
    assert roster(folder).format_version == 1
    assert "If trustmesh on the broker's machine is 0.1.0" in fleet(folder, "set", "high=8")
    assert (config(folder, "0").high, config(folder, "0").protocol.epsilon) == (8, 0.5)


@pytest.mark.parametrize("line", ["auto_budgets = 1", "protocol = 1", "low = 'cold'", "dimensions = 1.5", "perod = 1"])
def test_a_mistake_in_the_template_is_named(folder, line):
    shutil.rmtree(folder / "agents")
    (folder / "template.toml").write_text(line)
    with pytest.raises(InputError, match=f"template.toml: .*{line.split()[0]}"):
        fleet(folder, "add", "e", "--value=1")


def test_a_member_whose_file_is_broken_stops_no_removal(folder):
    edit(folder, "a", "name =", "name")
    fleet(folder, "remove", "b")
    assert config(folder, "c").protocol.budget == 67
