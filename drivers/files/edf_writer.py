"""Writes one signal and its annotations as continuous EDF+, the kind that every viewer opens.

The header needs the signal's range, and each record room for the most annotations of any. So the
samples wait in a scratch file until all is known.
"""

import math
import tempfile
from collections import defaultdict
from collections.abc import Iterable
from datetime import datetime
from decimal import ROUND_CEILING, ROUND_FLOOR, Decimal
from pathlib import Path
from typing import NamedTuple

import numpy as np

from drivers.errors import EcgError
from drivers.files.edf import HEADER_BYTES, SIGNAL_FIELDS, UNKNOWN_START
from drivers.files.edf_notes import END, EQUIPMENT, GAP
from drivers.files.recording import PIECE_SAMPLES
from drivers.source import MAX_FS, MIN_FS, Samples, SignalInfo

# Gaps take as much room as signal.
MAX_GAP_HOURS = 24

_DIGITAL_MAX = 2**15 - 1
_MICRO = 10**6
_MONTHS = "JAN FEB MAR APR MAY JUN JUL AUG SEP OCT NOV DEC"
# Room above and below the signal, so that its peaks do not look clipped.
_MARGIN = 0.1


class Annotation(NamedTuple):
    sample: float
    text: str
    samples: int = 0  # its duration


class EdfWriter:
    def __init__(self, folder: Path, info: SignalInfo, true_fs: float, filters: str = "") -> None:
        self._info, self._filters = info, filters
        fs = true_fs if MIN_FS <= true_fs <= MAX_FS else info.fs
        # A record's duration has six decimals. Of those near a second, take the most exact.
        sizes = range(round(fs), 2 * round(fs))
        self._per_record = min(sizes, key=lambda n: round(abs(n / round(n / fs, 6) - fs), 9))
        self._record_us = round(self._per_record / fs * _MICRO)
        self._scratch = tempfile.TemporaryFile(dir=folder)  # noqa: SIM115 (see `close`)
        self._length = self._missing = 0
        self._low, self._high, self._last = math.inf, -math.inf, math.nan
        self._gap_edges: list[int] = []

    def close(self) -> None:
        self._scratch.close()

    def write(self, start: int, samples: Samples) -> None:
        """Add samples from index `start`. Any that were left out before it become a gap."""
        parts = np.broadcast_to(np.nan, start - self._length), samples
        self._missing += sum(len(part) for part in parts if part.strides == (0,))
        if self._missing > MAX_GAP_HOURS * 3600 * self._info.fs:
            raise EcgError(
                f"The recording has over {MAX_GAP_HOURS} hours of gaps, and EDF stores every "
                "missing sample. Export it in parts, with --start and --duration."
            )
        for part in parts:
            for first in range(0, len(part), PIECE_SAMPLES):
                self._append(part[first : first + PIECE_SAMPLES])

    def save(self, path: Path, annotations: Iterable[Annotation]) -> None:
        start = self._info.recorded_at
        if start and not UNKNOWN_START.year <= start.year < UNKNOWN_START.year + 100:
            start = None
        records = max(1, -(-self._length // self._per_record))
        notes = self._notes(annotations, records, start.microsecond if start else 0)
        note_bytes = 2 * math.ceil(max(map(len, notes)) / 2)
        scale, low, high = self._range()
        step = (float(high) - float(low)) / (2 * _DIGITAL_MAX)
        self._scratch.seek(0)
        with path.open("wb") as file:
            unit = "mV" if self._info.calibrated and scale == 1 else ""
            file.write(self._header(start, records, note_bytes, unit, low, high))
            at_once = max(1, PIECE_SAMPLES // self._per_record)
            for first in range(0, records, at_once):
                some = notes[first : first + at_once]
                samples = np.full(len(some) * self._per_record, self._last)
                self._scratch.readinto(samples.data)
                counts = np.nan_to_num((samples * scale - float(low)) / step - _DIGITAL_MAX)
                rows = np.rint(counts).astype("<i2").reshape(len(some), -1)
                for row, note in zip(rows, some, strict=True):
                    file.write(row.tobytes() + note.ljust(note_bytes, b"\0"))

    def _append(self, samples: Samples) -> None:
        known = np.isfinite(samples)
        changes = np.diff(known, prepend=len(self._gap_edges) % 2 == 0)
        self._gap_edges += (self._length + np.flatnonzero(changes)).tolist()
        self._length += len(samples)
        # EDF has no missing value. Holding the last one makes no step that could pass for a beat.
        latest = np.maximum.accumulate(np.where(known, np.arange(1, len(samples) + 1), 0))
        held = np.append(self._last, samples)[latest]
        self._last = float(held[-1])
        self._low = np.min(samples, where=known, initial=self._low)
        self._high = np.max(samples, where=known, initial=self._high)
        self._scratch.write(held.tobytes())

    def _range(self) -> tuple[float, str, str]:
        """A power of ten that lets the ends be written in eight characters, and those ends."""
        low, high = (self._low, self._high) if self._low <= self._high else (0.0, 0.0)
        margin = _MARGIN * (high - low) or 1.0
        floor, ceiling = self._info.rails or (-math.inf, math.inf)
        # A signal that did reach the converter's limit is to be seen as clipped.
        low = min(low, max(low - margin, floor))
        high = max(high, min(high + margin, ceiling))
        peak = max(-low, high)
        fits = peak < 9e6 and (peak > 0.01 or self._info.calibrated)
        scale = 1.0 if fits else 10.0 ** (3 - math.floor(math.log10(peak)))
        return scale, _number(low * scale, ROUND_FLOOR), _number(high * scale, ROUND_CEILING)

    def _notes(self, annotations: Iterable[Annotation], records: int, start_us: int) -> list[bytes]:
        """What each record holds: its own time, and then the annotations that begin in it."""
        edges = [*self._gap_edges, self._length]
        own = [Annotation(a, GAP, b - a) for a, b in zip(edges[::2], edges[1::2], strict=False)]
        if self._length < records * self._per_record:
            own.append(Annotation(self._length, END))
        sample_us = self._record_us / self._per_record
        within = defaultdict(list)
        for sample, text, samples in sorted([*annotations, *own]):
            onset = _seconds(start_us + round(max(sample, 0) * sample_us))
            lasting = f"\x15{_seconds(round(samples * sample_us))}" if samples else ""
            record = min(max(int(sample) // self._per_record, 0), records - 1)
            within[record].append(f"+{onset}{lasting}\x14{text}\x14\0")
        stamps = (f"+{_seconds(start_us + k * self._record_us)}\x14\x14\0" for k in range(records))
        return [(stamp + "".join(within.get(k, ""))).encode() for k, stamp in enumerate(stamps)]

    def _header(
        self, start: datetime | None, records: int, note_bytes: int, unit: str, low: str, high: str
    ) -> bytes:
        day = f"{start:%d}-{_MONTHS.split()[start.month - 1]}-{start:%Y}" if start else "X"
        ecg = ["ECG", "", unit, low, high, -_DIGITAL_MAX, _DIGITAL_MAX, self._filters]
        notes = ["EDF Annotations", "", "", -1, 1, -_DIGITAL_MAX - 1, _DIGITAL_MAX, ""]
        signals = [*ecg, self._per_record, ""], [*notes, note_bytes // 2, ""]
        fields: list[tuple[object, int]] = [
            (0, 8),
            ("X X X X", 80),  # the patient, who is never named
            (f"Startdate {day} X X {EQUIPMENT}", 80),
            (f"{start or UNKNOWN_START:%d.%m.%y%H.%M.%S}", 16),
            (HEADER_BYTES * (len(signals) + 1), 8),
            ("EDF+C", 44),
            (records, 8),
            (_seconds(self._record_us), 8),
            (len(signals), 4),
        ]
        for place, width in enumerate(SIGNAL_FIELDS.values()):
            fields += [(signal[place], width) for signal in signals]
        return "".join(f"{value!s:<{width}.{width}}" for value, width in fields).encode("ascii")


def _seconds(microseconds: int) -> str:
    return f"{microseconds // _MICRO}.{microseconds % _MICRO:06}".rstrip("0").rstrip(".")


def _number(value: float, rounding: str) -> str:
    texts = (
        Decimal(value).quantize(Decimal(10) ** -places, rounding) for places in range(6, -1, -1)
    )
    return next(text for number in texts if len(text := f"{number:f}") <= 8)
