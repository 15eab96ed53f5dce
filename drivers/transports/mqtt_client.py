"""One attempt at a connection to a broker. All use of aiomqtt's and paho's insides is here."""

import asyncio
import io
import secrets
import socket
from collections import deque
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import aiomqtt
from aiomqtt import ProtocolVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode

from drivers.lag import LAG
from drivers.transports import mqtt_packets as packets
from drivers.transports.mqtt_broker import Broker
from drivers.transports.mqtt_packets import Message
from drivers.transports.mqtt_wire import Wire

CONNECT_TIMEOUT_S = 5.0
# Messages handled together cost half as much, so after a read the next ones are left to gather.
GATHER_S = 0.01
_RECHECK_S = 0.1
# In each keep-alive period. Silence is counted in ticks, so a stalled event loop is not silence.
_TICKS = 3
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

    The libraries open the socket, log in and subscribe. Messages, their answers and pings are
    handled here, which is much cheaper, and gives notice of a lost or frozen link and its cause.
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
        keepalive: int = 60,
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
            keepalive=keepalive,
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
        self._tick_s = keepalive / _TICKS
        self._ticks = self._heard_at_tick = 0
        self._recheck: asyncio.TimerHandle | None = None
        self._wire: Wire | None = None
        self._hung_up = False
        self._pings: deque[Callable[[], object] | None] = deque()
        self._disconnected.add_done_callback(lambda _: self.drop())

        paho: Any = self._client
        paho.disable_logger()
        # It logs in from another thread.
        paho._packet_queue = lambda command, packet, *_, **__: self._write_soon(packet)

    async def connect(self) -> None:
        await self.__aenter__()
        self._loop.call_later(self._tick_s, self._tick)

    def send(self, topic: str, payload: bytes, qos: int, retain: bool = False) -> int:
        """Publish without waiting. At QoS 1, `on_answer` gets the number that this returns."""
        number = self._client._mid_generate()
        self._write(
            packets.publish(topic, payload, number if qos else None, retain, self._speaks_v5)
        )
        return number

    def acknowledge(self, number: int) -> None:
        self._write(packets.puback(number))

    def ping(self, answered: Callable[[], object] | None) -> None:
        self._pings.append(answered)
        self._write(packets.PINGREQ)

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
        if self._wire:
            if self._client.is_connected() and say_goodbye:
                self._wire.write(packets.DISCONNECT)
                self._wire.flush()
            self._client._sock_close()
        # Reading a failure keeps asyncio from logging it as forgotten.
        for future in (self._connected, self._disconnected):
            if future.done() and not future.cancelled():
                future.exception()

    def _write(self, packet: bytes) -> None:
        if self._wire and self._wire.is_open:
            self._wire.write(packet)

    def _write_soon(self, packet: bytes) -> int:
        self._loop.call_soon_threadsafe(self._write, bytes(packet))
        return 0

    def _tick(self) -> None:
        if self._hung_up or self.lost.done():
            return
        self._ticks += 1
        if self._ticks - self._heard_at_tick >= 2 * _TICKS:
            self.fell_silent = True
            return self.drop()
        if self._ticks % _TICKS == 0:
            self.ping(None)
        self._loop.call_later(self._tick_s, self._tick)

    def _read(self) -> None:
        wire, numbered = self._wire, 0
        if wire is None or self._hung_up:
            return
        try:
            arrived = wire.read()
            for first, body in arrived:
                if not self.lost.done():
                    numbered += self._take(first, body)
        except Exception:  # paho has no error type of its own for a packet that it cannot read
            return self.drop()
        if not wire.is_open:
            self.tls_alert = wire.tls_alert
            return self.drop()
        # Answers make room for more, and that must not wait for the next turn.
        wire.flush()
        if arrived or wire.more_waiting:
            self._heard_at_tick = self._ticks
        if self._gather:
            held_back = not self._speaks_v5 and numbered >= _USUAL_WINDOW
            self._pace(wire, bool(arrived), more_waiting=held_back or wire.more_waiting)

    def _pace(self, wire: Wire, any_came: bool, *, more_waiting: bool) -> None:
        LAG.note_read(self, more_waiting=more_waiting)
        if self._recheck:
            self._recheck.cancel()
        if more_waiting:
            # If that batch was the very last, nothing else would say that all has been read.
            self._recheck = self._loop.call_later(_RECHECK_S, self._read)
        elif any_came:
            wire.pause(GATHER_S)

    def _take(self, first: int, body: bytes) -> bool:
        """Returns whether it is a message that the broker waits to have acknowledged."""
        kind = first & 0xF0
        if kind == packets.PUBLISH:
            message = packets.read_publish(first, body, self._speaks_v5)
            if self.intercept:
                self.intercept(message)
            else:
                # A retained message is old news.
                if self.on_message and not message.retained:
                    self.on_message(message.topic, message.payload)
                if message.number is not None:
                    self.acknowledge(message.number)
            return message.number is not None
        if kind == packets.PUBACK:
            number, code = packets.read_puback(body)
            self.on_answer(number, _answer(code))
        elif kind == packets.PINGRESP:
            if self._pings and (answered := self._pings.popleft()):
                answered()
        else:
            paho: Any = self._client
            paho._sock_recv = io.BytesIO(packets.packet(first, body)).read
            paho.loop_read()
        return False

    def _on_socket_open(self, client: Any, userdata: Any, sock: Any) -> None:
        self.reached = True
        # Under a WebSocket too, which aiomqtt's own option leaves out.
        getattr(sock, "_socket", sock).setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

        def begin() -> None:
            # The attempt may have been given up while another thread was opening the socket.
            if self._hung_up:
                client._sock_close()
            else:
                self._wire = Wire(sock, self._read)

        self._loop.call_soon_threadsafe(begin)

    def _on_socket_close(self, client: Any, userdata: Any, sock: Any) -> None:
        if self._wire:
            self._wire.close()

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

    def _on_disconnect(
        self, client: Any, userdata: Any, flags: Any, reason_code: Any, properties: Any = None
    ) -> None:
        told_why = flags.is_disconnect_packet_from_server and reason_code.is_failure
        if told_why and not self.lost.done():
            self.parting_words = str(reason_code).lower()
            self.fell_silent = reason_code.value == _KEEPALIVE_TIMEOUT
        self.drop()


@cache
def _answer(code: int) -> ReasonCode:
    return ReasonCode(PacketTypes.PUBACK, identifier=code)
