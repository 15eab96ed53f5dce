"""A connection to an MQTT broker that mends itself, and gives up when it is refused."""

import asyncio
import logging
import secrets
import socket
import ssl
from collections.abc import Awaitable, Callable
from contextlib import AbstractAsyncContextManager, nullcontext
from typing import Any

import aiomqtt

from drivers.errors import EcgError
from drivers.transports.mqtt_broker import PASSWORD_VARIABLE, Broker

log = logging.getLogger(__name__)

FIRST_RETRY_S = 0.25
LAST_RETRY_S = 2.0
CONNECT_TIMEOUT_S = 5.0
# A frozen broker is noticed within twice this.
KEEPALIVE_S = 5
# A refusal that may be a passing fault is believed when it comes this many times in a row.
REFUSALS = 3
# Messages handled together cost half as much, so after a read the next ones are left to gather.
GATHER_S = 0.01
READ_BATCH = 64
_LOGIN_CODES = (4, 5, 134, 135)

OnMessage = Callable[[str, bytes], None]


class Client(aiomqtt.Client):
    """One attempt at a connection. aiomqtt's own client cannot safely be entered twice.

    The overrides supply what aiomqtt 2 lacks: notice of a lost link, a way to drop a frozen one,
    and cheap delivery of many small messages.
    """

    def __init__(self, broker: Broker, on_message: OnMessage | None, **options: Any) -> None:
        super().__init__(
            broker.host,
            broker.port,
            username=broker.username,
            password=broker.password,
            tls_context=broker.tls,
            identifier="ecgstream" + secrets.token_hex(7),
            timeout=CONNECT_TIMEOUT_S,
            # Callers bound what they have in flight themselves.
            max_inflight_messages=0,
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
            **options,
        )
        self._client.disable_logger()
        # paho's dispatch leaves a reference cycle for each message, and collecting them is a pause.
        self._client._handle_on_message = self._receive  # type: ignore[method-assign]
        self.lost: asyncio.Future[None] = self._loop.create_future()
        self._deliver = on_message
        self._hung_up = False
        self._messages_read = 0

    @property
    def _pending_calls(self) -> Any:
        """aiomqtt walks through these twice for each message, only to warn of their number."""
        return ()

    async def connect(self) -> None:
        await self.__aenter__()
        if self._deliver and (sock := self._client.socket()):
            self._listen(sock)

    def _listen(self, sock: Any) -> None:
        if sock.fileno() >= 0:
            self._loop.add_reader(sock.fileno(), self._read_batch, sock)

    def _read_batch(self, sock: Any) -> None:
        """Read what is waiting. aiomqtt takes a turn of the event loop for each message."""
        self._messages_read = 0
        while True:
            before = self._messages_read
            self._client.loop_read()
            # Bytes that TLS has already decrypted would not wake the loop again.
            decrypted = isinstance(sock, ssl.SSLSocket) and sock.pending()
            if not (decrypted or before < self._messages_read < READ_BATCH):
                break
        if 0 < self._messages_read < READ_BATCH and sock.fileno() >= 0:
            self._loop.remove_reader(sock.fileno())
            self._loop.call_later(GATHER_S, self._listen, sock)

    def hang_up(self, *, say_goodbye: bool) -> None:
        """Close at once. Without a goodbye the broker publishes the will."""
        self._hung_up = True
        if self._client.is_connected() and say_goodbye:
            self._client.disconnect()
            self._client.loop_write()
        self._client._sock_close()
        # Reading a failure keeps asyncio from logging it as forgotten.
        for future in (self._connected, self._disconnected):
            if future.done() and not future.cancelled():
                future.exception()

    def _receive(self, message: Any) -> None:
        self._messages_read += 1
        # A retained message is old news.
        if self._deliver and not message.retain:
            self._deliver(message.topic, message.payload)

    def _on_disconnect(self, *arguments: Any, **keywords: Any) -> None:
        if not self.lost.done():
            self.lost.set_result(None)

    def _on_socket_register_write(self, client: Any, userdata: Any, sock: Any) -> None:
        def write() -> None:
            # The socket may have closed, or been given up, since this was asked for.
            if self._hung_up:
                client._sock_close()
            client.loop_write()
            if client.want_write() and sock.fileno() >= 0:
                self._loop.add_writer(sock.fileno(), client.loop_write)

        self._loop.call_soon_threadsafe(write)


class Connection:
    def __init__(
        self,
        broker: Broker,
        *,
        meanwhile: str | None,
        keepalive_s: int | None = None,
        will: aiomqtt.Will | None = None,
        on_message: OnMessage | None = None,
        turn: Callable[[], AbstractAsyncContextManager[Any]] = nullcontext,
    ) -> None:
        """`meanwhile` ends the notice of an outage; with None there is no notice.

        Each attempt to connect is made inside `turn()`.
        """
        self.broker = broker
        self.connected = False
        self.outages = 0
        # Set when the first attempt has succeeded or failed.
        self.tried = asyncio.Event()
        self._meanwhile = meanwhile
        self._will = will
        self._turn = turn
        self._make_client = lambda: Client(
            broker, on_message, keepalive=keepalive_s or KEEPALIVE_S, will=will
        )
        self._accepted_before = False
        self._failures = 0
        self._refusals = 0

    async def run(self, use: Callable[[Client], Awaitable[None]]) -> None:
        """Call `use` on each new connection until it returns. Raises `EcgError` if refused.

        `use` is cancelled when the link is lost.
        """
        while True:
            client = self._make_client()
            work = asyncio.create_task(self._connect_and_use(client, use))
            finished = False
            try:
                await asyncio.wait([work, client.lost], return_when=asyncio.FIRST_COMPLETED)
                error = work.exception() if work.done() else None
                finished = work.done() and error is None
            finally:
                was_connected, self.connected = self.connected, False
                work.cancel()
                client.hang_up(say_goodbye=finished or self._will is None)
                await asyncio.gather(work, return_exceptions=True)
            if finished:
                return
            if error and not isinstance(error, aiomqtt.MqttError):
                raise error
            self._note_failure(error, was_connected)
            await asyncio.sleep(min(FIRST_RETRY_S * 2 ** min(self._failures - 1, 8), LAST_RETRY_S))

    async def _connect_and_use(
        self, client: Client, use: Callable[[Client], Awaitable[None]]
    ) -> None:
        async with self._turn():
            await client.connect()
        if self._failures and self._meanwhile:
            log.info("Connected to the broker at %s.", self.broker)
        self.connected = self._accepted_before = True
        self._failures = self._refusals = 0
        self.tried.set()
        await use(client)

    def _note_failure(self, error: BaseException | None, was_connected: bool) -> None:
        refusal = None if was_connected else self._refusal(error)
        self._refusals = self._refusals + 1 if refusal else 0
        if refusal and (self._refusals >= REFUSALS or (error and not self._accepted_before)):
            raise EcgError(refusal)
        if not self._failures:
            self.outages += 1
            if self._meanwhile and was_connected:
                log.warning("Lost the broker at %s. %s", self.broker, self._meanwhile)
            elif self._meanwhile and not refusal:
                log.warning(
                    "Cannot reach the broker at %s (%s). Check that it runs there, and whether it "
                    "expects mqtt:// or mqtts://. %s",
                    self.broker,
                    _reason(error),
                    self._meanwhile,
                )
        self._failures += 1
        if not refusal:
            self.tried.set()

    def _refusal(self, error: BaseException | None) -> str | None:
        """What to tell the user, if trying again cannot help."""
        broker = f"The broker at {self.broker}"
        cause = error.__context__ if error else None
        if isinstance(cause, ssl.SSLCertVerificationError):
            return (
                f"{broker} has a certificate that cannot be trusted: {cause.verify_message}. "
                "Give its CA with --mqtt-ca, and use the host name that the certificate has."
            )
        if isinstance(error, aiomqtt.MqttCodeError) and error.rc in _LOGIN_CODES:
            who = repr(self.broker.username) if self.broker.username else "an anonymous client"
            return (
                f"{broker} refused the login of {who}. Put the user name in the address, "
                f"as in mqtt://USER@HOST, and the password in {PASSWORD_VARIABLE}."
            )
        # TLS 1.3 rejects a client's certificate after the handshake, by hanging up.
        hung_up = self.broker.tls and error is None and not self._accepted_before
        if hung_up or (isinstance(cause, ssl.SSLError) and "ALERT" in (cause.reason or "")):
            return (
                f"{broker} refused the TLS connection. If it asks for a client certificate, "
                "give one that it trusts with --mqtt-cert and --mqtt-key."
            )
        return None


def _reason(error: BaseException | None) -> str:
    if error is None:
        return "it hung up"
    return (getattr(error.__context__, "strerror", None) or str(error)).lower()
