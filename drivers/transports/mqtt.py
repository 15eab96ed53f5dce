"""A connection to an MQTT broker that mends itself, and gives up when it is refused."""

import asyncio
import logging
import ssl
import time
from collections.abc import Awaitable, Callable
from contextlib import AbstractAsyncContextManager, nullcontext
from typing import Any, NamedTuple

import aiomqtt
from aiomqtt import ProtocolVersion

from drivers.errors import EcgError
from drivers.transports.mqtt_broker import PASSWORD_VARIABLE, Broker
from drivers.transports.mqtt_client import CONNECT_TIMEOUT_S, Client
from drivers.transports.mqtt_wire import tls_alert

log = logging.getLogger(__name__)

FIRST_RETRY_S = 0.25
LAST_RETRY_S = 2.0
# The wait before a retry keeps growing until a connection has lasted this long.
STEADY_S = 2.0
# A frozen broker is noticed within twice this.
KEEPALIVE_S = 5
# A refusal that may be a passing fault is believed when it comes this many times in a row.
REFUSALS = 3
# Some older brokers misread MQTT 5 and wait for more. One that is slow merely gets 3.1.1.
FIRST_V5_ANSWER_S = 2.0
_LOGIN_CODES = (4, 5, 134, 135)
_BAD_IDENTIFIER = 133
# Unspecified, malformed, protocol error and unsupported version: how an older broker takes MQTT 5.
_VERSION_CODES = (1, 128, 129, 130, 132)
_CERTIFICATE_ALERTS = ("CERTIFICATE", "UNKNOWN_CA", "HANDSHAKE_FAILURE", "DENIED", "DECRYPT")

Use = Callable[[Client], Awaitable[None]]


class _Failure(NamedTuple):
    client: Client
    # None if the broker hung up.
    error: BaseException | None
    # None if it never connected.
    lasted_s: float | None


class Connection:
    def __init__(
        self,
        broker: Broker,
        *,
        meanwhile: str | None,
        role: str = "",
        options: Callable[[], dict[str, Any]] = dict,
        prepare: Callable[[Client], None] = lambda client: None,
        turn: Callable[[], AbstractAsyncContextManager[Any]] = nullcontext,
    ) -> None:
        """`meanwhile` ends the notice of an outage; with None there is no notice.

        `role` follows the broker's `client_id` in this connection's own. Each attempt is made with
        the keywords of `Client` that `options()` gives, inside `turn()`, and `prepare` sees the
        client before it connects. Unless the keywords name a `version`, MQTT 5 is tried first.
        """
        self.broker = broker
        self.connected = False
        self.outages = 0
        # Set when the first attempt has succeeded or failed.
        self.tried = asyncio.Event()
        # Whether the broker ended the last connection, and yet was there for the next attempt.
        self.was_hung_up_on = False
        # Set this while doing what may make the broker hang up, which is then no outage.
        self.provoking = False
        self._meanwhile = meanwhile
        self._identifier = broker.client_id and "-".join(filter(None, (broker.client_id, role)))
        self._options = options
        self._prepare = prepare
        self._turn = turn
        self._accepted_before = self._spoke_v5 = self._told = False
        self._failures = self._refusals = 0

    async def run(self, use: Use) -> None:
        """Call `use` on each new connection until it returns. Raises `EcgError` if refused.

        `use` is cancelled when the link is lost.
        """
        while True:
            failure = await self._attempt(use, ProtocolVersion.V5)
            if failure and self._may_be_older(failure):
                failure = await self._attempt(use, ProtocolVersion.V311)
            if failure is None:
                return
            self._note(failure)
            await asyncio.sleep(min(FIRST_RETRY_S * 2 ** min(self._failures - 1, 8), LAST_RETRY_S))

    async def _attempt(self, use: Use, version: ProtocolVersion) -> _Failure | None:
        client = work = None
        options: dict[str, Any] = {}
        connected_at, finished = None, False
        try:
            async with self._turn():
                options = {"version": version, "keepalive": KEEPALIVE_S} | self._options()
                client = Client(self.broker, None, identifier=self._identifier, **options)
                self._prepare(client)
                if version == ProtocolVersion.V5 and not self._sure_of_version:
                    client.timeout = FIRST_V5_ANSWER_S
                work = asyncio.ensure_future(client.connect())
                await asyncio.wait([work, client.lost], return_when=asyncio.FIRST_COMPLETED)
            if work.done() and not work.exception() and not client.lost.done():
                connected_at = time.monotonic()
                self._note_success(client)
                work = asyncio.ensure_future(use(client))
                await asyncio.wait([work, client.lost], return_when=asyncio.FIRST_COMPLETED)
            error = (work.exception() if work.done() else None) or client.refusal
            finished = connected_at is not None and work.done() and error is None
        finally:
            self.connected = False
            if client and work:
                work.cancel()
                client.hang_up(say_goodbye=finished or "will" not in options)
                await asyncio.gather(work, return_exceptions=True)
        if error and not isinstance(error, aiomqtt.MqttError):
            raise error
        lasted_s = connected_at and time.monotonic() - connected_at
        return None if finished else _Failure(client, error, lasted_s)

    @property
    def _sure_of_version(self) -> bool:
        return self._spoke_v5 or "version" in self._options()

    def _may_be_older(self, failure: _Failure) -> bool:
        client, error, lasted_s = failure
        if lasted_s is not None or client.tls_alert or "version" in self._options():
            return False
        if isinstance(error, aiomqtt.MqttCodeError):
            return error.rc in _VERSION_CODES
        unanswered = error and client.reached and not self._spoke_v5
        return error is None or bool(unanswered)

    def _note_success(self, client: Client) -> None:
        client.timeout = CONNECT_TIMEOUT_S
        self._spoke_v5 |= client.version == ProtocolVersion.V5
        if self._told:
            log.info("Connected to the broker at %s.", self.broker)
        self.connected = self._accepted_before = True
        self.provoking = self._told = False
        self._refusals = 0
        self.tried.set()

    def _note(self, failure: _Failure) -> None:
        client, error, lasted_s = failure
        was_connected = lasted_s is not None
        refusal = None if was_connected else self._refusal(client, error)
        self._refusals = self._refusals + 1 if refusal else 0
        if refusal and (self._refusals >= REFUSALS or not self._accepted_before):
            raise EcgError(refusal)
        self.was_hung_up_on = was_connected and not client.fell_silent
        provoked = self.provoking and self.was_hung_up_on
        if provoked or (lasted_s or 0) > STEADY_S:
            self._failures = 0
        self._failures += 1
        self.outages += 1
        if not refusal:
            self.tried.set()
        if self._meanwhile and not (self._told or provoked or refusal):
            self._told = True
            log.warning("%s %s", self._outage(failure), self._meanwhile)

    def _outage(self, failure: _Failure) -> str:
        client, error, lasted_s = failure
        if lasted_s is None:
            return (
                f"Cannot reach the broker at {self.broker} ({_reason(error)}). "
                "Check that it runs there, and whether it expects TLS or WebSockets."
            )
        words = f" ({client.parting_words})" if client.parting_words else ""
        twin = f" If this goes on, check that no other client is {self._identifier!r}."
        suspicious = self._identifier and lasted_s < 2 * LAST_RETRY_S
        return f"Lost the broker at {self.broker}{words}.{twin if suspicious else ''}"

    def _refusal(self, client: Client, error: BaseException | None) -> str | None:
        """What to tell the user, if trying again cannot help."""
        broker = f"The broker at {self.broker}"
        cause = error.__context__ if error else None
        code = error.rc if isinstance(error, aiomqtt.MqttCodeError) else None
        if isinstance(cause, ssl.SSLCertVerificationError):
            return (
                f"{broker} has a certificate that cannot be trusted: {cause.verify_message}. "
                "Give its CA with --mqtt-ca, and use the host name that the certificate has."
            )
        if code in _LOGIN_CODES:
            who = repr(self.broker.username) if self.broker.username else "an anonymous client"
            return (
                f"{broker} refused the login of {who}. Put the user name in the address, "
                f"as in mqtt://USER@HOST, and the password in {PASSWORD_VARIABLE}."
            )
        if code == _BAD_IDENTIFIER:
            return (
                f"{broker} refused the client id {client.identifier!r}. "
                "Give one that it allows with --mqtt-client-id."
            )
        # Without an alert, hanging up is what a proxy does whose broker is down.
        alert = client.tls_alert or tls_alert(cause)
        if any(word in alert for word in _CERTIFICATE_ALERTS):
            return (
                f"{broker} refused the TLS connection. If it asks for a client certificate, "
                "give one that it trusts with --mqtt-cert and --mqtt-key."
            )
        return None


def _reason(error: BaseException | None) -> str:
    if error is None:
        return "it hung up"
    return (getattr(error.__context__, "strerror", None) or str(error)).lower()
