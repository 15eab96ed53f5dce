"""A whole waveform in a temporary file, so that any part of it can be looked at afterwards."""

import tempfile
from bisect import bisect_right
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np

from drivers.source import Block, Samples
from stream.engine import Result

_STORED = np.dtype("f4")


class _Run(NamedTuple):
    start: int
    stop: int
    # Where it begins in the file, in samples.
    place: int


class Trace:
    """Gaps take no room."""

    def __init__(self, folder: Path | None) -> None:
        self._file = tempfile.TemporaryFile(dir=folder)  # noqa: SIM115
        self._runs: list[_Run] = []
        self._stored = 0

    def write(self, start: int, samples: Samples) -> None:
        """Each call starts no earlier than the last one ended."""
        if np.isnan(samples).all():
            return
        run = _Run(start, start, self._stored)
        if self._runs and self._runs[-1].stop == start:
            run = self._runs.pop()
        self._runs.append(run._replace(stop=start + len(samples)))
        self._file.seek(self._stored * _STORED.itemsize)
        with np.errstate(over="ignore"):
            self._file.write(samples.astype(_STORED).tobytes())
        self._stored += len(samples)

    def cut(self, start: int, length: int) -> Samples:
        """NaN where there is no signal."""
        cut = np.full(length, np.nan)
        index = bisect_right(self._runs, start, key=lambda run: run.stop)
        while index < len(self._runs) and (run := self._runs[index]).start < start + length:
            first, stop = max(run.start, start), min(run.stop, start + length)
            self._file.seek((run.place + first - run.start) * _STORED.itemsize)
            stored = self._file.read((stop - first) * _STORED.itemsize)
            cut[first - start : stop - start] = np.frombuffer(stored, _STORED)
            index += 1
        cut[np.isinf(cut)] = np.nan
        return cut

    def close(self) -> None:
        self._file.close()


class Traces:
    """The raw and the clean signal. Give `add` each block with the engine's result for it."""

    def __init__(self, folder: Path | None = None) -> None:
        self.raw, self.clean = Trace(folder), Trace(folder)
        self._length = 0

    def add(self, block: Block | None, result: Result) -> None:
        if block is not None:
            if not block.is_gap:
                self.raw.write(self._length, block.samples)
            self._length += len(block.samples)
        self.clean.write(result.clean_start, result.clean)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.raw.close()
        self.clean.close()
