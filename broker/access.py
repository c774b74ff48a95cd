"""Who may read and write what.

Malicious agents hold valid credentials, so this table is what keeps one from speaking as a neighbor,
forging a score, or learning more than the paper lets it know.
"""

import hmac
import secrets
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from urllib.parse import unquote

from .roster import Roster
from .topics import (
    FLEET,
    OPERATOR,
    ORCHESTRATOR,
    PROGRAM_NUMBERS,
    RELAY,
    TRUST_SERVICE,
    UP,
    VISITOR_NUMBERS,
    Topics,
    agent_user,
    is_operator,
    numbered,
    sensor_user,
)

_MAX_NUMBERED_RIGHTS = 40_000  # Mosquitto 2.0 stands still while it reads its ACL, for a time that grows as the square.


def new_password() -> str:
    return secrets.token_hex(24)


def fleet_password(operator_password: str, roster: Roster) -> str:
    """It follows from the roster, so a broker that accepts it has loaded the files that go with that roster."""
    return hmac.new(operator_password.encode(), roster.model_dump_json().encode(), "sha256").hexdigest()


def is_robot_user(user: str) -> bool:
    return user.startswith((agent_user(""), sensor_user("")))


@dataclass(frozen=True)
class Account:
    reads: Sequence[str]
    writes: Sequence[str]
    password: str = field(default_factory=new_password, repr=False)


def numbered_logins(accounts: Mapping[str, Account]) -> dict[str, str]:
    """Each with the sensor whose password and rights it has. In a very large fleet the later robots get none."""
    logins, rights, numbers = {}, 0, [*PROGRAM_NUMBERS, *VISITOR_NUMBERS]
    for user, account in accounts.items():
        if user.startswith(sensor_user("")):
            rights += len(numbers) * (len(account.reads) + len(account.writes))
            if rights <= _MAX_NUMBERED_RIGHTS:
                logins |= {numbered(user, number): user for number in numbers}
    return logins


def forgeable_topics(topics: Topics, user: str, stranger: str, heard: Sequence[str]) -> list[str]:
    """Topics that `user` must not write to, and that nobody else listens to, but for one value that is `heard`."""
    name = unquote(user.removeprefix(agent_user("")))
    if user != agent_user(name):
        return [topics.value(stranger)]
    values = [topic for topic in heard if topic.startswith(topics.value(""))]
    return [topics.scores(name), topics.input(name), topics.membership(name), topics.value(stranger), *values[:1]]


def open_accounts(
    mesh: str | Topics, neighbors: Mapping[str, Sequence[str]], *, sensors: bool = False
) -> dict[str, Account]:
    """An account with a fresh password for each user. `sensors` adds one for each agent's own sensor."""
    topics = Topics(mesh) if isinstance(mesh, str) else mesh
    grants = {
        ORCHESTRATOR: (
            [topics.status(None), topics.report(None), topics.trust_status, topics.inject],
            [topics.control(None), topics.trust_control, topics.reply],
        ),
        TRUST_SERVICE: ([topics.transmission(None), topics.trust_control], [topics.scores(None), topics.trust_status]),
        OPERATOR: (
            [topics.reply, topics.status(None), topics.membership(None)],
            [topics.inject, topics.membership(None)],
        ),
    }
    for name, around in neighbors.items():
        heard = [topics.value(neighbor) for neighbor in around]
        grants[agent_user(name)] = (
            [*heard, topics.scores(name), topics.control(name), topics.input(name), topics.membership(name)],
            [topics.value(name), topics.status(name), topics.transmission(name), topics.report(name)],
        )
        if sensors:
            # The wildcard keeps the ACL of a large fleet small, since each of a sensor's logins repeats these rights.
            values = [topics.value(None)] if {name, *around} >= neighbors.keys() else [*heard, topics.value(name)]
            grants[sensor_user(name)] = (values, [topics.scores(name), topics.input(name)])
    return _with_echo(topics, grants)


def field_accounts(
    topics: Topics, neighbors: Mapping[str, Sequence[str]], *, signed: bool = False
) -> dict[str, Account]:
    """Those of a field deployment. It has none for a testbed's parts, which could only be stolen."""
    accounts = open_accounts(topics, neighbors, sensors=True)
    del accounts[ORCHESTRATOR], accounts[TRUST_SERVICE]
    orders = [topics.membership(None)]
    accounts |= _with_echo(topics, {FLEET: ([topics.status(None)], orders), RELAY: (orders, orders)})
    return _with_signing(topics, accounts) if signed else accounts


def up_account(topics: Topics, *, signed: bool) -> Account:
    """It only watches."""
    accounts = _with_echo(topics, {UP: ([topics.status(None), topics.membership(None)], [])})
    return (_with_signing(topics, accounts) if signed else accounts)[UP]


def _with_signing(topics: Topics, accounts: dict[str, Account]) -> dict[str, Account]:
    for user, account in accounts.items():
        reads = [*account.reads, topics.members, topics.challenge(OPERATOR if is_operator(user) else user)]
        accounts[user] = Account(reads, [*account.writes, topics.members, topics.challenge(None)])
    return accounts


def _with_echo(topics: Topics, grants: Mapping[str, tuple[list[str], list[str]]]) -> dict[str, Account]:
    return {
        user: Account([*reads, topics.echo(user)], [*writes, topics.echo(user)])
        for user, (reads, writes) in grants.items()
    }
