"""What every kind of file provides."""

import logging
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from drivers.errors import EcgError, UsageError
from drivers.files.channels import choose_unit, fold, possible_leads, sensor_term
from drivers.plausible import STRETCH_S, absurd_size, disbelief
from drivers.source import MAX_FS, MIN_FS, Block, Samples, SignalInfo, check_rate

log = logging.getLogger(__name__)

# Readers yield about this many samples at a time, which bounds their memory.
PIECE_SAMPLES = 2**18
# All the gaps of a file together. More is taken for a damaged clock.
MAX_GAP_DAYS = 31


@dataclass(frozen=True, slots=True)
class Choices:
    """What the user said about a file. It overrides what the file says."""

    fs: float | None = None
    lead: str | None = None
    units: str | None = None

    @classmethod
    def of(cls, fs: float | None, lead: str | int | None, units: str | None) -> "Choices":
        """From the keywords of a Python program."""
        return cls(fs and float(fs), None if lead is None else str(lead), units)

    @property
    def wants_best(self) -> bool:
        """Choosing that lead takes the engine: see `stream.analysis.best_lead`."""
        return fold(self.lead or "") == "best"

    def __post_init__(self) -> None:
        if self.fs is not None:
            check_rate(self.fs)
        choose_unit("", self.units)


class Trial(Choices):
    """Opens a channel without warnings, since the user may never ask for it."""


class Recording(ABC):
    """One channel of a file, read piece by piece. It can be read any number of times."""

    info: SignalInfo
    # The number of samples, if it is known without reading them all.
    length: int | None = None
    # The rate of the device's real clock, if the file knows better than `info.fs`.
    measured_fs: float | None = None
    # As `--lead` numbers them: this channel, and all that may hold an ECG.
    lead: int = 1
    leads: Sequence[int] = (1,)

    def __init__(self, path: Path, choices: Choices) -> None:
        self.path, self.choices = path, choices
        self._warned: set[str] = set()

    @property
    def true_fs(self) -> float:
        return self.measured_fs or self.info.fs

    @property
    def expected_length(self) -> int:
        """Good enough for a progress bar."""
        return self.length or 0

    def blocks(self, start_s: float = 0.0) -> Iterator[Block]:
        """The signal from `start_s` seconds on. A long gap comes as one `Block.gap`."""
        if not 0 <= start_s < math.inf:
            raise UsageError("--start must be a number of seconds, zero or more.")
        empty, in_gaps = True, 0
        try:
            for block in self._blocks_from(round(start_s * self.true_fs)):
                if block.is_gap:
                    self._check_gaps(in_gaps := in_gaps + len(block.samples))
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

    def _warn(self, text: str) -> None:
        if text not in self._warned and not isinstance(self.choices, Trial):
            self._warned.add(text)
            log.warning("%s: %s.", self.path, text)

    def _note_channel(self, names: Sequence[str], index: int) -> None:
        self.lead, self.leads = index + 1, possible_leads(names)
        if term := sensor_term(names[index]):
            self._warn(f"the header says that this channel is {term}, not an ECG")

    def _calibrate(self, stated: str, probe: Samples, fs: float) -> tuple[float | None, str]:
        """As `choose_unit`, once the unit has been tried on some of the samples."""
        scale, words = choose_unit(stated, self.choices.units)
        if not scale or not (size_mv := absurd_size(probe * scale, fs)):
            return scale, words
        if self.choices.units:
            self._warn(f"--units is used, but {words} {disbelief(size_mv)}")
            return scale, words
        self._warn(
            f"its unit is not believed: {words} {disbelief(size_mv)}. "
            "It is read as uncalibrated; give the true unit with --units"
        )
        return None, f"uncalibrated (not believed to be {words}; see --units)"

    def _check_gaps(self, samples: float) -> None:
        if (days := samples / self.info.fs / 86400) > MAX_GAP_DAYS:
            raise EcgError(
                f"The gaps in {self.path} add up to {days:,.1f} days or more, and the limit is "
                f"{MAX_GAP_DAYS}. Correct its times, or save each part as a file of its own."
            )


Opener = Callable[[Choices], Recording]


def probe_places(length: int, fs: float) -> list[tuple[int, int]]:
    """The starts and ends of a few stretches that stand for a whole signal."""
    count, size = 8, round(8 * STRETCH_S * fs)
    if length <= count * size:
        return [(0, length)]
    return [(start := k * (length // count), start + size) for k in range(count)]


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


def header_number(text: str) -> float | None:
    """The number in a field of a header, unless it is too large or too small to be meant."""
    try:
        number = float(text.replace(",", "."))
    except ValueError:
        return None
    return number if number == 0 or 1e-20 < abs(number) < 1e20 else None


def skip_samples(blocks: Iterable[Block], count: int) -> Iterator[Block]:
    """For files that cannot seek."""
    for block in blocks:
        yield Block(block.samples[count:])
        count = max(0, count - len(block.samples))
