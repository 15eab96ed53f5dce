"""The test signal of the representative-beat paper, which the baseline tests use as well."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import signal as dsp

from drivers.source import Samples

QRS_S = 0.11
RR_JITTER = 0.03


class Trace(NamedTuple):
    samples: Samples
    fs: float
    r_peaks: NDArray[np.int64]

    def windows(self, signal: Samples, first_s: float, last_s: float) -> Samples:
        """One row for each beat: `signal` between two times from its R peak."""
        offsets = np.arange(round(first_s * self.fs), round(last_s * self.fs) + 1)
        return signal[self.r_peaks[:, None] + offsets]


def paper_beat(t: Samples, st_mv: float, qrs_s: float, qt_scale: float) -> Samples:
    """The beat at times `t` from its R peak. P and T are half sines; Q, R and S are triangles."""
    j_point = qrs_s / 2
    corners = np.array([-55, -45, -35, 0, 35, 45, 55]) / 55 * j_point
    t_start, t_length = j_point + 0.05 * qt_scale, 0.24 * qt_scale
    # The ST level holds until the T wave starts, and fades during it.
    beat = np.interp(
        t, [*corners, t_start, t_start + t_length], [0, -0.1, 0, 1, 0, -0.2, st_mv, st_mv, 0]
    )
    for start, length, height in ((-j_point - 0.2 * qt_scale, 0.1, 0.2), (t_start, t_length, 0.3)):
        beat += height * np.sin(np.pi * np.clip((t - start) / length, 0, 1))
    return beat


def paper_trace(
    duration_s: float,
    fs: float,
    bpm: float,
    *,
    st_mv: float = 0.0,
    qrs_s: float = QRS_S,
    qt_scale: float = 1.0,
    seed: int = 0,
) -> Trace:
    rng = np.random.default_rng(seed)
    intervals = 60 / bpm * (1 + RR_JITTER * rng.standard_normal(int(duration_s * bpm / 30)))
    times = 0.32 + np.concatenate([[0], np.cumsum(intervals)])
    r_peaks = np.rint(times[times < duration_s - 0.52] * fs).astype(np.int64)
    offsets = np.arange(-round(0.31 * fs), round(0.5 * fs))
    beat = paper_beat(offsets / fs, st_mv, qrs_s, qt_scale)
    samples = np.zeros(round(duration_s * fs))
    for r in r_peaks:
        samples[r + offsets] += beat
    return Trace(low_pass(samples, fs, 100), fs, r_peaks)


def low_pass(samples: Samples, fs: float, cutoff_hz: float) -> Samples:
    return np.convolve(samples, dsp.firwin(15, cutoff_hz, fs=fs), "same")


def decibels(signal: Samples, error: Samples) -> float:
    """Signal to noise. An error as small as rounding makes it infinite."""
    ratio = np.mean(error**2) / np.mean(signal**2)
    return np.inf if ratio < 1e-9 else float(-10 * np.log10(ratio))
