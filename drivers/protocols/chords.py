"""Upside Down Labs Chords: C7 7C, a counter, N 16-bit channels, 01.

N is read from the spacing of the packets. The rate and the converter follow from the board's name.
"""

import struct
from collections.abc import Iterator

from drivers.errors import UsageError
from drivers.protocols.base import (
    TEN_BIT_MV,
    TEN_BITS,
    DeviceProtocol,
    Firmware,
    Format,
    Run,
    Step,
    pick_channel,
    to_count,
)
from drivers.protocols.framing import FramedDecoder, Packet

SYNC = b"\xc7\x7c"
END = 0x01
MAX_CHANNELS = 16
SIZES = range(6, 2 * MAX_CHANNELS + 5, 2)

# Name: bits, Hz.
BOARDS = {
    "UNO-R3": (10, 250.0),
    "UNO-CLONE": (10, 250.0),
    "GENUINO-UNO": (10, 250.0),
    "NANO-CLASSIC": (10, 250.0),
    "NANO-CLONE": (10, 250.0),
    "MEGA-2560-R3": (10, 250.0),
    "MEGA-2560-CLONE": (10, 250.0),
    "UNO-R4": (14, 500.0),
    "RPI-PICO-RP2040": (12, 500.0),
    "GIGA-R1": (16, 500.0),
    "STM32F4-BLACK-PILL": (12, 500.0),
    "STM32G4-CORE-BOARD": (12, 500.0),
    "ESP32-S3": (12, 500.0),
    "NPG-LITE": (12, 500.0),
}


class ChordsDecoder(FramedDecoder):
    sync = SYNC
    size = 0
    stop_command = b"STOP\n"
    _reply = b""
    _board = ""

    def __init__(self, lead: str | None = None) -> None:
        self._lead = lead
        self._channel = pick_channel(lead, MAX_CHANNELS)

    def handshake(self) -> Iterator[Step]:
        # A byte sent to a board that is streaming can stop it, so listen first.
        yield Step(b"", 0.3)
        for _ in range(2):
            self._reply = b""
            # Old firmware answers a second late.
            yield Step(b"WHORU\n", 1.3)
            if self.answered:
                self._reply = b""
                yield Step(b"START\n", 2.0)
                return

    def feed(self, data: bytes) -> list[Run]:
        self._reply = (self._reply + data)[-64:]
        if self._reply.endswith(b"\n"):
            name = self._reply.rstrip().rpartition(b"\n")[2].decode("latin-1")
            self.answered = name.isascii() and name.isprintable() and name != "UNKNOWN COMMAND"
            self._board = next((board for board in BOARDS if name.endswith(board)), self._board)
        return super().feed(data)

    def size_at(self, data: bytes, at: int) -> int:
        if self.size:
            return self.size
        for size in SIZES:
            if at + 2 * size + 3 > len(data):
                return 2 * size + 3
            # The next two counters rule out a multiple of the true size.
            if all(
                data.startswith(bytes([END, *SYNC, (data[at + 2] + n) % 256]), at + n * size - 1)
                for n in (1, 2)
            ):
                self._learn(size)
                return size
        return 0

    def _learn(self, size: int) -> None:
        self.size = size
        try:
            pick_channel(self._lead, (size - 4) // 2)
        except UsageError as error:
            self.complaint = str(error)
        bits, fs = BOARDS.get(self._board, (16, None))
        name = f"Chords {self._board or 'board'}, channel {self._channel + 1}"
        self.format = Format(name, fs, None, (0, (1 << bits) - 1), 256)

    def parse(self, packet: bytes) -> Packet | None:
        if packet[-1] != END or self.complaint:
            return None
        return Packet(packet[2], [*struct.unpack_from(">H", packet, 3 + 2 * self._channel)])


class ChordsFirmware(Firmware):
    streaming = False
    _line = b""

    def hear(self, data: bytes) -> bytes:
        *commands, self._line = (self._line[-64:] + data).split(b"\n")
        return b"".join(self._obey(command.strip().upper()) for command in commands)

    def _obey(self, command: bytes) -> bytes:
        if command in (b"START", b"STOP"):
            self.streaming = command == b"START"
            return b""
        replies = {b"WHORU": b"UNO-R3", b"STATUS": b"RUNNING" if self.streaming else b"STOPPED"}
        return replies.get(command, b"UNKNOWN COMMAND") + b"\r\n"

    def packet(self, mv: list[float], lead_off: bool) -> bytes:
        count = to_count(mv[0], TEN_BIT_MV, TEN_BITS)
        return struct.pack(">2sB6HB", SYNC, self.number % 256, count, *[512] * 5, END)


PROTOCOL = DeviceProtocol(ChordsDecoder, ChordsFirmware, bauds=(115200, 230400))
