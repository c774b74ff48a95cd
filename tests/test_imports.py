"""Imports go one way. Those inside functions and under TYPE_CHECKING count too."""

import ast
import inspect
import sys
from graphlib import TopologicalSorter
from importlib import import_module
from importlib.util import resolve_name

import pytest

from support import ROOT
from support.installs import AGENT_ONLY, requirements

MAY_IMPORT = {
    "common": set(),
    "consensus": {"common"},
    "broker": {"common"},
    "agents": {"common", "consensus", "broker"},
    "orchestrator": {"common", "consensus", "broker", "agents"},
}
SOURCES = {
    ".".join(("trustmesh", *path.relative_to(ROOT).with_suffix("").parts)): path
    for folder in MAY_IMPORT
    for path in (ROOT / folder).rglob("*.py")
}


def imported_by(module):
    """Modules by their full names, where a package is its `__init__`."""
    for node in ast.walk(ast.parse(SOURCES[module].read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            origin = resolve_name("." * node.level + (node.module or ""), module.rpartition(".")[0])
            for alias in node.names:
                yield next(
                    (name for name in (f"{origin}.{alias.name}", f"{origin}.__init__") if name in SOURCES), origin
                )


IMPORTS = {module: set(imported_by(module)) for module in SOURCES}


def imports_of(prefix):
    found = [names for module, names in IMPORTS.items() if module.startswith(f"trustmesh.{prefix}")]
    assert found, prefix
    return set().union(*found)


def folder_of(module):
    """A sub-package, or the module itself if it lies directly in a top-level folder."""
    return ".".join(module.split(".")[:3])


@pytest.mark.parametrize("folder", MAY_IMPORT)
def test_a_folder_imports_only_those_below_it(folder):
    used = {name.split(".")[1] for name in imports_of(f"{folder}.") if name in SOURCES}
    assert used <= MAY_IMPORT[folder] | {folder}


def test_no_modules_import_each_other_in_a_circle():
    assert len(list(TopologicalSorter(IMPORTS).static_order())) > len(SOURCES)


def test_no_sub_packages_import_each_other_in_a_circle():
    graph = {}
    for module, names in IMPORTS.items():
        graph.setdefault(folder_of(module), set()).update({folder_of(name) for name in names} - {folder_of(module)})
    order = list(TopologicalSorter(graph).static_order())
    assert order.index("trustmesh.orchestrator.inputs") < order.index("trustmesh.orchestrator.scenario")


@pytest.mark.parametrize("settings", ["consensus.protocol", "consensus.attacks.settings"])
def test_settings_do_not_import_the_rules_that_they_configure(settings):
    assert not [name for name in imports_of(settings) if {"detectors", "updates", "schedules"} & set(name.split("."))]


@pytest.mark.parametrize("package", ["agents", "orchestrator"])
def test_a_lazy_package_exports_what_type_checkers_see(package):
    module, starred = import_module(f"trustmesh.{package}"), {}
    [block, *_] = [node for node in ast.parse(inspect.getsource(module)).body if isinstance(node, ast.If)]
    declared = {
        alias.name: getattr(import_module("." * node.level + node.module, module.__name__), alias.name)
        for node in block.body
        for alias in node.names
    }
    exec(f"from trustmesh.{package} import *", {}, starred)
    assert starred == declared
    assert declared.keys() <= set(dir(module))
    assert not hasattr(module, "Misspelled")


def test_the_agent_alone_has_every_library_that_it_imports():
    only_for_some = {  # ROS, a test, the testbed or `deploy` needs these, and a running agent does not.
        "agents.ros.node": {"diagnostic_msgs", "rcl_interfaces", "rclpy", "std_msgs"},
        "agents.testing": {"pytest"},
        "broker.embedded": {"iotcore"},
        "broker.tls": {"cryptography"},
        "consensus.distributions": {"scipy"},
        "consensus.scores": {"scipy"},
    }
    required = {
        it.name.replace("-", "_").removesuffix("_mqtt").replace("pynacl", "nacl") for it in requirements(AGENT_ONLY)
    }
    there = {*sys.stdlib_module_names, *required, "pydantic_core", "trustmesh"}
    missing = {
        module.removeprefix("trustmesh."): libraries
        for module, names in IMPORTS.items()
        if not module.startswith("trustmesh.orchestrator.")
        and (libraries := {name.partition(".")[0] for name in names} - there)
    }
    assert missing == only_for_some
