"""The bytes of a signed fleet: keys, envelopes, challenges, and the operator's list of members.

docs/reference/signing.md specifies them. Signatures are Ed25519, from libsodium.
"""

import struct
from contextlib import suppress
from typing import NamedTuple

from nacl.exceptions import CryptoError
from nacl.signing import SigningKey, VerifyKey
from pydantic import ValidationError

from ..common.errors import InputError
from .messages import MAX_PACKET_BYTES
from .roster import Roster

SESSION_BYTES, NONCE_BYTES = 8, 24

_MESSAGE, _ANSWER, _CHALLENGE, _MEMBERS = range(1, 5)
_HEADER = struct.Struct(f">BI{SESSION_BYTES}sQ")
_PROOF = struct.Struct(f">{NONCE_BYTES}sI")
_QUESTION = struct.Struct(f">B{SESSION_BYTES}s{NONCE_BYTES}s")
_EDITION = struct.Struct(">BI")
_SIGNATURE_BYTES = 64
_DOMAIN = b"trustmesh signed 1\0"
_MAX_MEMBERS_BYTES = MAX_PACKET_BYTES - 1024


def new_key() -> str:
    return bytes(SigningKey.generate()).hex()


def public_key(secret: str) -> str:
    return bytes(SigningKey(bytes.fromhex(secret)).verify_key).hex()


class Signatures:
    """Each covers the fleet and the topic, so that a message is good nowhere else."""

    def __init__(self, operator_key: str, own_secret: str) -> None:
        self._prefix = _DOMAIN + bytes.fromhex(operator_key)
        self._own = SigningKey(bytes.fromhex(own_secret))

    def sign(self, topic: str, body: bytes) -> bytes:
        return body + self._own.sign(self._covered(topic, body)).signature

    def is_by(self, key: str, topic: str, data: bytes) -> bool:
        body, signature = data[:-_SIGNATURE_BYTES], data[-_SIGNATURE_BYTES:]
        try:
            VerifyKey(bytes.fromhex(key)).verify(self._covered(topic, body), signature)
        except (CryptoError, ValueError):
            return False
        return True

    def _covered(self, topic: str, body: bytes) -> bytes:
        return b"".join((self._prefix, topic.encode(), b"\0", body))  # MQTT allows no zero in a topic.


class Envelope(NamedTuple):
    """With a `nonce`, it answers a challenge by repeating the sender's latest message, which is `age` seconds old."""

    revision: int
    session: bytes
    number: int
    payload: bytes
    nonce: bytes | None = None
    age: float = 0

    def body(self) -> bytes:
        header = _HEADER.pack(_ANSWER if self.nonce else _MESSAGE, self.revision, self.session, self.number)
        proof = _PROOF.pack(self.nonce, min(int(1000 * self.age) + 1, 2**32 - 1)) if self.nonce else b""
        return header + proof + self.payload

    @classmethod
    def parse(cls, data: bytes) -> "Envelope | None":
        """What any bytes claim. The signature is not looked at."""
        body = data[:-_SIGNATURE_BYTES]
        with suppress(struct.error):
            kind, revision, session, number = _HEADER.unpack_from(body)
            if kind == _MESSAGE:
                return cls(revision, session, number, body[_HEADER.size :])
            if kind == _ANSWER:
                nonce, age = _PROOF.unpack_from(body, _HEADER.size)
                return cls(revision, session, number, body[_HEADER.size + _PROOF.size :], nonce, age / 1000)
        return None


class Challenge(NamedTuple):
    """Asks the sender on a topic to show that its session is alive. Anyone may ask, so it needs no signature."""

    session: bytes
    nonce: bytes
    topic: str

    def encode(self) -> bytes:
        return _QUESTION.pack(_CHALLENGE, self.session, self.nonce) + self.topic.encode()

    @classmethod
    def parse(cls, data: bytes) -> "Challenge | None":
        with suppress(struct.error, UnicodeDecodeError):
            kind, session, nonce = _QUESTION.unpack_from(data)
            return cls(session, nonce, data[_QUESTION.size :].decode()) if kind == _CHALLENGE else None
        return None


def sign_roster(roster: Roster, operator_secret: str) -> bytes:
    """It names no topic, since it is also a file."""
    body = _EDITION.pack(_MEMBERS, roster.revision) + roster.model_dump_json().encode()
    if len(body) > _MAX_MEMBERS_BYTES:
        raise InputError("a signed fleet's list of members and links has to fit into 1 MiB. Use fewer links.")
    return Signatures(public_key(operator_secret), operator_secret).sign("", body)


def open_roster(data: bytes, signatures: Signatures, operator_key: str, after: int = 0) -> Roster | None:
    """None unless the operator has signed it, and its revision comes `after` that one."""
    with suppress(struct.error, ValidationError):
        kind, revision = _EDITION.unpack_from(data)
        if kind == _MEMBERS and revision > after and signatures.is_by(operator_key, "", data):
            return Roster.model_validate_json(data[_EDITION.size : -_SIGNATURE_BYTES], extra="ignore")
    return None
