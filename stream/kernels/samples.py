"""Between the arrays that users hold and those that kernels take."""

import warnings
from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from drivers.errors import UsageError
from drivers.plausible import SMALLEST_MV, absurd_size, disbelief
from drivers.source import Samples
from stream.kernels.compile import packet_kernel

# Long input goes through in pieces that fit the processor's cache.
PIECE = 32768
# Anything larger counts as missing: squares of slopes must fit float32.
LARGEST_VALUE = 1e12


def one_lead(mv: ArrayLike) -> np.ndarray:
    if type(mv) is np.ndarray and mv.ndim == 1 and mv.dtype.kind in "fiu":
        return mv
    try:
        if isinstance(mv, np.ma.MaskedArray):
            mv = np.ma.filled(mv.astype(np.float64), np.nan)
        signal = np.asarray(mv, np.float64)
    except (TypeError, ValueError) as error:
        raise UsageError(f"Samples must be numbers, with NaN for missing ones: {error}.") from None
    if sum(length > 1 for length in signal.shape) > 1:
        raise UsageError(
            f"Samples of shape {signal.shape} hold several leads. Give one, such as signal[:, 0]."
        )
    return signal.reshape(-1)


class UnitCheck:
    """Warns once if the first seconds are too small for millivolts, as samples in volts are."""

    _SECONDS = 10

    def __init__(self, fs: float, calibrated: bool) -> None:
        self._fs = fs
        self._held = bytearray()
        # How many more samples it would look at.
        self.wanted = round(self._SECONDS * fs) if calibrated else 0

    def look(self, signal: np.ndarray, last: bool = False) -> None:
        # Missing samples at the start say nothing, so they do not count.
        known = signal[: 6 * self.wanted].astype(np.float64)
        known = known[np.isfinite(known)][: self.wanted]
        self._held += known.tobytes()
        self.wanted = 0 if last else self.wanted - len(known)
        if not self.wanted:
            size, self._held = absurd_size(np.frombuffer(self._held), self._fs), bytearray()
            if size is not None and size < SMALLEST_MV:
                warnings.warn(
                    f"As millivolts, {disbelief(size)}. If the samples are in volts, as MNE gives "
                    "them, multiply them by 1000. If the unit is unknown, give calibrated=False.",
                    stacklevel=3,
                )


def pieces(signal: np.ndarray) -> Iterator[Samples]:
    """As `as_samples` would give them, but copied only if they have to be changed."""
    suitable = signal.dtype == np.float64 and signal.flags.carray
    for start in range(0, len(signal), PIECE):
        piece = signal[start : start + PIECE]
        yield piece if suitable and not _count_impossible(piece) else as_samples(piece)


def as_samples(signal: np.ndarray) -> Samples:
    """A copy in the one array type that kernels are compiled for."""
    samples = signal.astype(np.float64)
    _drop_impossible(samples)
    return samples


@packet_kernel
def _drop_impossible(samples: Samples) -> None:
    for i in range(len(samples)):
        samples[i] = samples[i] if abs(samples[i]) < LARGEST_VALUE else np.nan


@packet_kernel
def _count_impossible(samples: Samples) -> int:
    count = 0
    for i in range(len(samples)):
        count += abs(samples[i]) >= LARGEST_VALUE
    return count
