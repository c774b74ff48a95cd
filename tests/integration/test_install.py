"""trustmesh works as users install it, whole or as the agent alone."""

import configparser
import shlex
import shutil
import subprocess
import sys
import sysconfig
import zipfile
from contextlib import ExitStack

import pytest

from support import read_summary, settings, trustmesh
from support.containers import shell
from support.deployed import connected_as, listens, login_in, started
from support.installs import AGENT_FOLDERS, WHOLE_FOLDERS, Environment, clone
from support.live import SMALL, mosquitto, until
from trustmesh.agents import Agent
from trustmesh.broker.local import free_port
from trustmesh.broker.messages import Scores
from trustmesh.broker.topics import Topics
from trustmesh.common.version import VERSION

pytestmark = pytest.mark.install

AGENT_VERSION, WHOLE_VERSION = f"trustmesh {VERSION}+agent\n", f"trustmesh {VERSION}\n"


@pytest.fixture(scope="module")
def repository(tmp_path_factory):
    return clone(tmp_path_factory.mktemp("repository"))


@pytest.fixture(scope="module")
def wheels(repository, tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheels")
    shell(sys.executable, "-m", "pip", "wheel", "--wheel-dir", folder, repository / "agent-only")
    return folder


@pytest.fixture(scope="module")
def robot(wheels, tmp_path_factory):
    """The agent alone, from a folder of wheels."""
    environment = Environment(tmp_path_factory.mktemp("robot"))
    environment.pip("install", "--no-index", "--find-links", wheels, "trustmesh")
    return environment


def borrowing(folder):
    """An environment that has its dependencies from this one."""
    environment = Environment(folder)
    (environment.site / "dependencies.pth").write_text(sysconfig.get_path("purelib"))
    return environment


def assert_holds_every_source_file(wheel, folders, repository):
    sources = shell("git", "ls-files", *folders, cwd=repository).split()
    packed = {name for name in zipfile.ZipFile(wheel).namelist() if ".dist-info/" not in name}
    assert packed == {f"trustmesh/{source}" for source in sources}


def assert_runs_the_testbed(environment):
    origin = environment.run("python", "-c", "import trustmesh.agents as it; print(it.__file__)")
    assert origin.startswith(str(environment.site))
    arguments = ["run", "hardened", "--check", "--broker=embedded", "--out", "out", *settings(SMALL)]
    environment.run("trustmesh", *arguments, variables={"TRUSTMESH_MOSQUITTO": "not-installed"})
    assert read_summary(environment.folder / "out")["verdict"] == "agreed"


def test_the_whole_from_a_wheel_of_what_the_dockerfile_is_given(repository, tmp_path):
    (context := tmp_path / "context").mkdir()
    for name in [line[1:] for line in (repository / ".dockerignore").read_text().splitlines() if line[:1] == "!"]:
        (shutil.copytree if (repository / name).is_dir() else shutil.copy)(repository / name, context / name)
    shell(sys.executable, "-m", "pip", "wheel", "--no-deps", "--wheel-dir", tmp_path, context)
    [wheel] = tmp_path.glob("*.whl")
    assert_holds_every_source_file(wheel, WHOLE_FOLDERS, repository)
    environment = borrowing(tmp_path / "environment")
    environment.pip("install", "--no-deps", wheel)
    assert_runs_the_testbed(environment)


def test_each_install_replaces_the_other_and_leaves_nothing_behind(repository, tmp_path):
    environment, url = borrowing(tmp_path), f"git+{repository.as_uri()}"
    environment.pip("install", "--no-deps", f"{url}#subdirectory=agent-only")
    assert environment.run("trustmesh", "--version") == AGENT_VERSION
    environment.pip("install", "--no-deps", url)
    assert environment.run("trustmesh", "--version") == WHOLE_VERSION
    assert_runs_the_testbed(environment)
    environment.pip("install", "--no-deps", repository / "agent-only")
    assert environment.run("trustmesh", "--version") == AGENT_VERSION
    assert not (environment.site / "trustmesh/orchestrator").exists()
    environment.pip("uninstall", "--yes", "trustmesh")
    assert not [*environment.site.glob("trustmesh*/**/*.*"), *environment.bin.glob("trustmesh*")]


def test_the_agent_alone_is_complete_and_under_100_mb(robot, wheels, repository):
    assert_holds_every_source_file(next(wheels.glob("trustmesh-*.whl")), AGENT_FOLDERS, repository)
    assert 512 * sum(path.lstat().st_blocks for path in robot.folder.rglob("*")) < 100e6


def test_the_agent_alone_builds_from_its_sdist_and_leaves_the_clone_clean(repository, tmp_path):
    (cache := repository / "agents/__pycache__").mkdir()
    (cache / "agent.pyc").touch()
    shell(sys.executable, "-m", "build", "--installer=uv", "--outdir", tmp_path, repository / "agent-only")
    assert_holds_every_source_file(next(tmp_path.glob("*.whl")), AGENT_FOLDERS, repository)
    assert not shell("git", "status", "--short", cwd=repository)


def service_of(folder, robot, **variables):
    """The arguments of `Popen` that start a robot as its unit does, with the unit's PATH moved to `robot`."""
    unit = configparser.ConfigParser(interpolation=None)
    unit.read(next(folder.glob("*.service")))
    stated = dict(word.split("=") for word in unit["Service"]["Environment"].split())
    stated["PATH"] = stated["PATH"].replace("/opt/trustmesh", str(robot.folder))
    return {"args": shlex.split(unit["Service"]["ExecStart"]), "cwd": folder, "env": stated | variables}


async def test_the_agent_alone_joins_a_fleet_as_its_unit_starts_it(robot, tmp_path):
    mosquitto()
    # A beta distribution is the one setting for which an agent might want scipy.
    changes = {"network.malicious": 0, "timing.period": 0.02, "protocol.honest": '{kind = "beta", a = 8, b = 2}'}
    transport = ["--client-certs", "--websockets", "--port", port := free_port()]
    trustmesh("deploy", "fleet", *settings(changes), "--field", *transport, "--out", tmp_path)
    folder, health = tmp_path / "agents/0", tmp_path / "healthy"
    others = [Agent(tmp_path / f"agents/{name}", value=0, sensor=lambda *_: 0.9) for name in "123"]
    with ExitStack() as stack:
        stack.enter_context(started("broker", cwd=tmp_path / "broker"))
        await until(lambda: listens(port))
        options = service_of(folder, robot, TRUSTMESH_VALUE="2", TRUSTMESH_HEALTH_FILE=str(health))
        service = stack.enter_context(subprocess.Popen(**options))  # noqa: ASYNC220
        stack.callback(service.kill)
        async with others[0], others[1], others[2], connected_as(login := login_in(folder / "sensor.toml")) as sensor:

            def agreed():
                sensor.publish(Topics(login.mesh).scores("0"), Scores(scores={"1": 0.9, "3": 0.9}))
                return all(abs(agent.value[0] - 0.5) < 1e-4 for agent in others)

            await until(agreed)
            await until(health.exists)
        service.terminate()
        assert service.wait(60) == 0
    assert (folder / "state.json").exists()
    assert subprocess.run(**service_of(folder, robot, TRUSTMESH_PERIOD="soon")).returncode == 2  # noqa: ASYNC221


def test_every_rule_and_the_fixture_work_on_the_lowest_versions_of_the_agent_alone(repository, tmp_path):
    mosquitto()
    environment = Environment(tmp_path)
    environment.uv_install("--resolution=lowest-direct", repository / "agent-only")
    environment.uv_install("pytest")
    checks = shutil.copy(repository / "tests/integration/agent_only_checks.py", tmp_path)
    plug_ins = {"PYTHONPATH": f"{repository}/examples/plugin:{repository}/examples/optimization"}
    environment.run("pytest", checks, variables=plug_ins)
    no_broker = plug_ins | {"TRUSTMESH_MOSQUITTO": "not-installed"}
    assert "pip install iotcore" in environment.run("pytest", "--exitfirst", checks, variables=no_broker, status=1)
