"""OpenBCI Cyton: A0, a counter, eight 24-bit channels, six auxiliary bytes, a footer C0 to CF."""

from collections.abc import Iterator

from drivers.protocols.base import (
    DeviceProtocol,
    Firmware,
    Format,
    Run,
    Step,
    pick_channel,
    signed_rails,
    to_count,
)
from drivers.protocols.framing import FramedDecoder, Packet

SYNC = b"\xa0"
RAILS = signed_rails(24)
# Packets do not carry the gain. A reset sets it to 24.
MV_PER_COUNT = 4500 / 24 / RAILS[1]
RESET, EIGHT_CHANNELS, START, STOP = b"v", b"c", b"b", b"s"
END_OF_REPLY = b"$$$"


class CytonDecoder(FramedDecoder):
    sync = SYNC
    size = 33
    stop_command = STOP
    _reply = b""

    def __init__(self, lead: str | None = None) -> None:
        channel = pick_channel(lead, 8)
        self._field = slice(2 + 3 * channel, 5 + 3 * channel)
        self.format = Format(f"Cyton, channel {channel + 1}", 250.0, MV_PER_COUNT, RAILS, 256)

    def handshake(self) -> Iterator[Step]:
        # Opening the port does not reset the board, so it may be streaming already.
        yield Step(b"", 0.3)
        self._reply = b""
        yield Step(RESET, 1.5)
        if b"Daisy" in self._reply:
            # With the Daisy module on, every other packet would carry channels 9 to 16.
            self._reply = b""
            yield Step(EIGHT_CHANNELS, 1.0)
        self._reply = b""
        yield Step(START, 1.5)

    def feed(self, data: bytes) -> list[Run]:
        self._reply = (self._reply + data)[-256:]
        self.answered = self._reply.endswith(END_OF_REPLY)
        if b"Failure: Communications timeout" in self._reply:
            self.complaint = (
                "The Cyton's dongle cannot reach the board. "
                "Switch the board to PC, and bring it closer."
            )
        return super().feed(data)

    def parse(self, packet: bytes) -> Packet | None:
        if packet[-1] & 0xF0 != 0xC0:
            return None
        return Packet(packet[1], [int.from_bytes(packet[self._field], "big", signed=True)])


class CytonFirmware(Firmware):
    streaming = False

    def hear(self, data: bytes) -> bytes:
        reply = b""
        for command in data:
            if command in START:
                self.streaming, self.number = True, 0
            elif command in STOP + RESET:
                self.streaming = False
            if command in RESET:
                reply += b"OpenBCI V3 8-16 channel\nFirmware: v3.1.2\n" + END_OF_REPLY
        return reply

    def packet(self, mv: list[float], lead_off: bool) -> bytes:
        first = to_count(mv[0], MV_PER_COUNT, RAILS).to_bytes(3, "big", signed=True)
        return SYNC + bytes([self.number % 256]) + first + bytes(7 * 3 + 6) + b"\xc0"


PROTOCOL = DeviceProtocol(CytonDecoder, CytonFirmware, bauds=(115200,))
