"""Who may read and write what.

Malicious agents hold valid credentials, so this table is what keeps one from speaking as a neighbor,
forging a score, or learning more than the paper lets it know.
"""

import secrets
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from .topics import OPERATOR, ORCHESTRATOR, TRUST_SERVICE, Topics, agent_user, sensor_user


@dataclass(frozen=True)
class Account:
    reads: Sequence[str]
    writes: Sequence[str]
    password: str = field(default_factory=lambda: secrets.token_hex(24), repr=False)


def open_accounts(mesh: str, neighbors: Mapping[str, Sequence[str]], *, sensors: bool = False) -> dict[str, Account]:
    """An account with a fresh password for each user. `sensors` adds one for each agent's own sensor."""
    topics = Topics(mesh)
    grants = {
        ORCHESTRATOR: (
            [topics.status(None), topics.report(None), topics.trust_status, topics.inject],
            [topics.control(None), topics.trust_control, topics.reply],
        ),
        TRUST_SERVICE: ([topics.transmission(None), topics.trust_control], [topics.scores(None), topics.trust_status]),
        OPERATOR: ([topics.reply, topics.status(None)], [topics.inject, topics.membership(None)]),
    }
    for name, around in neighbors.items():
        heard = [topics.value(neighbor) for neighbor in around]
        grants[agent_user(name)] = (
            [*heard, topics.scores(name), topics.control(name), topics.input(name), topics.membership(name)],
            [topics.value(name), topics.status(name), topics.transmission(name), topics.report(name)],
        )
        if sensors:
            grants[sensor_user(name)] = ([*heard, topics.value(name)], [topics.scores(name), topics.input(name)])
    return {
        user: Account([*reads, topics.echo(user)], [*writes, topics.echo(user)])
        for user, (reads, writes) in grants.items()
    }
