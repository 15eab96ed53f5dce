"""ProtoCentral boards: 0A FA, a length, a type, the payload, 00 0B. The length tells the board."""

import struct

from drivers.protocols.base import DeviceProtocol, Firmware, Format, signed_rails, to_count
from drivers.protocols.framing import FramedDecoder, Packet

SYNC = b"\x0a\xfa"
HEADER = struct.Struct("<2sHB")
FOOTER = b"\x00\x0b"

# The scale of the two ADS1292R boards is in doubt, so they count as uncalibrated.
ADS1292R = Format("ProtoCentral ADS1292R", 125.0, None, signed_rails(16))
HEALTHYPI_4 = Format("HealthyPi v4", 125.0, None, signed_rails(16))
MAX30003 = Format("ProtoCentral MAX30003", 128.0, 1000 / (2**17 * 20), signed_rails(18))
HEALTHYPI_5 = Format("HealthyPi 5", 128.0, 1000 / (2**17 * 80), signed_rails(18))

# (length, type): the board, and the ECG at the start of the payload.
PAYLOADS = {
    (8, 2): (ADS1292R, "<h"),
    (9, 2): (ADS1292R, "<h"),
    (12, 2): (MAX30003, "<i"),
    (20, 2): (HEALTHYPI_4, "<h"),
    (22, 2): (HEALTHYPI_5, "<i"),
    (50, 3): (HEALTHYPI_5, "<8i"),
    (19, 4): (HEALTHYPI_5, ""),
}


class ProtoCentralDecoder(FramedDecoder):
    sync = SYNC

    def size_at(self, data: bytes, at: int) -> int:
        if at + HEADER.size > len(data):
            return HEADER.size
        _, length, kind = HEADER.unpack_from(data, at)
        if (length, kind) not in PAYLOADS:
            return 0
        body = HEADER.size + length
        # Some firmware leaves out the footer's zero.
        return body + (1 if data.startswith(FOOTER[1:], at + body) else 2)

    def parse(self, packet: bytes) -> Packet | None:
        _, length, kind = HEADER.unpack_from(packet)
        board, ecg = PAYLOADS[length, kind]
        if not FOOTER.endswith(packet[HEADER.size + length :]) or self.format not in (None, board):
            return None
        self.format = board
        counts = list(struct.unpack_from(ecg, packet, HEADER.size))
        if board is MAX30003 and not counts[0] & 0xFFFC:
            # One version of the library sends the top 16 and the last 2 bits at opposite ends.
            counts = [(counts[0] >> 16) * 4 + (counts[0] & 3)]
        lead_off = board is HEALTHYPI_4 and bool(packet[HEADER.size + 19] & 0x1F)
        return Packet(None, counts, lead_off)


class ProtoCentralFirmware(Firmware):
    """The ADS1292R breakout."""

    fs = 125.0
    banner = b"Initialization is done\r\n"

    def packet(self, mv: list[float], lead_off: bool) -> bytes:
        payload = struct.pack("<h7x", to_count(mv[0], 0.00615, signed_rails(16)))
        return HEADER.pack(SYNC, len(payload), 2) + payload + FOOTER


PROTOCOL = DeviceProtocol(ProtoCentralDecoder, ProtoCentralFirmware, bauds=(57600, 115200))
