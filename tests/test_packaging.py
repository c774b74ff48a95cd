"""The two installs agree with each other, and fit each platform."""

from pkgutil import resolve_name

import pytest

from support import ROOT
from support.installs import AGENT_FOLDERS, AGENT_ONLY, WHOLE, WHOLE_FOLDERS, requirements


def test_the_agent_alone_is_a_part_of_the_whole():
    agent, whole = AGENT_ONLY["project"], WHOLE["project"]
    assert agent["name"] == whole["name"]
    assert agent["dynamic"] == whole["dynamic"] == ["version"]
    assert agent["requires-python"] == whole["requires-python"]
    assert {it.partition(";")[0] for it in agent["dependencies"]} < set(whole["dependencies"])
    assert {*AGENT_FOLDERS, "orchestrator"} == set(WHOLE_FOLDERS)
    assert (ROOT / "agent-only/LICENSE").read_bytes() == (ROOT / "LICENSE").read_bytes()


@pytest.mark.parametrize("project", [WHOLE, AGENT_ONLY], ids=["whole", "agent"])
def test_the_commands_that_units_and_launch_files_name_are_installed(project):
    scripts = project["project"]["scripts"]
    assert scripts.keys() == {"trustmesh", "trustmesh-ros"}
    assert all(callable(resolve_name(target)) for target in scripts.values())


def test_the_whole_lists_every_package():
    folders = {file.parent.relative_to(ROOT) for name in WHOLE_FOLDERS for file in (ROOT / name).rglob("*.py")}
    assert {".".join(("trustmesh", *it.parts)) for it in folders} == set(WHOLE["tool"]["setuptools"]["packages"])


@pytest.mark.parametrize(
    ("system", "machine", "iotcore", "new_cryptography"),
    [
        ("linux", "x86_64", True, True),
        ("linux", "aarch64", True, True),
        ("linux", "armv6l", False, True),
        ("linux", "riscv64", False, True),
        ("darwin", "arm64", True, True),
        ("darwin", "x86_64", True, False),
        ("win32", "AMD64", True, True),
        ("win32", "ARM64", False, True),
    ],
)
def test_a_platform_is_asked_only_for_what_has_a_wheel(system, machine, iotcore, new_cryptography):
    platform = {"sys_platform": system, "platform_machine": machine}
    wanted = [it for it in requirements(WHOLE) if not it.marker or it.marker.evaluate(platform)]
    assert any(it.name == "iotcore" for it in wanted) == iotcore
    assert all("49" in it.specifier for it in wanted if it.name == "cryptography") == new_cryptography
