"""The recent past of one stream, packed small enough to keep for hundreds of streams.

The input is cut into pages. The last ten minutes of them always stay. While there is room, so do
the last hour and the pages that were pinned, which are the strips behind alarms and marks.
"""

import math
import zlib
from array import array
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from drivers.source import Block, Samples, SignalInfo
from stream.beats.records import LABELS

PAGE_S = 8
ALWAYS_S = 600
LONGEST_S = 3600
MOST_PINNED_PAGES = 1000
# Finer than a pixel at the highest gain.
STEP_MV = 0.002
_LEVELS = 2**14
_PAGE_OVERHEAD_BYTES = 400


@dataclass(slots=True)
class Page:
    packed: bytes = b""
    lowest: float = 0.0
    step: float = 1.0
    # Each is a beat's place on the page, times four, plus its label.
    beats: "array[int]" = field(default_factory=lambda: array("H"))
    pinned: bool = False

    @property
    def size(self) -> int:
        return len(self.packed) and len(self.packed) + _PAGE_OVERHEAD_BYTES

    def pack(self, samples: Samples, finest: float) -> None:
        known = np.isfinite(samples)
        if not known.any():
            return
        self.lowest, highest = float(samples[known].min()), float(samples[known].max())
        self.step = max(finest, highest / _LEVELS - self.lowest / _LEVELS) or 1.0
        levels = np.where(known, np.rint((samples - self.lowest) / self.step), -1).astype("<i2")
        levels[1:] -= levels[:-1].copy()
        # The high bytes of the differences are nearly all alike, and shrink best side by side.
        self.packed = zlib.compress(levels.view("u1").reshape(-1, 2).T.tobytes(), 1)

    def unpack(self) -> Samples:
        planes = np.frombuffer(zlib.decompress(self.packed), "u1").reshape(2, -1)
        levels = planes.T.copy().view("<i2").ravel().cumsum()
        return np.where(levels < 0, np.nan, self.lowest + levels * self.step)


class Past:
    """Holds the samples from `start` up to `end`, and those pinned. `room` is in bytes."""

    def __init__(self, info: SignalInfo, room: Callable[[], float]) -> None:
        self.end = self.size = 0
        self._room = room
        self._length = math.ceil(PAGE_S * info.fs)
        self._finest = max(abs(info.resolution or 0), STEP_MV if info.calibrated else 0)
        self._pages: dict[int, Page] = {}
        # The pinned pages before `_first`, the oldest first.
        self._saved: dict[int, Page] = {}
        self._first = self._current = 0
        self._filling = np.full(self._length, np.nan)

    @property
    def start(self) -> int:
        return self._first * self._length

    def write(self, start: int, block: Block) -> None:
        samples = block.samples
        self.end = start + len(samples)
        while len(samples) and not block.is_gap:
            number, at = divmod(start, self._length)
            if number != self._current:
                self._turn_to(number)
            part, samples = samples[: self._length - at], samples[self._length - at :]
            self._filling[at : at + len(part)] = part
            start += len(part)

    def note_beat(self, sample: int, label: str) -> None:
        number, at = divmod(sample, self._length)
        if number >= self._first:
            self._page(number).beats.append(4 * at + LABELS.index(label))

    def pin(self, start: int, stop: int) -> None:
        for number in self._numbers(max(start, self.start), stop):
            self._page(number).pinned = True

    def holds(self, sample: int) -> bool:
        return sample >= self.start or sample // self._length in self._saved

    def read(self, start: int, stop: int) -> Samples:
        """NaN where nothing is held."""
        numbers = self._numbers(start, stop)
        samples = np.full((len(numbers), self._length), np.nan)
        for row, number in zip(samples, numbers, strict=True):
            if number == self._current:
                row[:] = self._filling
            elif (page := self._find(number)) and page.packed:
                row[:] = page.unpack()
        return samples.ravel()[start % self._length :][: stop - start]

    def beats(self, start: int, stop: int) -> list[tuple[int, str]]:
        return [
            (sample, LABELS[code % 4])
            for number in self._numbers(start, stop)
            if (page := self._find(number))
            for code in page.beats
            if start <= (sample := number * self._length + code // 4) < stop
        ]

    def _numbers(self, start: int, stop: int) -> range:
        return range(start // self._length, -(-stop // self._length))

    def _find(self, number: int) -> Page | None:
        return self._pages.get(number) or self._saved.get(number)

    def _page(self, number: int) -> Page:
        return self._pages.get(number) or self._pages.setdefault(number, Page())

    def _turn_to(self, number: int) -> None:
        full = self._page(self._current)
        full.pack(self._filling, self._finest)
        self.size += full.size
        self._filling[:] = np.nan
        self._current = number
        self._forget(self._room())

    def _forget(self, room: float) -> None:
        # The age of a page is that of its newest sample.
        while (self._current - self._first - 1) * PAGE_S >= (
            ALWAYS_S if self.size > room else LONGEST_S
        ):
            if page := self._pages.pop(self._first, None):
                if page.pinned:
                    self._saved[self._first] = page
                else:
                    self.size -= page.size
            self._first += 1
        while self._saved and (self.size > room or len(self._saved) > MOST_PINNED_PAGES):
            self.size -= self._saved.pop(next(iter(self._saved))).size
