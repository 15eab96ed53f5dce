"""What every kind of file provides."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from drivers.errors import EcgError, UsageError
from drivers.files.channels import choose_unit
from drivers.source import MAX_FS, MIN_FS, Block, Samples, SignalInfo, check_rate

# Readers yield about this many samples at a time, which bounds their memory.
PIECE_SAMPLES = 2**18


@dataclass(frozen=True, slots=True)
class Choices:
    """What the user said about a file. It overrides what the file says."""

    fs: float | None = None
    lead: str | None = None
    units: str | None = None

    def __post_init__(self) -> None:
        if self.fs is not None:
            check_rate(self.fs)
        choose_unit("", self.units)


class Recording(ABC):
    """One channel of a file, read piece by piece. It can be read any number of times."""

    path: Path
    info: SignalInfo
    # The number of samples, if it is known without reading them all.
    length: int | None = None
    # The rate of the device's real clock, if the file knows better than `info.fs`.
    measured_fs: float | None = None

    @property
    def true_fs(self) -> float:
        return self.measured_fs or self.info.fs

    @property
    def expected_length(self) -> int:
        """Good enough for a progress bar."""
        return self.length or 0

    def blocks(self, start_s: float = 0.0) -> Iterator[Block]:
        """The signal from `start_s` seconds on."""
        if not 0 <= start_s < math.inf:
            raise UsageError("--start must be a number of seconds, zero or more.")
        empty = True
        try:
            for block in self._blocks_from(round(start_s * self.true_fs)):
                if len(block.samples):
                    empty = False
                    yield block
        except OSError as error:
            raise unreadable(self.path, error) from error
        if empty and start_s:
            raise UsageError(f"{self.path} ends before {start_s:g} s. Give a smaller --start.")

    def read(self) -> Samples:
        """The whole signal at once."""
        return np.concatenate([np.zeros(0), *(block.samples for block in self.blocks())])

    @abstractmethod
    def _blocks_from(self, start: int) -> Iterator[Block]: ...


def unreadable(path: Path, error: OSError) -> EcgError:
    return EcgError(
        f"Cannot read {error.filename or path}: {error.strerror or error}. "
        "Check the path and its permissions."
    )


def supported_rate(path: Path, fs: float) -> float:
    """Return a rate that a file gave, if the engine can work at it."""
    if not MIN_FS <= fs <= MAX_FS:
        raise EcgError(
            f"{path} is sampled at {fs:.6g} Hz; only {MIN_FS:g} to {MAX_FS:g} Hz is supported. "
            "If that rate is wrong, give the true one with --fs; otherwise resample the file."
        )
    return float(fs)


def missing(count: int) -> Iterator[Samples]:
    """A gap of any length, in pieces."""
    for done in range(0, count, PIECE_SAMPLES):
        yield np.full(min(PIECE_SAMPLES, count - done), np.nan)


def skip_samples(pieces: Iterator[Samples], count: int) -> Iterator[Block]:
    """For files that cannot seek."""
    for piece in pieces:
        yield Block(piece[count:])
        count = max(0, count - len(piece))
