"""How a part gets onto a broker, and finds out what kind of broker it is.

MQTT 3.1.1 has almost no way to say no. What is denied is dropped in silence or makes the broker hang up, as does a
feature that it lacks. So each thing is tried, on every connection, since another broker may answer next time:

1. Log in with the will. If that fails, log in without it, to tell a bad login from a will that is not wanted.
2. Send an echo, to see that the broker allows what it should.
3. Send forgeries to ourselves, to see that it denies what it should. Once, also try false logins.
4. Subscribe.

A hang-up in the last two steps leads to another connection, which leaves out what is known to be denied.
"""

import asyncio
import logging
import secrets
from collections.abc import Callable, Sequence
from contextlib import suppress

from .access import forgeable_topics, is_robot_user, new_password
from .connection import Connection, Will
from .denials import Denials
from .dialer import Dialer
from .endpoint import Endpoint
from .errors import BrokerError, HungUp, LoginRefused, Refused
from .stream import OnMessage
from .subscriptions import Subscriptions
from .topics import agent_user

_FALSE_LOGIN_SECONDS = 3  # Some brokers delay that answer, to slow down guessing.


class Admission:
    """`retains` says whether the part is going to send retained messages. `subscriptions` shares the `denials`."""

    def __init__(
        self,
        endpoint: Endpoint,
        part: str,
        address: tuple[str, int],
        will: Will | None,
        subscriptions: Subscriptions,
        denials: Denials,
        log: logging.Logger,
        *,
        retains: bool,
    ) -> None:
        self._endpoint = endpoint
        self._part = part
        self._dialer = Dialer(part, address)
        self._will = will
        self._subscriptions = subscriptions
        self._denials = denials
        self._log = log
        self._echo = endpoint.topics.echo(part)
        self._broker = f"the broker at {endpoint.address}"
        self._warned: set[str] = set()
        only_password = endpoint.password and not endpoint.cert_file and "?" not in endpoint.url  # That may be a token.
        tries_false_logins = part.startswith(agent_user("")) and only_password and not endpoint.allow_open
        self._false_logins = [{"password": new_password()}, {"username": None}] if tries_false_logins else []
        self._on_login: Callable[[], None] = lambda: None
        self._stranger = f"check-{secrets.token_hex(8)}"
        self.may_retain = endpoint.retain is not False
        self._wants_retained = retains and self.may_retain

    async def enter(self, on_message: OnMessage, on_login: Callable[[], None]) -> Connection:
        """`on_login` is called whenever the broker accepts the login, which is not yet the end."""
        endpoint, denials, self._on_login = self._endpoint, self._denials, on_login
        # Only where an open broker is refused anyway, since there the neighbor would get the blame.
        heard = self._subscriptions.required if endpoint.allow_open is False else ()
        forgeable = [] if endpoint.allow_open else forgeable_topics(endpoint.topics, self._part, self._stranger, heard)
        await self._try_false_logins(forgeable)
        denials.doubt_one_of(forgeable)
        connection = await self._log_in()
        while True:
            with suppress(HungUp), self._dialer.using(connection):
                await self._check_access(connection, forgeable)
                connection.deliver_to(on_message)
                if denied := await self._subscriptions.request(connection):
                    raise self._no_access(denied)
                denials.settle()
                return connection
            connection = await self._try(self._will, retains=self._wants_retained and self.may_retain)

    async def _try_false_logins(self, forgeable: Sequence[str]) -> None:
        """Each is tried until it has an answer, and no more, since failed logins can get an account locked."""
        while self._false_logins:
            was_paced, endpoint = self._dialer.paced, self._endpoint.model_copy(update=self._false_logins[0])
            async with self._dialer.dial(endpoint) as connection:
                try:
                    async with asyncio.timeout(_FALSE_LOGIN_SECONDS):
                        evidence = await self._abuse(connection, forgeable, anonymous=endpoint.username is None)
                except OSError as error:
                    if isinstance(error, BrokerError) and not isinstance(error, Refused) and not was_paced:
                        raise  # It may only have come too soon.
                    evidence = None
                connection.stream.abort()
            if evidence:
                self._found_open(evidence)
            del self._false_logins[: None if evidence else 1]

    async def _abuse(self, connection: Connection, forgeable: Sequence[str], *, anonymous: bool) -> str | None:
        """What a false login can do that it should not."""
        await connection.log_in()
        if not anonymous:
            return "it accepts a wrong password"
        with suppress(HungUp):
            if not await connection.subscribe([self._echo]) and (forged := await self._forge(connection, forgeable)):
                return f"it lets anonymous clients write to {forged}"
        return None

    async def _check_access(self, connection: Connection, forgeable: Sequence[str]) -> None:
        """The first forgery goes alone, so that a hang-up on it is no waste. If there is none, the rest go together."""
        denials, tried = self._denials, set[str]()
        while waiting := [
            topic
            for topic in forgeable
            if not (topic in tried or denials.denies("read", topic) or denials.denies("write", topic))
        ]:
            topics = denials.next_to_ask(waiting)[: None if tried else 1]
            if forged := await self._forge(connection, topics, denials):
                self._found_open(f"it lets {self._who} write to {forged}")
            denials.answered(topics)
            tried.update(topics)

    async def _forge(self, connection: Connection, topics: Sequence[str], denials: Denials | None = None) -> str | None:
        """The first of these topics on which a message of ours comes back. `denials` takes note of a hang-up."""
        forgery, arrived = f'{{"scores":{{}},"check":"{secrets.token_hex(8)}"}}'.encode(), list[str]()
        denials = denials or Denials()

        def note(topic: bytes, payload: bytes, retained: bool) -> None:
            arrived.extend([topic.decode()] * (payload == forgery))

        with denials.asking("read", topics):
            denied = await connection.subscribe(topics)
        with denials.asking("write", readable := [topic for topic in topics if topic not in denied]):
            for topic in readable:
                connection.publish(topic, forgery)
            for _ in range(2):  # Only the messages of one topic have to stay in order.
                await connection.echo(self._echo, note)
        for topic in readable:
            connection.unsubscribe(topic)
        return next((topic for topic in topics if topic in arrived), None)

    async def _log_in(self) -> Connection:
        try:
            return await self._try(self._will, retains=self._wants_retained)
        except (HungUp, LoginRefused):
            if not self._will and not self._wants_retained:
                raise
        if self._wants_retained and not self.may_retain:  # As on the last connection.
            with suppress(HungUp, LoginRefused):
                return await self._try(self._will, retains=False)
        await (await self._try(None, retains=False)).close()
        for retains in dict.fromkeys([self._wants_retained, False]):  # The first again, which may have been chance.
            with suppress(HungUp, LoginRefused):
                connection = await self._try(self._will, retains=retains)
                if retains != self._wants_retained:
                    self._warn_once(
                        "retained",
                        f"{self._broker} takes no retained messages, so none are sent. A robot that is off has no "
                        "status there, and misses the fleet's orders. Set broker.retain = false to accept that.",
                    )
                return connection
        if self._will:
            raise HungUp(f"it does not take a last will on {self._will.topic}; check its ACL, and that it allows wills")
        raise HungUp("it hangs up on some logins")

    async def _try(self, will: Will | None, *, retains: bool) -> Connection:
        async with self._dialer.dial(self._endpoint) as connection:
            try:
                await connection.log_in(will and will._replace(retain=will.retain and retains))
            except LoginRefused as error:
                raise self._explained(error) from None
            self._on_login()
            try:
                await self._hear_echo(connection, retains=retains)
            except HungUp as error:
                raise HungUp(f"{error}. {self._about_dots()}" if "." in self._echo else str(error)) from None
        if self._wants_retained:
            self.may_retain = retains
        return connection

    async def _hear_echo(self, connection: Connection, *, retains: bool) -> None:
        if await connection.subscribe([self._echo]):
            raise self._no_access([self._echo])
        if retains:
            connection.publish(self._echo, b"", retain=True)  # An empty one leaves nothing behind.
        try:
            arrived_on = await connection.echo(self._echo)
        except TimeoutError:
            raise self._no_access([]) from None
        if arrived_on != self._echo:  # RabbitMQ makes a slash of each dot.
            raise self._no_access([self._echo])

    def _explained(self, refusal: LoginRefused) -> LoginRefused:
        """A broker tells a login that it has dropped no more than one that it never had."""
        if not is_robot_user(self._endpoint.username or ""):
            return refusal
        return LoginRefused(
            f"{refusal} This robot was removed from the fleet, or it has a new password that is not in these files, "
            "or they are those of another deployment."
        )

    @property
    def _who(self) -> str:
        return "this client" if self._endpoint.username is None else f"user {self._endpoint.username!r}"

    def _no_access(self, denied: Sequence[str]) -> Refused:
        check = "the name, broker.mesh, broker.topic_prefix and the broker's ACL"
        if denied and all("." in topic for topic in denied):
            return Refused(
                f"{self._broker} refuses the topic {denied[0]}. {self._about_dots()}. Otherwise check {check}."
            )
        refusal, hint = (f": it refuses the topic {denied[0]}", self._subscriptions.hint()) if denied else ("", "")
        return Refused(
            f"{self._broker} does not let {self._who} act as {self._part} in mesh {self._endpoint.mesh!r}{refusal}. "
            f"Check {check}.{hint}"
        )

    def _about_dots(self) -> str:
        in_prefix = "." in (self._endpoint.topic_prefix or "")
        remedy = "choose a broker.topic_prefix without one" if in_prefix else "set broker.escape_dots = true"
        return f"Some brokers, such as RabbitMQ and NATS 2.9, allow no dot in a topic: {remedy} on every part"

    def _found_open(self, evidence: str) -> None:
        text = (
            f"{self._broker} is open: {evidence}, so anyone there can forge values and scores. It may be another "
            "broker than you meant, such as the one that a Mosquitto package starts on port 1883. "
            "To use it all the same, set broker.allow_open = true."
        )
        if self._endpoint.allow_open is False:
            raise Refused(text)
        self._warn_once("open", text)

    def _warn_once(self, kind: str, text: str) -> None:
        if kind not in self._warned:
            self._warned.add(kind)
            self._log.warning("%s", text)
