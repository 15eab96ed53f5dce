"""What every source of samples provides.

Time is the sample index: a source delivers one value for each tick of the device's clock, and NaN
for each tick whose value is unknown.
"""

from collections.abc import AsyncIterator
from dataclasses import dataclass
from datetime import datetime
from typing import Literal, Protocol

import numpy as np
from numpy.typing import NDArray

from drivers.errors import UsageError

Samples = NDArray[np.float64]

MIN_FS = 100.0
MAX_FS = 2000.0


def check_rate(fs: float) -> float:
    """Return `fs` as a float if it is a supported sampling rate."""
    if not MIN_FS <= fs <= MAX_FS:
        raise UsageError(
            f"A sampling rate of {fs:g} Hz is not supported. "
            f"Give the true rate, or resample to between {MIN_FS:g} and {MAX_FS:g} Hz."
        )
    return float(fs)


@dataclass(frozen=True, slots=True)
class SignalInfo:
    """What is known of a signal once its source is open."""

    fs: float
    # Samples are in mV if true, and in the device's own unit otherwise.
    calibrated: bool = True
    # One line that tells the user what was chosen: channel, rate, unit. Never personal data.
    description: str = ""
    # The lowest and highest value that the converter can give, in the samples' unit.
    rails: tuple[float, float] | None = None
    # The step between neighbouring values, if every sample is a whole multiple of it.
    resolution: float | None = None
    # When sample 0 of a recording was taken, if the file says so.
    recorded_at: datetime | None = None


@dataclass(slots=True)
class Block:
    """Consecutive samples. They follow the previous block directly."""

    samples: Samples
    # The samples are NaN because the device says that an electrode is off.
    lead_off: bool = False

    @classmethod
    def gap(cls, count: int, lead_off: bool = False) -> "Block":
        """Any number of missing samples, in no memory."""
        return cls(np.broadcast_to(np.nan, count), lead_off)

    @property
    def is_gap(self) -> bool:
        """Whether `gap` made this block, so that it can be passed over without a look."""
        return self.samples.strides == (0,) and len(self.samples) > 1


@dataclass(slots=True)
class Link:
    """The health of a source, kept up to date by the source itself."""

    state: Literal["connecting", "connected", "reconnecting", "ended"] = "connecting"
    packets: int = 0
    lost_samples: int = 0
    corrupt_packets: int = 0
    reconnects: int = 0
    battery_low: bool = False


class Clock(Protocol):
    """Maps sample indices to wall time."""

    @property
    def true_fs(self) -> float:
        """The rate at which the device really samples, as far as it is known."""

    def unix_time(self, sample: int) -> float: ...


class Source(Protocol):
    """A live device or a replayed recording. Call `open`, read `blocks`, then `close`."""

    link: Link

    @property
    def clock(self) -> Clock:
        """Valid once the source is open."""

    async def open(self) -> SignalInfo:
        """Connect and learn the signal's format, or raise `EcgError`."""

    def blocks(self) -> AsyncIterator[Block]:
        """Yield samples until the source ends.

        A live source reconnects by itself, and yields NaN in step with the wall clock meanwhile.
        """

    async def close(self) -> None:
        """Release the device. Safe at any time, and more than once."""
