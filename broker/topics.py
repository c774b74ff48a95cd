"""The topic tree. A topic names its sender or its receiver, so a broker's ACL can vouch for the name."""

from dataclasses import dataclass
from urllib.parse import quote

ORCHESTRATOR, TRUST_SERVICE, OPERATOR = "orchestrator", "trust", "operator"
FLEET, RELAY, UP = "operator-fleet", "operator-relay", "operator-up"
"""The operator's further logins, since each has one connection: for `fleet`, the reloader and `fleet up`'s page."""
PROGRAM_NUMBERS, VISITOR_NUMBERS = range(1, 9), range(9, 11)
"""Of a sensor's further logins: for the programs on its robot, and for commands that are run elsewhere."""


def escape(name: str) -> str:
    """Any name as one topic level, percent-encoded so that `/`, `+` and `#` are plain text."""
    return quote(name, safe="")


def agent_user(name: str) -> str:
    return f"agent-{escape(name)}"


def sensor_user(name: str) -> str:
    return f"sensor-{escape(name)}"


def is_operator(user: str) -> bool:
    return user in (OPERATOR, FLEET, RELAY, UP)


def numbered(user: str, number: int) -> str:
    """No name can pass for this, since `escape` leaves no `@`."""
    return f"{user}@{number}"


@dataclass(frozen=True)
class Topics:
    """The topics of one mesh. In place of an agent's name, None gives the filter for all agents."""

    mesh: str
    prefix: str = ""
    escape_dots: bool = False

    def value(self, sender: str | None) -> str:
        return self._of_agent("value", sender)

    def scores(self, receiver: str | None) -> str:
        return self._of_agent("scores", receiver)

    def input(self, receiver: str | None) -> str:
        return self._of_agent("input", receiver)

    def membership(self, receiver: str | None) -> str:
        return self._of_agent("membership", receiver)

    def status(self, sender: str | None) -> str:
        return self._of_agent("status", sender)

    def control(self, receiver: str | None) -> str:
        return self._of_agent("control", receiver)

    def transmission(self, sender: str | None) -> str:
        return self._of_agent("testbed/transmission", sender)

    def report(self, sender: str | None) -> str:
        return self._of_agent("testbed/report", sender)

    def challenge(self, user: str | None) -> str:
        return self._path(f"challenge/{user or '+'}")

    @property
    def members(self) -> str:
        return self._path("members")

    def echo(self, user: str) -> str:
        return self._path(f"echo/{user}")

    @property
    def trust_status(self) -> str:
        return self._path("testbed/trust/status")

    @property
    def trust_control(self) -> str:
        return self._path("testbed/trust/control")

    @property
    def inject(self) -> str:
        return self._path("testbed/inject")

    @property
    def reply(self) -> str:
        return self._path("testbed/reply")

    def _of_agent(self, branch: str, name: str | None) -> str:
        return self._path(f"{branch}/{'+' if name is None else escape(name)}")

    def _path(self, rest: str) -> str:
        path = f"trustmesh/{self.mesh}/{rest.replace('.', '%2E') if self.escape_dots else rest}"
        return f"{self.prefix}/{path}" if self.prefix else path
