"""A fleet's folders install themselves on a machine that a real systemd boots: a container with no network."""

import secrets
import subprocess

import pytest

from support import trustmesh, wait_until
from support.containers import shell, stand_in
from support.installs import clone

pytestmark = pytest.mark.docker

# systemd needs mounts for its sandboxes, and to write to the container's own part of the cgroup tree.
_BOOT = """
for tree in /sys/fs/cgroup /sys/fs/cgroup/systemd; do mount -o remount,bind,rw $tree; done
exec /lib/systemd/systemd --unit=multi-user.target
"""
_OPTIONS = [
    *("--network=none", "--cgroupns=private", "--cap-add=SYS_ADMIN"),
    *("--tmpfs=/run", "--tmpfs=/run/lock", "--env=container=docker", "--stop-signal=SIGRTMIN+3"),
]


class Machine:
    def __init__(self, name):
        self.name = name

    def run(self, command, status=0):
        return shell("docker", "exec", "--workdir=/root", self.name, "sh", "-c", f"exec 2>&1; {command}", status=status)

    def wait_for_boot(self):
        wait_until(lambda: self.run("systemctl is-system-running; true").strip() in ("running", "degraded"), 180)

    def unit(self, service, field):
        return self.run(f"systemctl show --value --property={field} trustmesh-{service}").strip()

    def agrees_on(self, value):
        status = "/opt/trustmesh/bin/trustmesh status --config fleet --tolerance 1e-7; true"
        wait_until(lambda: f"\nvalue {value}," in (said := self.run(status)) and "agreed: 2 robots" in said, 180)


@pytest.fixture
def machine(tmp_path):
    """With a clone and a fleet in root's home."""
    image, name = stand_in(), f"trustmesh-systemd-{secrets.token_hex(4)}"
    clone(tmp_path / "trustmesh")
    trustmesh("fleet", "new", "roof", "hall", "--low=-40", "--high=60", "--tls", "--port=8883", cwd=tmp_path)
    try:
        shell("docker", "run", "--detach", "--name", name, *_OPTIONS, image, "sh", "-c", _BOOT)
        shell("docker", "cp", f"{tmp_path}/.", f"{name}:/root")
        (machine := Machine(name)).run("chown -R root: /root && chmod 700 /root")
        machine.wait_for_boot()
        yield machine
    finally:
        subprocess.run(["docker", "rm", "--force", name], capture_output=True)


def test_each_folder_becomes_a_service_that_outlasts_a_crash_an_update_and_a_reboot(machine):
    program, fleet = "/opt/trustmesh/bin/trustmesh", "/opt/trustmesh/bin/trustmesh fleet"
    assert "trustmesh is not installed" in machine.run("sh fleet/agents/roof/install.sh", status=2)
    assert "trustmesh-agent-roof.service is running" in machine.run("sh fleet/agents/roof/install.sh trustmesh")
    assert "+agent" in machine.run(f"{program} --version")
    assert "whole product" in machine.run("sh fleet/broker/install.sh", status=2)

    machine.run("sh fleet/broker/install.sh trustmesh")
    machine.run("cd fleet/agents/hall && sh install.sh ~/trustmesh")
    assert "+agent" not in machine.run(f"{program} --version")
    machine.run("systemctl restart trustmesh-agent-roof")
    assert machine.run("stat -c '%U %a' /var/lib/trustmesh/agent-roof/agent.toml") == "trustmesh 600\n"
    assert machine.run(f"stat -c %U /proc/{machine.unit('agent-roof', 'MainPID')}") == "trustmesh\n"
    machine.run(f"{fleet} read roof 10 --wait 120 && {fleet} read hall 21 --wait 120")
    machine.agrees_on(15.5)

    machine.run(f"{fleet} rotate roof --wait 0", status=1)
    machine.run("echo damaged > fleet/agents/roof/state.json")
    machine.run(f"{program} install fleet/broker && {program} install fleet/agents/roof")
    machine.agrees_on(15.5)

    machine.run("systemctl kill --signal=KILL trustmesh-broker")
    wait_until(lambda: machine.unit("broker", "NRestarts") == "1")
    shell("docker", "restart", "--time=60", machine.name)
    machine.wait_for_boot()
    machine.agrees_on(15.5)

    machine.run("echo TRUSTMESH_PERIOD=soon > /var/lib/trustmesh/agent-hall/environment")
    machine.run("systemctl restart trustmesh-agent-hall")
    wait_until(lambda: machine.unit("agent-hall", "ActiveState") == "failed")
    assert (machine.unit("agent-hall", "ExecMainStatus"), machine.unit("agent-hall", "NRestarts")) == ("2", "0")

    machine.run("sed -i 's|^ExecStart=.*|ExecStart=/bin/false|' fleet/agents/roof/*.service")
    assert "does not keep running" in machine.run(f"{program} install fleet/agents/roof", status=1)
    machine.run("chmod 700 /opt/trustmesh")
    assert "user trustmesh cannot run" in machine.run(f"{program} install fleet/broker", status=2)
