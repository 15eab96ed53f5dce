"""BITalino (r)evolution, reading one input: three bytes with a sample, a counter and a CRC.

There is no sync pattern, so frames are found by several good ones in a row. The counter wraps every
16 ms, sooner than the host's clock can tell, so it only says that samples are missing.
"""

from collections.abc import Iterator

from drivers.protocols.base import (
    Decoder,
    DeviceProtocol,
    Firmware,
    Format,
    Gatt,
    Run,
    Step,
    append_run,
    pick_channel,
    signed_rails,
    to_count,
)

SIZE = 3
COUNTER_WRAP = 16
FRAMES_TO_ALIGN = 6
# For the vendor's ECG sensor: 3.3 V, 10 bits and a gain of 1100.
MV_PER_COUNT = 3300 / 1024 / 1100
RAILS = signed_rails(10)
MID_SCALE = 512
INPUTS = 6
USUAL_INPUT = "2"

VERSION = b"\x07"
SET_RATE = {100.0: b"\x83", 1000.0: b"\xc3"}
# The first needs firmware 4.2. The second sets the battery threshold if the board is idle.
IDLE, STOP = b"\xff", b"\x00"
COMMAND_PAUSE_S = 0.1


def _crc_step(crc: int, byte: int) -> int:
    for shift in range(7, -1, -1):
        crc <<= 1
        crc ^= (0x13 if crc & 0x10 else 0) ^ byte >> shift & 1
    return crc


_CRC_TABLE = [[_crc_step(crc, byte) for byte in range(256)] for crc in range(16)]


def _crc(low: int, high: int, counter: int) -> int:
    return _CRC_TABLE[_CRC_TABLE[_CRC_TABLE[0][low]][high]][counter << 4]


def _is_frame(data: bytes, at: int, counter: int) -> bool:
    return data[at + 2] == counter << 4 | _crc(data[at], data[at + 1], counter)


class BitalinoDecoder(Decoder):
    stop_command = STOP

    _fs = 1000.0
    _rest = b""
    _reply = b""
    _aligned = False
    _expected = 0
    _skipped_bytes = 0
    _damaged = 0
    # Frames do not say which input or rate they have, so an earlier program's are not taken.
    _restarting = False

    def __init__(self, lead: str | None = None) -> None:
        self._input = pick_channel((lead or USUAL_INPUT).upper().removeprefix("A"), INPUTS)
        self.format = Format("BITalino as found", self._fs, MV_PER_COUNT, RAILS)

    def ask_for_rate(self, fs: float) -> None:
        if fs in SET_RATE:
            self._fs = fs

    def handshake(self) -> Iterator[Step]:
        self._restarting = True
        yield Step(IDLE, 2 * COMMAND_PAUSE_S)
        self._reply = b""
        yield Step(b"", COMMAND_PAUSE_S)
        if self._reply:
            yield Step(STOP, 2 * COMMAND_PAUSE_S)
        yield Step(VERSION, 1.0)
        self._reply = b""
        yield Step(b"", COMMAND_PAUSE_S)
        yield Step(SET_RATE[self._fs], COMMAND_PAUSE_S)
        self.format = Format(f"BITalino, input A{self._input + 1}", self._fs, MV_PER_COUNT, RAILS)
        self._restarting = False
        self.reset()
        yield Step(bytes([1 | 4 << self._input]), 1.5)

    def reset(self) -> None:
        self._rest = b""
        self._aligned = False

    def feed(self, data: bytes) -> list[Run]:
        if self._restarting:
            self._reply = (self._reply + data)[-64:]
            self.answered = b"BITalino" in self._reply and self._reply.endswith(b"\n")
            return []
        data = self._rest + data
        runs: list[Run] = []
        at = 0
        while at + SIZE * (1 if self._aligned else FRAMES_TO_ALIGN) <= len(data):
            if not self._aligned:
                at += not self._align(data, at)
            elif _is_frame(data, at, self._expected):
                count = (data[at] >> 2 | (data[at + 1] & 0x0F) << 6) - MID_SCALE
                append_run(runs, Run([count], damaged=self._damaged))
                self._expected, self._damaged = (self._expected + 1) % COUNTER_WRAP, 0
                self.packets += 1
                at += SIZE
            else:
                self._aligned = False
        self._rest = data[at:]
        return runs

    def _align(self, data: bytes, at: int) -> bool:
        counter = data[at + 2] >> 4
        self._aligned = all(
            _is_frame(data, at + n * SIZE, (counter + n) % COUNTER_WRAP)
            for n in range(FRAMES_TO_ALIGN)
        )
        if not self._aligned:
            self.corrupt += bool(self.packets and not self._skipped_bytes)
            self._skipped_bytes += 1
            return False
        if self.packets:
            lost = (counter - self._expected) % COUNTER_WRAP
            wraps = max(round((self._skipped_bytes / SIZE - lost) / COUNTER_WRAP), 0)
            self._damaged = lost + wraps * COUNTER_WRAP
        self._expected, self._skipped_bytes = counter, 0
        return True


class BitalinoFirmware(Firmware):
    fs = 1000.0
    streaming = False

    def hear(self, data: bytes) -> bytes:
        reply = b""
        for command in data:
            if self.streaming:
                self.streaming = command not in IDLE + STOP
            elif command in VERSION:
                reply += b"BITalino_v5.2\n"
            elif command & 3 == 1:
                self.streaming, self.number = True, 0
        return reply

    def packet(self, mv: list[float], lead_off: bool) -> bytes:
        value = to_count(mv[0], MV_PER_COUNT, RAILS) + MID_SCALE
        low, high, counter = value << 2 & 0xFF, value >> 6, self.number % COUNTER_WRAP
        return bytes([low, high, counter << 4 | _crc(low, high, counter)])


PROTOCOL = DeviceProtocol(
    BitalinoDecoder,
    BitalinoFirmware,
    bauds=(115200,),
    gatt=Gatt(
        "c566488a-0882-4e1b-a6d0-0b717e652234",
        name="BITalino",
        commands="4051eb11-bf0a-4c74-8730-a48f4193fcea",
    ),
)
