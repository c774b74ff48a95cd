"""A signed fleet's open broker, on which a stranger forges, alters and replays what it hears."""

from functools import cached_property, partial

from ...broker.notary import Forged, Notary
from ...broker.roster import Robot, Roster
from ...broker.signing import Envelope, Signatures, public_key, sign_roster
from ...broker.topics import Topics
from .net import Carrier, Deliver, Packet
from .plan import Plan

_TOPICS = Topics("stress")
_RECORDINGS = 500
_TRICKS_PER_PERIOD = 3


def dishonest_broker(plan: Plan) -> str:
    broker = plan.fleet.net.carrier = OpenBroker(plan)
    plan.at(plan.period, "a stranger forges, alters and replays from now on", broker.meddle)
    return "the fleet is signed, and a stranger on its broker forges, alters and replays"


class OpenBroker(Carrier):
    """Each member has a real `Notary`, which is new at each of its starts."""

    def __init__(self, plan: Plan) -> None:
        self._fleet, self._dice, self._period = plan.fleet, plan.dice, plan.period
        self._operator = self._new_key()
        self._notaries: dict[str, Notary] = {}
        self._latest: dict[str, Packet] = {}
        self._recordings: list[tuple[Packet, Deliver]] = []
        self._taken: set[tuple[str, str, bytes, int]] = set()

    def restart(self, name: str) -> None:
        self._notaries.pop(name, None)

    def wrap(self, packet: Packet) -> Packet:
        self._latest[sender := packet.sender] = packet
        return packet._replace(sealed=self._notary(sender).seal(_TOPICS.value(sender), packet.payload, self._now))

    def towards(self, receiver: str, deliver: Deliver) -> Deliver:
        return partial(self._overhear, partial(self._receive, receiver, deliver))

    def meddle(self) -> None:
        dice = self._dice
        for packet, receive in dice.choices(self._recordings, k=_TRICKS_PER_PERIOD) if self._recordings else ():
            sealed, other = bytearray(packet.sealed), dice.choice(self._recordings)[0]
            sealed[dice.randrange(len(sealed))] ^= 1 << dice.randrange(8)
            envelope = Envelope.parse(self._notary(packet.sender).seal("", other.payload, self._now))
            assert envelope
            forged = self._stranger.sign(_TOPICS.value(packet.sender), envelope._replace(number=2**60).body())
            trick = dice.choice([packet.sealed, packet.sealed, bytes(sealed), forged, other.sealed, other.payload])
            if trick == packet.sealed:
                receive(packet)
            elif trick != other.sealed or other.sender != packet.sender:
                receive(packet._replace(sealed=trick, payload=b""))
        self._fleet.clock.at(self._now + self._period, self.meddle)

    @property
    def _now(self) -> float:
        return self._fleet.clock.now

    @cached_property
    def _keys(self) -> dict[str, str]:
        """Once the fleet runs, and so has all of its members."""
        robots = self._fleet.robots
        names = {*robots, *(name for robot in robots.values() for name in robot.config.neighbors)}
        return {name: self._new_key() for name in sorted(names)}

    @cached_property
    def _roster(self) -> bytes:
        robots = {name: Robot(folder="any", agent_key=public_key(key)) for name, key in self._keys.items()}
        return sign_roster(Roster(robots=robots), self._operator)

    @cached_property
    def _stranger(self) -> Signatures:
        return Signatures(public_key(self._operator), self._new_key())

    def _new_key(self) -> str:
        return self._dice.randbytes(32).hex()

    def _notary(self, name: str) -> Notary:
        if name not in self._notaries:
            keys = public_key(self._operator), self._keys[name]
            self._notaries[name] = Notary(_TOPICS, *keys, self._roster, self._now, self._dice.randbytes)
        return self._notaries[name]

    def _overhear(self, receive: Deliver, packet: Packet) -> None:
        """It keeps old and new messages alike."""
        if len(self._recordings) < _RECORDINGS:
            self._recordings.append((packet, receive))
        elif self._dice.random() < 0.1:
            self._recordings[self._dice.randrange(_RECORDINGS)] = packet, receive
        receive(packet)

    def _receive(self, receiver: str, deliver: Deliver, packet: Packet) -> None:
        robot, net, sender = self._fleet.robots.get(receiver), self._fleet.net, packet.sender
        if receiver in net.offline or (robot and not robot.machine):
            return
        notary = self._notary(receiver)
        try:
            payload = next(iter(notary.open(_TOPICS.value(sender), packet.sealed, self._now)), None)
        except Forged:
            return
        while notary.outbox:
            self._fleet.clock.at(self._now + net.latency, self._challenge, sender, notary.outbox.pop()[1])
        if payload is not None and (envelope := Envelope.parse(packet.sealed)):
            message = receiver, sender, envelope.session, envelope.number
            if payload != packet.payload or message in self._taken:
                what = "a forged message" if payload != packet.payload else "a message twice"
                self.breach = self.breach or f"{receiver!r} took {what} as that of {sender!r}"
            self._taken.add(message)
            deliver(packet)

    def _challenge(self, sender: str, challenge: bytes) -> None:
        robot, notary = self._fleet.robots.get(sender), self._notary(sender)
        if (not robot or robot.machine) and notary.answer(challenge, self._now):
            self._fleet.net.pass_on(self._latest[sender]._replace(sealed=notary.outbox.pop()[1]))
