"""One attempt at a connection to a broker. All use of aiomqtt's and paho's insides is here."""

import asyncio
import secrets
import socket
import ssl
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

import aiomqtt
from aiomqtt import ProtocolVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode

from drivers.lag import LAG
from drivers.transports.mqtt_broker import Broker
from drivers.transports.mqtt_message import Message, read_publish

CONNECT_TIMEOUT_S = 5.0
# Messages handled together cost half as much, so after a read the next ones are left to gather.
GATHER_S = 0.01
READ_BATCH = 64
_RECHECK_S = 0.1
# How many messages may await their acknowledgement. MQTT 3.1.1 cannot ask for so many, and there
# most brokers stop at the second number.
RECEIVE_WINDOW = 65_535
_USUAL_WINDOW = 20
# How long an MQTT 5 broker keeps a session whose client is away.
SESSION_S = 86_400
_KEEPALIVE_TIMEOUT = 141

OnMessage = Callable[[str, bytes], None]


class Limits(NamedTuple):
    """What a broker says that it takes. One that speaks MQTT 3.1.1 says nothing."""

    qos: int = 1
    retain: bool = True
    packet_bytes: int = 2**28
    unacknowledged: int = 65_535


class Client(aiomqtt.Client):
    """aiomqtt's own client cannot safely be entered twice, so each attempt has a new one.

    The overrides supply what aiomqtt 2 lacks: notice of a lost link and its cause, a way to drop a
    frozen one, the broker's limits and reason codes, and cheap handling of many small messages.
    """

    def __init__(
        self,
        broker: Broker,
        on_message: OnMessage | None,
        *,
        version: ProtocolVersion = ProtocolVersion.V311,
        identifier: str | None = None,
        gather: bool = False,
        keep_session: bool = False,
        **options: Any,
    ) -> None:
        if gather and version == ProtocolVersion.V5:
            wishes = options["properties"] = Properties(PacketTypes.CONNECT)
            wishes.ReceiveMaximum = RECEIVE_WINDOW
            if keep_session:
                wishes.SessionExpiryInterval, options["clean_start"] = SESSION_S, False
        elif keep_session:
            options["clean_session"] = False
        super().__init__(
            broker.host,
            broker.port,
            username=broker.username,
            password=broker.password,
            tls_context=broker.tls,
            transport="websockets" if broker.websocket_path else "tcp",
            websocket_path=broker.websocket_path,
            protocol=version,
            identifier=identifier or "ecgstream" + secrets.token_hex(7),
            timeout=CONNECT_TIMEOUT_S,
            # Callers bound what they have in flight themselves.
            max_inflight_messages=0,
            **options,
        )
        self.version = version
        self.limits = Limits()
        # Whether the socket opened, and the broker's answer if it then said no.
        self.reached = self.session_present = False
        self.refusal: aiomqtt.MqttCodeError | None = None
        self.on_message = on_message
        # If set, it gets every message in place of `on_message`, and must `acknowledge` it.
        self.intercept: Callable[[Message], None] | None = None
        # Called with the number that `send` gave, and the broker's answer.
        self.on_answer: Callable[[int, ReasonCode], None] = lambda number, answer: None
        self.lost: asyncio.Future[None] = self._loop.create_future()
        # What is known of why the link was lost: the broker's words, a TLS alert, or silence.
        self.parting_words = self.tls_alert = ""
        self.fell_silent = False
        self._gather = gather
        self._speaks_v5 = version == ProtocolVersion.V5
        self._recheck: asyncio.TimerHandle | None = None
        self._hung_up = False
        self._messages_read = self._acknowledged = 0
        self._pings: deque[Callable[[], object] | None] = deque()
        self._disconnected.add_done_callback(lambda _: self.drop())

        paho: Any = self._client
        paho.disable_logger()
        paho.manual_ack_set(True)
        # paho's own is slow, and leaves a reference cycle whose collection is a pause.
        paho._handle_publish = self._receive
        self._send_ping, paho._send_pingreq = paho._send_pingreq, self._keep_alive
        self._note_pong, paho._handle_pingresp = paho._handle_pingresp, self._pong
        if broker.tls:
            self._recv, paho._sock_recv = paho._sock_recv, self._recv_noting_alerts
            self._send, paho._sock_send = paho._sock_send, self._send_noting_alerts

    @property
    def _pending_calls(self) -> Any:
        """aiomqtt walks through these twice for each message, only to warn of their number."""
        return ()

    async def connect(self) -> None:
        await self.__aenter__()
        if sock := self._client.socket():
            # Under a WebSocket too, which aiomqtt's own option leaves out.
            getattr(sock, "_socket", sock).setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # type: ignore[union-attr]
            self._listen(sock)

    def send(self, topic: str, payload: bytes, qos: int, retain: bool = False) -> int:
        """Publish without waiting. At QoS 1, `on_answer` gets the number that this returns."""
        return self._client.publish(topic, payload, qos, retain).mid

    def acknowledge(self, number: int) -> None:
        self._client.ack(number, 1)

    def ping(self, answered: Callable[[], object]) -> None:
        """Unlike the keep-alive's pings, this one has no deadline."""
        self._pings.append(answered)
        deadline_from = self._client._ping_t
        self._send_ping()
        self._client._ping_t = deadline_from

    async def round_trip(self) -> None:
        """Return once the broker has read all that was sent, and has not hung up."""
        answered = asyncio.Event()
        self.ping(answered.set)
        await answered.wait()

    def drop(self) -> None:
        """Take the link for lost."""
        if not self.lost.done():
            self.lost.set_result(None)

    def hang_up(self, *, say_goodbye: bool) -> None:
        """Close at once. Without a goodbye the broker publishes the will."""
        self._hung_up = True
        LAG.note_read(self, more_waiting=False)
        if self._client.is_connected() and say_goodbye:
            self._client.disconnect()
            self._client.loop_write()
        self._client._sock_close()
        # Reading a failure keeps asyncio from logging it as forgotten.
        for future in (self._connected, self._disconnected):
            if future.done() and not future.cancelled():
                future.exception()

    def _listen(self, sock: Any) -> None:
        if sock.fileno() >= 0:
            self._loop.add_reader(sock.fileno(), self._read_batch, sock)

    def _read_batch(self, sock: Any) -> None:
        """Read what is waiting. aiomqtt takes a turn of the event loop for each message."""
        self._messages_read = self._acknowledged = 0
        while not self.lost.done():
            before = self._messages_read
            try:
                self._client.loop_read()
            except Exception:  # paho has no error type of its own for a packet that it cannot read
                self.drop()
            # Bytes that TLS has already decrypted would not wake the loop again.
            decrypted = sock.fileno() >= 0 and hasattr(sock, "pending") and sock.pending()
            if not (decrypted or before < self._messages_read < READ_BATCH):
                break
        if self._client.want_write():
            self._client.loop_write()
        if not self._gather:
            return
        if self._messages_read:
            # The answer to a ping waits behind these messages, which are proof enough of life.
            self._client._ping_t = 0
        held_back = not self._speaks_v5 and self._acknowledged >= _USUAL_WINDOW
        more_waiting = held_back or self._messages_read >= READ_BATCH
        LAG.note_read(self, more_waiting=more_waiting)
        if self._recheck:
            self._recheck.cancel()
        if more_waiting:
            # If that batch was the very last, nothing else would say that all has been read.
            self._recheck = self._loop.call_later(_RECHECK_S, self._read_batch, sock)
        elif self._messages_read and sock.fileno() >= 0:
            self._loop.remove_reader(sock.fileno())
            self._loop.call_later(GATHER_S, self._listen, sock)

    def _receive(self) -> int:
        packet = self._client._in_packet
        message = read_publish(packet["command"], bytes(packet["packet"]), self._speaks_v5)
        self._messages_read += 1
        self._acknowledged += message.number is not None
        if self.intercept:
            self.intercept(message)
            return 0
        # A retained message is old news.
        if self.on_message and not message.retained:
            self.on_message(message.topic, message.payload)
        if message.number is not None:
            self.acknowledge(message.number)
        return 0

    def _keep_alive(self) -> Any:
        self._pings.append(None)
        return self._send_ping()

    def _pong(self) -> Any:
        if self._pings and (answered := self._pings.popleft()):
            answered()
        return self._note_pong()

    def _recv_noting_alerts(self, size: int) -> bytes:
        """TLS 1.3 rejects a client's certificate after the handshake, and paho hides that."""
        try:
            return self._recv(size)
        except ssl.SSLError as error:
            self.tls_alert = self.tls_alert or tls_alert(error)
            raise

    def _send_noting_alerts(self, data: bytes) -> int:
        try:
            return self._send(data)
        except BlockingIOError:
            raise
        except OSError:
            with suppress(OSError):
                self._recv_noting_alerts(1)
            raise

    def _on_connect(
        self, client: Any, userdata: Any, flags: Any, reason_code: Any, properties: Any = None
    ) -> None:
        names = ("MaximumQoS", "RetainAvailable", "MaximumPacketSize", "ReceiveMaximum")
        stated = zip(names, Limits(), strict=True)
        self.limits = Limits._make(getattr(properties, name, usual) for name, usual in stated)
        self.session_present = flags.session_present
        if reason_code.is_failure:
            self.refusal = aiomqtt.MqttCodeError(reason_code)
        super()._on_connect(client, userdata, flags, reason_code, properties)

    def _on_publish(
        self, client: Any, userdata: Any, mid: int, reason_code: Any, properties: Any
    ) -> None:
        self.on_answer(mid, reason_code)

    def _on_disconnect(
        self, client: Any, userdata: Any, flags: Any, reason_code: Any, properties: Any = None
    ) -> None:
        if not self.lost.done():
            self.fell_silent = reason_code.value == _KEEPALIVE_TIMEOUT
            if flags.is_disconnect_packet_from_server and reason_code.is_failure:
                self.parting_words = str(reason_code).lower()
        self.drop()

    def _on_socket_register_write(self, client: Any, userdata: Any, sock: Any) -> None:
        self.reached = True

        def write() -> None:
            # The socket may have closed, or been given up, since this was asked for.
            if self._hung_up:
                client._sock_close()
            client.loop_write()
            if client.want_write() and sock.fileno() >= 0:
                self._loop.add_writer(sock.fileno(), client.loop_write)

        self._loop.call_soon_threadsafe(write)


def tls_alert(error: BaseException | None) -> str:
    """OpenSSL's name for the alert that the other end sent, if that is what this error is."""
    reason = getattr(error, "reason", None) if isinstance(error, ssl.SSLError) else None
    return reason if reason and "ALERT" in reason else ""
