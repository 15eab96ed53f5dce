"""The nRF51 front end: ten 12-bit samples in a 20-byte packet. The layout is in docs/devices.md."""

from drivers.protocols.base import DeviceProtocol, Firmware, Format, signed_rails, to_count
from drivers.protocols.framing import FramedDecoder, Packet, crc8

SYNC = b"\xa5"
PACKET_SAMPLES = 10
COUNTER_WRAP = 1 << 16
MV_PER_COUNT = 0.005
RAILS = signed_rails(12)
LEAD_OFF = 1
BATTERY_LOW = 2

_SHIFTS = range(0, 12 * PACKET_SAMPLES, 12)
_SIGNED = [float((bits ^ 0x800) - 0x800) for bits in range(0x1000)]


def encode(number: int, counts: list[int], flags: int = 0) -> bytes:
    bits = sum((count & 0xFFF) << shift for count, shift in zip(counts, _SHIFTS, strict=True))
    header = SYNC + (number % COUNTER_WRAP).to_bytes(2, "little") + bytes([flags])
    body = header + bits.to_bytes(15, "little")
    return body + bytes([crc8(body)])


class Nrf51Decoder(FramedDecoder):
    format = Format("nRF51", 250.0, MV_PER_COUNT, RAILS, COUNTER_WRAP * PACKET_SAMPLES)
    sync = SYNC
    size = 20
    counter_wrap = COUNTER_WRAP
    checked = True
    trusted_skip = 25

    def parse(self, packet: bytes) -> Packet | None:
        if crc8(packet):
            return None
        flags = packet[3]
        self.battery_low = bool(flags & BATTERY_LOW)
        bits = int.from_bytes(packet[4:19], "little")
        counts = [_SIGNED[bits >> shift & 0xFFF] for shift in _SHIFTS]
        return Packet(packet[1] | packet[2] << 8, counts, bool(flags & LEAD_OFF))


class Nrf51Firmware(Firmware):
    packet_samples = PACKET_SAMPLES

    def packet(self, mv: list[float], lead_off: bool) -> bytes:
        counts = [to_count(value, MV_PER_COUNT, RAILS) for value in mv]
        return encode(self.number, counts, LEAD_OFF if lead_off else 0)


PROTOCOL = DeviceProtocol(Nrf51Decoder, Nrf51Firmware, bauds=(115200,))
