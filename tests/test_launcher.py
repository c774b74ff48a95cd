"""How the installed commands begin and end."""

import subprocess
import sys
from contextlib import nullcontext
from pathlib import Path

import pytest

from trustmesh.agents import service
from trustmesh.agents.cli import agent_only, exits, ros
from trustmesh.common.version import VERSION
from trustmesh.orchestrator.cli import commands, services

# Ctrl-C arrives inside an import, in a library that makes an error of its own out of any exception.
INTERRUPTED = """
import importlib, signal, sys

class Library:
    def find_spec(name, *_):
        if name in ("numpy", "rclpy"):
            try:
                signal.raise_signal(signal.SIGINT)
            except BaseException:
                raise RuntimeError("could not load")

signal.signal(signal.SIGINT, signal.default_int_handler)
sys.meta_path.insert(0, Library)
importlib.import_module("trustmesh.agents.cli." + sys.argv.pop(1)).main()
"""


@pytest.fixture(autouse=True)
def _signals_stay_with_pytest(monkeypatch):
    monkeypatch.setattr(exits, "ending_quietly", nullcontext)


def python(*arguments):
    return subprocess.run([sys.executable, "-c", *arguments], capture_output=True, text=True, timeout=60)


@pytest.mark.parametrize("command", [["agent_only", "agent"], ["ros"]])
def test_ctrl_c_during_the_imports_prints_nothing(command):
    done = python(INTERRUPTED, *command)
    assert (done.returncode, done.stderr) == (130, "")


@pytest.mark.parametrize("module", ["agents.cli.agent_only", "agents.cli.ros", "orchestrator.cli"])
def test_no_library_is_imported_before_ctrl_c_is_guarded(module):
    done = python(
        f"import sys; early = {{*sys.modules}}; import trustmesh.{module}; print(*sys.modules.keys() - early)"
    )
    assert {name.partition(".")[0] for name in done.stdout.split()} - sys.stdlib_module_names == {"trustmesh"}


def test_the_whole_command_alone_shows_its_help_and_no_error():
    done = python("from trustmesh.orchestrator.cli import main; main()")
    assert ("simulate" in done.stdout, done.stderr) == (True, "")


@pytest.mark.parametrize(
    ("arguments", "variable", "expected"),
    [
        ([], "", (Path("agent.toml"), None)),
        (["--config", "0"], "alive", (Path("0"), Path("alive"))),
        (["--config=a.toml", "--health-file", "mine"], "alive", (Path("a.toml"), Path("mine"))),
    ],
)
def test_the_agent_alone_takes_the_options_of_the_whole(monkeypatch, arguments, variable, expected):
    calls = []
    monkeypatch.setattr(service, "serve_agent", lambda *given: calls.append(given))
    monkeypatch.setattr(sys, "argv", ["trustmesh", "agent", *arguments])
    monkeypatch.setenv("TRUSTMESH_HEALTH_FILE", variable)
    agent_only.main()
    assert calls == [expected]


@pytest.mark.parametrize(
    ("launcher", "arguments", "message"),
    [
        (agent_only, ["agent", "--config", "absent.toml"], "absent.toml: cannot read it"),
        (agent_only, ["broker", "--config", "."], "install the whole product with `pip install .`"),
        (ros, ["--ros-args", "-p", "config:=0"], "The node needs rclpy"),
        (ros, ["--config", "0"], "usage: trustmesh-ros [--ros-args -p config:="),
    ],
)
def test_what_no_restart_mends_has_status_2_and_a_reason(monkeypatch, capsys, launcher, arguments, message):
    monkeypatch.setitem(sys.modules, "rclpy", None)
    monkeypatch.setattr(sys, "argv", ["trustmesh", *arguments])
    with pytest.raises(SystemExit, match="2"):
        launcher.main()
    assert message in capsys.readouterr().err


@pytest.mark.parametrize(("main", "suffix"), [(commands.dispatch, ""), (agent_only.main, "+agent")])
def test_the_version_says_which_install_it_is(monkeypatch, capsys, main, suffix):
    monkeypatch.setattr(sys, "argv", ["trustmesh", "--version"])
    with pytest.raises(SystemExit, match="0"):
        main()
    assert capsys.readouterr().out == f"trustmesh {VERSION}{suffix}\n"


URL = "mqtts://user:hunter/#=2@host"


@pytest.mark.parametrize("main", [commands.dispatch, agent_only.main, ros.main], ids=["whole", "agent", "ros"])
@pytest.mark.parametrize(
    "line",
    [
        URL,
        "--url:mqtt://user:hunter2@host",
        f"--version={URL}",
        f"agent {URL}",
        "agent user:hunter2@host",
        "agent wss://host/mqtt?token=hunter2",
        f"agent --url={URL}",
        "agent --password hunter2",
        "agent --password=hunter2",
        f"agent --config {URL}",
        f"deploy --port {URL}",
        f"fleet {URL}",
        f"fleet confirm {URL}",
    ],
)
def test_no_usage_error_shows_a_password(monkeypatch, capsys, main, line):
    monkeypatch.setattr(sys, "argv", ["trustmesh", *line.split()])
    with pytest.raises(SystemExit, match="2"):
        main()
    said = capsys.readouterr()
    assert "error" in said.err.lower()
    assert "hunter" not in said.out + said.err


@pytest.mark.parametrize("main", [commands.dispatch, agent_only.main], ids=["whole", "agent"])
def test_nor_does_an_error_of_the_system(monkeypatch, capsys, main):
    for module in (service, services):
        monkeypatch.setattr(module, "serve_agent", lambda config, health_file: health_file.touch())
    monkeypatch.setattr(sys, "argv", ["trustmesh", "agent", "--health-file", URL])
    with pytest.raises(SystemExit, match="1"):
        main()
    assert "***@host" in capsys.readouterr().err
