"""Movesense, through its GATT SensorData Protocol. Each call to `feed` is one notification.

A message is 02, the subscription's reference, a time in ms and 16 samples. Its length tells their
unit and the first few timestamps tell their rate, whoever subscribed.
"""

import struct
from collections.abc import Iterator
from itertools import pairwise
from statistics import fmean, median_low

from drivers.protocols.base import (
    Decoder,
    DeviceProtocol,
    Firmware,
    Format,
    Gatt,
    Run,
    Step,
    append_run,
    signed_rails,
    to_count,
)
from drivers.protocols.stamps import RATE_TOLERANCE, Stamps

RATES = (125, 128, 200, 250, 256, 500, 512)
USUAL_RATE = 250
PATH = b"/Meas/ECG/%d"
SAMPLES = 16
SUBSCRIBE, UNSUBSCRIBE = 1, 2
REPLY, DATA, CONTINUATION = 1, 2, 3
REFERENCE = 100
STOP = bytes([UNSUBSCRIBE, REFERENCE])
STAMP_WRAP = 1 << 32
RAW = struct.Struct(f"<2xI{SAMPLES}i")
MICROVOLTS = struct.Struct(f"<2xI{SAMPLES}h")
RAW_MV, RAW_RAILS = 1000 / (2**17 * 20), signed_rails(18)
# Length: the layout, mV per count and the rails.
LAYOUTS = {
    RAW.size: (RAW, RAW_MV, RAW_RAILS),
    MICROVOLTS.size: (MICROVOLTS, 0.001, signed_rails(16)),
}
# Enough to tell 500 Hz from 512 by stamps in whole ms.
MESSAGES_TO_SURVEY = 8
OK, NO_SLOTS, NO_SUCH_RATE = 200, 429, 501
REFUSALS = {
    NO_SLOTS: "it has too many subscriptions. Take its battery out for a moment",
    NO_SUCH_RATE: f"it lacks this rate. Give --fs one of {', '.join(map(str, RATES))}",
}


def _nearest_rate(fs: float) -> int:
    return min(RATES, key=lambda rate: abs(rate - fs))


def _stamp(message: bytes) -> int:
    return int.from_bytes(message[2:6], "little")


class MovesenseDecoder(Decoder):
    stop_command = STOP

    _rate = USUAL_RATE
    _subscriptions = 0
    _reference = REFERENCE
    _layout = RAW
    _stamps = Stamps(USUAL_RATE)
    _time_ms = 0

    def __init__(self, lead: str | None = None) -> None:
        super().__init__(lead)
        # By reference: the message that may yet be continued.
        self._open: dict[int, bytes] = {}
        self._held: list[bytes] = []

    def ask_for_rate(self, fs: float) -> None:
        self._rate = _nearest_rate(fs)

    def handshake(self) -> Iterator[Step]:
        self._subscriptions += 1
        if self._subscriptions > 1:
            # The sensor has only a few slots.
            yield Step(STOP, 0.2)
        yield Step(bytes([SUBSCRIBE, REFERENCE]) + PATH % self._rate, 3.0)

    def reset(self) -> None:
        self._open = {}

    def feed(self, data: bytes) -> list[Run]:
        if len(data) < 3:
            return []
        kind, reference = data[:2]
        if kind == REPLY and reference == REFERENCE and self._subscriptions == 1:
            self._note_status(int.from_bytes(data[2:4], "little"))
        if kind not in (DATA, CONTINUATION) or (self.format and reference != self._reference):
            return []
        before = self._open.pop(reference, b"")
        if kind == CONTINUATION:
            data = before and before + data[2:]
        elif self.format:
            self.corrupt += bool(before)
        elif len(before) in LAYOUTS:
            # Only now is it certain that a short message was not the start of a long one.
            self._held.append(before)
            self._survey()
        self._open[reference] = data[: RAW.size + 1]
        if not self.format:
            return []
        if len(data) == self._layout.size:
            self._held.append(self._open.pop(reference))
        return self._read_held()

    def _note_status(self, status: int) -> None:
        if status >= 400:
            reason = REFUSALS.get(status, f"status {status}. Update its firmware")
            self.complaint = f"The sensor refused to send ECG: {reason}."

    def _survey(self) -> None:
        last = self._held[-1]
        alike = [one for one in self._held if (one[1], len(one)) == (last[1], len(last))]
        del self._held[: -4 * MESSAGES_TO_SURVEY]
        if len(alike) < MESSAGES_TO_SURVEY:
            return
        steps = [(after - before) % STAMP_WRAP for before, after in pairwise(map(_stamp, alike))]
        usual = median_low(steps)
        fs = 1000 * SAMPLES / (fmean(n for n in steps if abs(n - usual) <= usual / 4) or 1)
        rate = _nearest_rate(fs)
        if abs(fs / rate - 1) < RATE_TOLERANCE:
            # A clock that is a little off must not turn the 250 Hz asked for into 256.
            if self._subscriptions and abs(fs / self._rate - 1) < RATE_TOLERANCE:
                rate = self._rate
            self._layout, mv_per_count, rails = LAYOUTS[len(last)]
            self._held, self._reference, self._stamps = alike, last[1], Stamps(rate)
            self.format = Format("Movesense", float(rate), mv_per_count, rails)

    def _read_held(self) -> list[Run]:
        runs: list[Run] = []
        for message in self._held:
            stamp, *counts = self._layout.unpack(message)
            half = STAMP_WRAP // 2
            self._time_ms += (stamp - self._time_ms + half) % STAMP_WRAP - half
            append_run(runs, Run(counts, self._stamps.position(self._time_ms / 1000, SAMPLES)))
            self.packets += 1
        self._held = []
        # Stamps in whole ms give a usable rate only after some seconds.
        if self.packets > 100:
            self.stamped_fs = self._stamps.fs
        return runs


class MovesenseFirmware(Firmware):
    """It has one rate, the emulator's, and refuses the others."""

    fs = float(USUAL_RATE)
    packet_samples = SAMPLES
    streaming = False
    _reference = 0

    def hear(self, data: bytes) -> bytes:
        if len(data) < 2:
            return b""
        status = OK
        if data[0] == UNSUBSCRIBE:
            self.streaming = False
        elif data[0] != SUBSCRIBE:
            status = 400
        elif data[2:].rstrip(b"\0") in self._paths():
            self.streaming, self._reference = True, data[1]
        else:
            status = NO_SUCH_RATE
        return struct.pack("<BBH", REPLY, data[1], status)

    def _paths(self) -> list[bytes]:
        near = (rate for rate in RATES if abs(self.true_fs / rate - 1) < RATE_TOLERANCE)
        return [PATH % rate for rate in near]

    def packet(self, mv: list[float], lead_off: bool) -> bytes:
        stamp = round(self.number * SAMPLES / self.true_fs * 1000) % STAMP_WRAP
        counts = (to_count(value, RAW_MV, RAW_RAILS) for value in mv)
        return bytes([DATA, self._reference]) + RAW.pack(stamp, *counts)[2:]


PROTOCOL = DeviceProtocol(
    MovesenseDecoder,
    MovesenseFirmware,
    bauds=(115200,),
    gatt=Gatt(
        "34802252-7185-4d5d-b431-630e7050e8f0",
        messages=True,
        name="Movesense",
        commands="34800001-7185-4d5d-b431-630e7050e8f0",
    ),
)
