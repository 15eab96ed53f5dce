"""Olimex SHIELD-EKG-EMG, or OpenEEG P2: A5 5A 02, a counter, six 10-bit channels, switches."""

import struct

from drivers.protocols.base import (
    TEN_BIT_MV,
    TEN_BITS,
    DeviceProtocol,
    Firmware,
    Format,
    pick_channel,
    to_count,
)
from drivers.protocols.framing import FramedDecoder, Packet

SYNC = b"\xa5\x5a\x02"
LAYOUT = struct.Struct(">3sB6HB")


class OlimexDecoder(FramedDecoder):
    sync = SYNC
    size = LAYOUT.size

    def __init__(self, lead: str | None = None) -> None:
        self._channel = pick_channel(lead, 6)
        # The board is labelled 256 Hz, but its sketch sets a timer of 4 ms.
        self.format = Format(f"Olimex, channel {self._channel + 1}", 250.0, None, TEN_BITS, 256)

    def parse(self, packet: bytes) -> Packet | None:
        _, counter, *channels, switches = LAYOUT.unpack(packet)
        if max(channels) > TEN_BITS[1] or switches > 0x0F:
            return None
        return Packet(counter, [channels[self._channel]])


class OlimexFirmware(Firmware):
    def packet(self, mv: list[float], lead_off: bool) -> bytes:
        count = to_count(mv[0], TEN_BIT_MV, TEN_BITS)
        return LAYOUT.pack(SYNC, self.number % 256, count, *[512] * 5, 1)


PROTOCOL = DeviceProtocol(OlimexDecoder, OlimexFirmware, bauds=(57600, 115200))
