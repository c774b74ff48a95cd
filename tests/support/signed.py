"""Keys and rosters for a signed fleet."""

import hashlib

from trustmesh.broker import Endpoint
from trustmesh.broker.notary import Notary
from trustmesh.broker.roster import Robot, Roster
from trustmesh.broker.signing import public_key, sign_roster
from trustmesh.broker.topics import Topics

TOPICS = Topics("default")


def secret(user):
    return hashlib.sha256(user.encode()).hexdigest()


OPERATOR_KEY = public_key(secret("operator"))


def roster(links, revision=1, removed=(), signer="operator", **keys):
    """`keys` gives an agent the key of another user."""
    robots = {
        name: Robot(
            folder=name,
            revision=revision,
            neighbors=[other for other in around if not {name, other} & set(removed)],
            removed=name in removed,
            agent_key=public_key(secret(keys.get(name, f"agent-{name}"))),
            sensor_key=public_key(secret(f"sensor-{name}")),
        )
        for name, around in links.items()
    }
    return sign_roster(Roster(format_version=2, revision=revision, robots=robots), secret(signer))


class OneAtATime(Notary):
    def open(self, topic, data, now):
        """The payload or None, and a list only if there are several."""
        payloads = super().open(topic, data, now)
        return payloads if payloads[1:] else next(iter(payloads), None)


def notary(user, signed_roster, now=0, **options):
    return OneAtATime(TOPICS, OPERATOR_KEY, secret(user), signed_roster, now, **options)


def endpoint(user, file, **where):
    return Endpoint(signing_key=secret(user), operator_key=OPERATOR_KEY, members_file=str(file), **where)
