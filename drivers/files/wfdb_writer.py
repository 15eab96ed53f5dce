"""Writes a WFDB record that grows, and that can be opened at any moment.

Data is appended first and the header is then replaced in one step, so the header never describes
more than is there.
"""

import math
import os
import re
import zlib
from contextlib import suppress
from datetime import UTC, datetime
from itertools import count
from pathlib import Path

import numpy as np
from anyascii import anyascii

from drivers.files import marks, own_format
from drivers.files.annotations import END_OF_FILE, encode_annotations, encode_rate
from drivers.files.recording import PIECE_SAMPLES
from drivers.source import Samples, SignalInfo

_LARGEST_COUNT = 2**31 - 1
_SUFFIXES = (
    ".hea",
    own_format.BEATS_SUFFIX,
    own_format.LEAD_OFF_SUFFIX,
    own_format.EXACT_SUFFIX,
    marks.SUFFIX,
)
# Windows takes these for devices, whatever the extension.
_RESERVED = re.compile(r"CON|PRN|AUX|NUL|(COM|LPT)\d", re.IGNORECASE)
_LONGEST_SPELLING = 120


class _GrowingFile:
    """After a failed write it is as it was before."""

    def __init__(self, path: Path, ending: bytes = b"") -> None:
        self._path, self._ending = path, ending
        self._size = 0

    def append(self, data: bytes) -> None:
        with self._path.open("r+b" if self._size else "wb", buffering=0) as file:
            try:
                file.seek(self._size)
                rest = memoryview(data + self._ending)
                while rest:
                    rest = rest[file.write(rest) :]
            except OSError:
                with suppress(OSError):
                    file.truncate(self._size)
                    file.seek(self._size)
                    file.write(self._ending)
                raise
        self._size += len(data)


class AnnotationWriter:
    def __init__(self, path: Path, fs: float) -> None:
        self._file = _GrowingFile(path, END_OF_FILE)
        self._opening = encode_rate(fs)
        self._previous = 0

    def append(self, marks: list[tuple[int, str]], notes: dict[int, str] | None = None) -> None:
        if marks or self._opening:
            self._file.append(self._opening + encode_annotations(marks, self._previous, notes))
            self._opening = b""
            self._previous = marks[-1][0] if marks else self._previous


class RecordWriter:
    """Takes the first free name of `path`, `path_2`, `path_3` and so on."""

    def __init__(
        self,
        path: Path,
        info: SignalInfo,
        started: datetime | None,
        *,
        lossless: bool = True,
        stream: str | None = None,
    ) -> None:
        self.path = _claim(path)
        self.length = 0
        self.beats = AnnotationWriter(self.path.with_suffix(own_format.BEATS_SUFFIX), info.fs)
        self._info, self._started = info, started
        self._lossless = lossless
        self._name_comments = own_format.name_comments(stream) if stream else []
        self._signal = _GrowingFile(self.path.with_suffix(".dat"))
        self._exact = _GrowingFile(self.path.with_suffix(own_format.EXACT_SUFFIX))
        self._edges = AnnotationWriter(self.path.with_suffix(own_format.LEAD_OFF_SUFFIX), info.fs)
        self._marks = _GrowingFile(self.path.with_suffix(marks.SUFFIX))
        self._lead_off = False
        self._gain = float(f"{1 / abs(info.resolution):.15g}") if info.resolution else None
        narrow = self._gain and info.rails and max(map(abs, info.rails)) * self._gain < 2**15
        self._bits = 16 if narrow else 32
        # The ways to get a sample from its count that have been exact so far: see `Notes`.
        self._multiplied = [False, True] if info.resolution else [False]
        self._first_count = self._checksum = 0

    def write(self, start: int, samples: Samples, lead_off: bool = False) -> None:
        """Add samples from index `start`. Any that were left out before it become a gap."""
        while self.length < start:
            self._append(np.full(min(PIECE_SAMPLES, start - self.length), np.nan))
        if lead_off != self._lead_off:
            self._edges.append([(start, "(" if lead_off else ")")])
            self._lead_off = lead_off
        for first in range(0, len(samples), PIECE_SAMPLES):
            self._append(samples[first : first + PIECE_SAMPLES])

    def add_marks(self, new: list[marks.Mark]) -> None:
        if new:
            self._marks.append(marks.encode_marks(new))

    def commit(self, true_fs: float) -> None:
        """Make what was written part of the record."""
        info, name = self._info, self.path.name
        notes = own_format.Notes(true_fs, info.rails, info.resolution, self._multiplied[0])
        when = ""
        if self._started:
            utc = self._started.astimezone(UTC) if self._started.tzinfo else self._started
            when = f" {utc:%H:%M:%S}.{utc.microsecond // 1000:03} {utc:%d/%m/%Y}"
        unit = "mV" if info.calibrated else "NU"
        checksum = (self._checksum + 2**15) % 2**16 - 2**15
        draft = self.path.with_name(f".{name}.new")
        try:
            draft.write_text(
                f"{name} 1 {repr(float(info.fs)).removesuffix('.0')} {self.length}{when}\n"
                f"{name}.dat {self._bits} {self._gain or 1.0!r}(0)/{unit} {self._bits} 0 "
                f"{self._first_count} {checksum} 0 ECG\n"
                + "".join(f"# {text}\n" for text in (notes.to_comment(), *self._name_comments)),
                encoding="utf-8",
                newline="\n",
            )
            os.replace(draft, self.path.with_suffix(".hea"))
        finally:
            draft.unlink(missing_ok=True)

    def _append(self, samples: Samples) -> None:
        known = np.isfinite(samples)
        # Zeros and gaps look the same at any gain, so the choice can wait for something else.
        if self._gain is None and samples[known].any():
            self._gain = _decimal_gain(samples[known], self._info.calibrated)
        gain, limit = self._gain or 1.0, 2 ** (self._bits - 1) - 1
        counts = np.where(known, np.rint(samples * gain).clip(-limit, limit), -limit - 1)
        step = self._info.resolution or 0
        inexact = {
            multiplied: known & ((counts * step if multiplied else counts / gain) != samples)
            for multiplied in self._multiplied
        }
        exact_ways = [way for way in self._multiplied if not inexact[way].any()]
        self._multiplied = exact_ways or [min(inexact, key=lambda way: inexact[way].sum())]

        stored = counts.astype(f"<i{self._bits // 8}")
        self._signal.append(stored.tobytes())
        if self.length == 0 and len(stored):
            self._first_count = int(stored[0])
        self._checksum += int(stored.sum(dtype=np.int64))
        start, self.length = self.length, self.length + len(stored)
        if self._lossless and len(rows := np.flatnonzero(inexact[self._multiplied[0]])):
            exact = np.empty(len(rows), own_format.EXACT_SAMPLE)
            exact["sample"], exact["value"] = start + rows, samples[rows]
            self._exact.append(exact.tobytes())


def record_name(wanted: str) -> str:
    """WFDB allows only ASCII. Many names share a Latin spelling, so a checksum follows it."""
    if not wanted.isascii():
        checksum = zlib.crc32(wanted.encode(errors="replace"))
        wanted = f"{anyascii(wanted)[:_LONGEST_SPELLING]}-{checksum:08x}".lstrip("-")
    name = re.sub(r"[^A-Za-z0-9_-]", "_", wanted)
    return f"{name}_" if _RESERVED.fullmatch(name) else name


def _claim(path: Path) -> Path:
    """Create the signal file under a name that is valid in WFDB, and that no file uses yet."""
    name = record_name(re.sub(r"\.(hea|dat)$", "", path.name))
    path.parent.mkdir(parents=True, exist_ok=True)
    for number in count(1):
        record = path.with_name(name if number == 1 else f"{name}_{number}")
        if not any(os.path.lexists(record.with_suffix(suffix)) for suffix in _SUFFIXES):
            with suppress(FileExistsError):
                record.with_suffix(".dat").touch(exist_ok=False)
                break
    return record


def _decimal_gain(first: Samples, calibrated: bool) -> float:
    """A power of ten that keeps the most decimals, with room for the signal to grow."""

    def fitting(peak: float) -> float:
        return 10.0 ** math.floor(math.log10(_LARGEST_COUNT) - math.log10(peak))

    peak = float(np.abs(first).max())
    if calibrated:
        return min(1e6, fitting(2 * peak))
    # 100 leaves room for any 24-bit converter.
    roomy = 100.0 if (first == np.rint(first)).all() else max(100.0, fitting(100 * max(peak, 0.01)))
    return min(roomy, fitting(2 * max(peak, 0.01)))
