"""With each dependency at its lower bound, a cross-section of the tests passes."""

from importlib.metadata import distributions

import pytest
from packaging.utils import canonicalize_name
from packaging.version import Version

from support.installs import WHOLE, Environment, clone, requirements

pytestmark = pytest.mark.install

SMOKE_TESTS = [
    "tests/broker",
    # WebSockets and client certificates
    "tests/integration/test_brokers.py::test_a_fleet_agrees_with_the_example_sensor_and_takes_a_new_robot",
    "tests/integration/test_deployment.py",  # TLS
    "tests/integration/test_own_files.py",  # A live run
    "tests/orchestrator/calibration/test_calibrate.py",  # Plots
    "tests/orchestrator/deploy",  # The Docker SDK
    "tests/orchestrator/inputs",
    "tests/orchestrator/monitor",  # Prometheus and networkx
    "tests/orchestrator/simulation/test_simulate.py",
    "tests/orchestrator/simulation/test_workers.py::test_a_dask_cluster_does_the_work_and_gives_the_same_results",
    "tests/orchestrator/views/test_server.py",  # The dashboard
    "tests/test_launcher.py",
]
TEST_TOOLS = ["aiomqtt", "hypothesis", "playwright", "psutil", "pytest", "pytest-asyncio", "pyyaml"]


def test_the_product_works_on_the_lowest_allowed_versions(tmp_path):
    repository, environment = clone(tmp_path / "repository"), Environment(tmp_path / "environment")
    environment.uv_install("--resolution=lowest-direct", f"{repository}[dask,docker]")
    environment.uv_install(*TEST_TOOLS)
    installed = {canonicalize_name(it.name): Version(it.version) for it in distributions(path=[str(environment.site)])}
    floors = {
        wanted.name: Version(bound.version)
        for wanted in requirements(WHOLE, "dask", "docker")
        for bound in wanted.specifier
        if bound.operator == ">=" and (not wanted.marker or wanted.marker.evaluate())
    }
    assert {name: installed[name] for name in floors} == floors
    environment.run("pytest", "--quiet", "--tb=short", "--disable-warnings", "--fresh", *SMOKE_TESTS, cwd=repository)
