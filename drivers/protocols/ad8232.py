"""The sketch in examples/ad8232: AD 82, a number, flags, ten readings of the converter, a CRC."""

import struct

from drivers.protocols.base import TEN_BIT_MV, TEN_BITS, DeviceProtocol, Firmware, Format, to_count
from drivers.protocols.framing import FramedDecoder, Packet, crc8

SYNC = b"\xad\x82"
PACKET_SAMPLES = 10
BODY = struct.Struct(f"<2sHB{PACKET_SAMPLES}H")
COUNTER_WRAP = 1 << 16
LEAD_OFF = 1


class Ad8232Decoder(FramedDecoder):
    # The gain differs between modules, and where they clip depends on the Arduino's voltage.
    format = Format("AD8232 sketch", 250.0, wrap=COUNTER_WRAP * PACKET_SAMPLES)
    sync = SYNC
    size = BODY.size + 1
    counter_wrap = COUNTER_WRAP
    checked = True
    trusted_skip = 25

    def parse(self, packet: bytes) -> Packet | None:
        if crc8(packet):
            return None
        _, number, flags, *counts = BODY.unpack_from(packet)
        return Packet(number, counts, bool(flags & LEAD_OFF))


class Ad8232Firmware(Firmware):
    packet_samples = PACKET_SAMPLES

    def packet(self, mv: list[float], lead_off: bool) -> bytes:
        counts = (to_count(value, TEN_BIT_MV, TEN_BITS) for value in mv)
        body = BODY.pack(SYNC, self.number % COUNTER_WRAP, LEAD_OFF * lead_off, *counts)
        return body + bytes([crc8(body)])


PROTOCOL = DeviceProtocol(Ad8232Decoder, Ad8232Firmware, bauds=(115200,))
