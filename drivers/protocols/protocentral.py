"""ProtoCentral boards: 0A FA, a length, a type, the payload, 00 0B.

The length narrows down the board. Where boards or versions of their firmware share one, the first
values tell them apart, and a scale that they do not settle is not claimed.
"""

import struct
from collections.abc import Callable, Collection
from dataclasses import replace
from statistics import median
from typing import NamedTuple

from drivers.errors import UsageError
from drivers.protocols.base import (
    DeviceProtocol,
    Firmware,
    Format,
    Run,
    pick_channel,
    signed_rails,
    to_count,
)
from drivers.protocols.framing import Packet, SurveyingDecoder

SYNC = b"\x0a\xfa"
HEADER = struct.Struct("<2sHB")
FOOTER = b"\x00\x0b"
THREE_WORDS = struct.Struct("<3i")
SHORT, WIDE = signed_rails(16), signed_rails(18)
# This many different values show which bits carry the signal. A flat line never has them.
TELLING_VALUES = 32
MAX_SURVEY_SAMPLES = 256


class Board(NamedTuple):
    format: Format
    # From the number on the wire to the converter's count.
    count: Callable[[int], int] = int
    leads: int = 1


def _signed_24(word: int) -> int:
    return word - (1 << 24) if 1 << 23 <= word < 1 << 24 else word


# The scale of these three is in doubt, so they count as uncalibrated.
ADS1292R = Board(Format("ProtoCentral ADS1292R", 125.0, None, SHORT))
HEALTHYPI_4 = Board(Format("HealthyPi v4", 125.0, None, SHORT))
MAX86150 = Board(Format("ProtoCentral MAX86150", 200.0, None, SHORT))

HEALTHYPI_5 = Board(Format("HealthyPi 5", 128.0, 1000 / (2**17 * 80), WIDE))
HEALTHYPI_5_ZEPHYR = HEALTHYPI_5._replace(count=lambda word: word >> 8)
HEALTHYPI_5_UNKNOWN = Board(Format("HealthyPi 5 of unknown firmware", 128.0))

_MAX30003 = Format("ProtoCentral MAX30003", 128.0, 1000 / (2**17 * 20), WIDE)
# The top 16 and the last 2 bits, at opposite ends of the word.
MAX30003_SPLIT = Board(_MAX30003, lambda word: (word >> 16) * 4 + (word & 3))
# The chip's own word, with six tag bits below the count.
MAX30003_TAGGED = Board(_MAX30003, lambda word: _signed_24(word) >> 6)
# A plain count is at gain 80 from one chip and at 20 from the other.
MAX3000X = Board(Format("ProtoCentral MAX30001 or MAX30003", 128.0))
ADS1293 = Board(Format("ProtoCentral ADS1293", 100.0), leads=3)
UNKNOWN = Board(Format("ProtoCentral board of unknown kind", None))

# (length, type): the board or the first of its look-alikes, and the ECG at the payload's start.
PAYLOADS = {
    (6, 2): (MAX86150, "<h"),
    (8, 2): (ADS1292R, "<h"),
    (9, 2): (ADS1292R, "<h"),
    (12, 2): (MAX3000X, "<i"),
    (20, 2): (HEALTHYPI_4, "<h"),
    (22, 2): (HEALTHYPI_5, "<i"),
    (50, 3): (HEALTHYPI_5, "<8i"),
    (19, 4): (HEALTHYPI_5, ""),
}


def _nearly_all(words: Collection[int], holds: Callable[[int], object]) -> bool:
    """There is no checksum, so a few words may be damaged."""
    return sum(bool(holds(word)) for word in words) >= 0.9 * len(words)


def _fits_18_bits(word: int) -> bool:
    return WIDE[0] <= word <= WIDE[1]


def _which_healthypi_5(words: set[int]) -> Board:
    if _nearly_all(words, lambda word: not word & 0xFF):
        return HEALTHYPI_5_ZEPHYR if len(words) >= 4 else HEALTHYPI_5_UNKNOWN
    return HEALTHYPI_5 if _nearly_all(words, _fits_18_bits) else HEALTHYPI_5_UNKNOWN


def _which_breakout(words: set[int], payloads: list[tuple[int, ...]]) -> Board:
    # A MAX30003 sends an interval in ms and a heart rate where an ADS1293 has two more leads.
    second, third = (median(abs(payload[n]) for payload in payloads) > 0xFFFF for n in (1, 2))
    narrow = _nearly_all(words, _fits_18_bits)
    if len(words) >= 8 and _nearly_all(words, lambda word: not word & 0xFFFC):
        return MAX30003_SPLIT
    # A MAX30001 has its impedance in the second place.
    if third or (second and not narrow):
        return ADS1293
    if len(words) >= TELLING_VALUES and len({word & 0x3F for word in words}) <= len(words) / 4:
        return MAX30003_TAGGED
    # Words of 24 bits that lack their sign leap by their whole range where the signal crosses zero.
    signed = [*map(_signed_24, words)]
    if max(signed) - min(signed) > max(words) - min(words):
        return UNKNOWN
    return (MAX3000X if narrow else UNKNOWN)._replace(count=_signed_24)


class ProtoCentralDecoder(SurveyingDecoder):
    sync = SYNC
    _family: Board | None = None
    _board = UNKNOWN

    def __init__(self, lead: str | None = None) -> None:
        super().__init__()
        self._lead = lead
        self._channel = pick_channel(lead, ADS1293.leads)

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
        family, ecg = PAYLOADS[length, kind]
        if not FOOTER.endswith(packet[HEADER.size + length :]):
            return None
        self._family = self._family or family
        if family is not self._family:
            return None
        lead_off = family is HEALTHYPI_4 and bool(packet[HEADER.size + 19] & 0x1F)
        return Packet(None, list(struct.unpack_from(ecg, packet, HEADER.size)), lead_off)

    def survey(self) -> None:
        board = self._family or UNKNOWN
        if board in (HEALTHYPI_5, MAX3000X):
            sent = [int(word) for run, _ in self.held for word in run.counts]
            words = set(sent)
            if len(words) < TELLING_VALUES and len(sent) < MAX_SURVEY_SAMPLES:
                return
            if board is HEALTHYPI_5:
                board = _which_healthypi_5(words)
            else:
                payloads = [THREE_WORDS.unpack_from(raw, HEADER.size) for _, raw in self.held]
                board = _which_breakout(words, payloads)
        try:
            pick_channel(self._lead, board.leads)
        except UsageError as error:
            self.complaint = str(error)
            return
        self._board, self.format = board, board.format
        if board.leads > 1:
            self.format = replace(self.format, name=f"{self.format.name}, lead {self._channel + 1}")

    def interpret(self, run: Run, raw: bytes) -> Run:
        if self._channel:
            run.counts = [THREE_WORDS.unpack_from(raw, HEADER.size)[self._channel]]
        if self._board.count is _signed_24 and not 0 <= run.counts[0] < 1 << 24:
            # These are no such words after all.
            self._board = self._board._replace(count=int)
        run.counts = [self._board.count(int(word)) for word in run.counts]
        return run


class ProtoCentralFirmware(Firmware):
    """The ADS1292R breakout."""

    fs = 125.0
    banner = b"Initialization is done\r\n"

    def packet(self, mv: list[float], lead_off: bool) -> bytes:
        payload = struct.pack("<h7x", to_count(mv[0], 0.00615, SHORT))
        return HEADER.pack(SYNC, len(payload), 2) + payload + FOOTER


PROTOCOL = DeviceProtocol(ProtoCentralDecoder, ProtoCentralFirmware, bauds=(57600, 115200))
