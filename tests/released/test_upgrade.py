"""pip takes today's version for newer than each release, and leaves nothing of that behind."""

import pytest

from support.installs import Environment, clone
from trustmesh.common.version import VERSION

pytestmark = pytest.mark.install


@pytest.mark.parametrize(
    ("release", "project", "suffix"),
    [("early-0.1.0", ".", ""), ("late-0.1.0", ".", ""), ("late-0.1.0", "agent-only", "+agent")],
    indirect=["release"],
)
def test_pip_upgrades_from_a_folder_of_wheels(release, tmp_path, project, suffix):
    environment, wheels = Environment(tmp_path / "environment"), tmp_path / "wheels"
    environment.pip("install", "--no-deps", release / "trustmesh" / project)
    environment.pip("wheel", "--no-deps", "--wheel-dir", wheels, clone(tmp_path / "today") / project)
    environment.pip("install", "--no-deps", "--upgrade", "--no-index", "--find-links", wheels, "trustmesh")
    assert [it.name for it in environment.site.glob("*.dist-info")] == [f"trustmesh-{VERSION}{suffix}.dist-info"]
    assert not (environment.site / "trustmesh/launcher").exists()
    assert "usage: trustmesh-ros" in environment.run("trustmesh-ros", "--help")
