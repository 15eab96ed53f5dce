"""The nRF51 front end: ten 12-bit samples in a 20-byte packet. The layout is in docs/devices.md."""

import struct
from binascii import hexlify, unhexlify

from drivers.protocols.base import DeviceProtocol, Firmware, Format, Run, signed_rails, to_count
from drivers.protocols.framing import FramedDecoder, Packet, crc8

SYNC = b"\xa5"
PACKET_SAMPLES = 10
COUNTER_WRAP = 1 << 16
MV_PER_COUNT = 0.005
RAILS = signed_rails(12)
LEAD_OFF = 1
BATTERY_LOW = 2

_SHIFTS = range(0, 12 * PACKET_SAMPLES, 12)
# Sync, counter, flags and samples. The checksum follows.
_FIELDS = struct.Struct("<cHB15sx")
_SIGN_DIGITS = bytes.maketrans(b"0123456789abcdef", b"00000000ffffffff")


def encode(number: int, counts: list[int], flags: int = 0) -> bytes:
    bits = sum((count & 0xFFF) << shift for count, shift in zip(counts, _SHIFTS, strict=True))
    header = SYNC + (number % COUNTER_WRAP).to_bytes(2, "little") + bytes([flags])
    body = header + bits.to_bytes(15, "little")
    return body + bytes([crc8(body)])


def _counts(packed: bytes) -> list[float]:
    """Each sample's three hex digits get a fourth for the sign. That needs no loop over them."""
    digits = hexlify(packed[::-1])
    count = len(digits) // 3
    wide = bytearray(4 * count)
    wide[0::4] = digits[0::3].translate(_SIGN_DIGITS)
    wide[1::4], wide[2::4], wide[3::4] = digits[0::3], digits[1::3], digits[2::3]
    return list(struct.unpack(f"<{count}h", unhexlify(wide)[::-1]))


class Nrf51Decoder(FramedDecoder):
    format = Format("nRF51", 250.0, MV_PER_COUNT, RAILS, COUNTER_WRAP * PACKET_SAMPLES)
    sync = SYNC
    size = _FIELDS.size
    counter_wrap = COUNTER_WRAP
    checked = True
    trusted_skip = 25

    def feed(self, data: bytes) -> list[Run]:
        return self._read_plain(data) or super().feed(data)

    def _read_plain(self, data: bytes) -> list[Run] | None:
        """The usual message of a gateway, at once: sound packets that go on from the last one."""
        size, first = self.size, self._expected
        if first is None or self._rest or not data or len(data) % size:
            return None
        packed: list[bytes] = []
        number = first
        for sync, counter, flags, samples in _FIELDS.iter_unpack(data):
            at = size * len(packed)
            if sync != SYNC or counter != number or flags or crc8(data[at : at + size]):
                return None
            packed.append(samples)
            number += 1
        self._expected, self._in_frame, self.battery_low = number, True, False
        self.packets += len(packed)
        return [Run(_counts(b"".join(packed)), first * PACKET_SAMPLES)]

    def parse(self, packet: bytes) -> Packet | None:
        if crc8(packet):
            return None
        _, counter, flags, samples = _FIELDS.unpack(packet)
        self.battery_low = bool(flags & BATTERY_LOW)
        return Packet(counter, _counts(samples), bool(flags & LEAD_OFF))


class Nrf51Firmware(Firmware):
    packet_samples = PACKET_SAMPLES

    def packet(self, mv: list[float], lead_off: bool) -> bytes:
        counts = [to_count(value, MV_PER_COUNT, RAILS) for value in mv]
        return encode(self.number, counts, LEAD_OFF if lead_off else 0)


PROTOCOL = DeviceProtocol(Nrf51Decoder, Nrf51Firmware, bauds=(115200,))
