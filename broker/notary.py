"""Signs what one part sends and checks what it hears, with no I/O and no clock.

A signature shows who wrote a message, and the operator's signed roster says whose key that has to be. To show that a
message is new takes more, since robots have no common clock and may lose their disks:

1. A sender draws a session at each start, and numbers its messages. Within a session, only a higher number is taken.
2. A session that the receiver does not know may be a recording. So it challenges the sender with a nonce, and the
   sender, if it is still in that session, repeats its latest message with the nonce. The session counts from there.
3. That repeated message is passed on only if it was first sent after the receiver last forgot anything. Its age, a
   duration on the sender's own clock, tells that.
4. A session that speaks again after another may have ended since, and what the receiver missed of it may be on tape.
   So it is challenged again, and its messages wait for the answer.

A nonce is the time and a keyed hash, so nothing is remembered of a challenge and no recording can crowd one out.
Rosters need no challenge: the higher revision wins, and whoever hears of a lower one publishes its own.
"""

import hmac
import math
import secrets
import struct
from collections.abc import Callable
from dataclasses import dataclass, field

from ..common.errors import InputError
from .roster import Roster
from .signing import NONCE_BYTES, SESSION_BYTES, Challenge, Envelope, Signatures, open_roster, public_key
from .topics import OPERATOR, Topics, agent_user, sensor_user

_TIME = struct.Struct(">d")
_LONGEST_ROUND_TRIP = 30
_ROSTER_PAUSE = 1
_DOUBT_AFTER = 2  # Seconds of silence. Programs that take turns faster are spared a challenge each time.
_MOST_HELD = 16
_SENSOR_SESSIONS = 32  # Each of a robot's programs has one. An agent has only its latest.


class Forged(ValueError):
    """A message is not from the part that its topic names."""


@dataclass
class _Session:
    number: int
    heard_at: float
    held: dict[int, bytes] = field(default_factory=dict)
    """By number, until it has shown again that it is alive."""


@dataclass
class _Source:
    """Who may write to one topic, and what has been taken from there."""

    user: str
    key: str
    room: int
    knows_since: float
    sessions: dict[bytes, _Session] = field(default_factory=dict)
    """The stalest first."""

    def vouches_for(self, name: bytes, now: float) -> bool:
        session = self.sessions.get(name)
        return session is not None and (name == next(reversed(self.sessions)) or now - session.heard_at < _DOUBT_AFTER)


class Notary:
    """`roster` is the signed one to start with. After each call, publish the `outbox` and empty it."""

    def __init__(
        self,
        topics: Topics,
        operator_key: str,
        own_secret: str,
        roster: bytes,
        now: float,
        random_bytes: Callable[[int], bytes] = secrets.token_bytes,
    ) -> None:
        self._topics, self._operator_key, self._own_key = topics, operator_key, public_key(own_secret)
        self._signatures = Signatures(operator_key, own_secret)
        self._session, self._nonce_key = random_bytes(SESSION_BYTES), random_bytes(32)
        self._sent: dict[str, tuple[int, bytes, float]] = {}
        self._sources: dict[str, _Source] = {}
        self._roster_sent_at = -math.inf
        self.outbox: list[tuple[str, bytes]] = []
        if not (first := open_roster(roster, self._signatures, operator_key)):
            raise InputError("it is damaged, or was not signed by the holder of broker.operator_key.")
        self._adopt(first, roster, now)

    @property
    def is_member(self) -> bool:
        """Whether others take what this part signs."""
        return self._own_key in {self._operator_key, *(source.key for source in self._sources.values())}

    def seal(self, topic: str, payload: bytes, now: float) -> bytes:
        number = self._sent[topic][0] + 1 if topic in self._sent else 1
        self._sent[topic] = number, payload, now
        return self._signatures.sign(topic, Envelope(self.roster.revision, self._session, number, payload).body())

    def open(self, topic: str, data: bytes, now: float) -> list[bytes]:
        """The payloads that count now: none for a repeat, or before it proves new. `Forged` changes nothing."""
        source, envelope = self._sources.get(topic), Envelope.parse(data)
        if not source or not envelope:
            raise Forged("it is not signed" if source else "no member may write there")
        known, is_alive = source.sessions.get(envelope.session), source.vouches_for(envelope.session, now)
        asked_at = self._asked_at(topic, envelope, now)
        if envelope.nonce and (is_alive or asked_at <= (known.heard_at if known else source.knows_since)):
            return []  # Another's challenge, or one that is settled.
        if known and envelope.number <= known.number:
            return []
        if not self._signatures.is_by(source.key, topic, data):
            raise Forged(f"it is not signed with the key of {source.user}")
        if not (is_alive or envelope.nonce):
            if known and len(known.held) < _MOST_HELD:
                known.held[envelope.number] = envelope.payload
            challenge = Challenge(envelope.session, self._nonce(topic, envelope.session, now), topic)
            self.outbox.append((self._topics.challenge(source.user), challenge.encode()))
            return []
        is_new = known or (envelope.age < _LONGEST_ROUND_TRIP and asked_at - envelope.age > source.knows_since)
        held = sorted(known.held.items()) if known else []
        self._note(source, envelope, now)
        return [*(payload for number, payload in held if number < envelope.number), envelope.payload] if is_new else []

    def answer(self, data: bytes, now: float) -> str | None:
        """Takes a challenge. Returns the topic, if that was for this session."""
        challenge = Challenge.parse(data)
        if not (challenge and challenge.session == self._session and challenge.topic in self._sent):
            return None
        number, payload, sent_at = self._sent[topic := challenge.topic]
        answer = Envelope(self.roster.revision, self._session, number, payload, challenge.nonce, now - sent_at)
        self.outbox.append((topic, self._signatures.sign(topic, answer.body())))
        return topic

    def take_roster(self, data: bytes, now: float) -> bool:
        """Returns whether it was a newer one."""
        if roster := open_roster(data, self._signatures, self._operator_key, after=self.roster.revision):
            self._adopt(roster, data, now)
        return roster is not None

    def _adopt(self, roster: Roster, signed: bytes, now: float) -> None:
        self.roster, self.signed_roster, topics, earlier = roster, signed, self._topics, self._sources
        self._sources = {}
        for name in roster.links:
            robot = roster.robots[name]
            for topic, user, key, room in (
                (topics.value(name), agent_user(name), robot.agent_key, 1),
                (topics.status(name), agent_user(name), robot.agent_key, 1),
                (topics.scores(name), sensor_user(name), robot.sensor_key, _SENSOR_SESSIONS),
                (topics.input(name), sensor_user(name), robot.sensor_key, _SENSOR_SESSIONS),
                (topics.control(name), OPERATOR, self._operator_key, 1),
            ):
                if key:
                    is_same = topic in earlier and earlier[topic].key == key
                    self._sources[topic] = earlier[topic] if is_same else _Source(user, key, room, now)

    def _note(self, source: _Source, envelope: Envelope, now: float) -> None:
        sessions = source.sessions
        sessions.pop(envelope.session, None)
        if len(sessions) >= source.room:
            source.knows_since = sessions.pop(next(iter(sessions))).heard_at
        sessions[envelope.session] = _Session(envelope.number, now)
        if envelope.revision < self.roster.revision and now - self._roster_sent_at >= _ROSTER_PAUSE:
            self._roster_sent_at = now
            self.outbox.append((self._topics.members, self.signed_roster))

    def _nonce(self, topic: str, session: bytes, time: float) -> bytes:
        stamp = _TIME.pack(time)
        return (stamp + hmac.digest(self._nonce_key, stamp + session + topic.encode(), "sha256"))[:NONCE_BYTES]

    def _asked_at(self, topic: str, envelope: Envelope, now: float) -> float:
        """Minus infinity unless it answers a recent challenge of ours."""
        if envelope.nonce:
            [time] = _TIME.unpack_from(envelope.nonce)
            is_recent = now - _LONGEST_ROUND_TRIP < time <= now
            if is_recent and hmac.compare_digest(envelope.nonce, self._nonce(topic, envelope.session, time)):
                return time
        return -math.inf
