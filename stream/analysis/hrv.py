"""Heart-rate variability of a stretch of beats. `docs/measurements.md` defines each figure."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from drivers.source import Samples
from stream.analysis.history import History, Mask
from stream.rhythm.variability import FEWEST_INTERVALS, LARGE_STEP_MS, LEAST_SHARE, WINDOW_S

# The bands of the Task Force of the ESC and NASPE (1996), in Hz.
BANDS = {"lf_ms2": (0.04, 0.15), "hf_ms2": (0.15, 0.4)}
# In beats, as in NeuroKit2.
DFA_SCALES = range(4, 12)
FEWEST_FOR_DFA = 100

_GRID_HZ = 4
_SEGMENT = 512  # of Welch's method: 128 s
# LF needs about two minutes, and a recording of two minutes has its first beat after the start.
_SHORTEST_SPECTRUM_S = 110
# What fills a hole has no HF power, so NN intervals must cover this much of a segment.
_LEAST_COVERAGE = 0.75
FREQUENCIES = np.fft.rfftfreq(4 * _SEGMENT, 1 / _GRID_HZ)

Figures = dict[str, float]


@dataclass(frozen=True)
class Intervals:
    """Of each beat in a stretch: its time, the interval before it, and whether that is NN."""

    times_s: Samples
    rr_ms: Samples
    nn: Mask

    @classmethod
    def of(cls, history: History) -> "Intervals":
        return cls(history.times_s, history.beats["rr_ms"], history.nn)

    @cached_property
    def nn_ms(self) -> Samples:
        return self.rr_ms[self.nn]

    def pairs(self, mask: Mask) -> Samples:
        """Rows of one interval and the next, where `mask` holds for both."""
        first = np.flatnonzero(mask[:-1] & mask[1:])
        return np.column_stack([self.rr_ms[first], self.rr_ms[first + 1]])

    @cached_property
    def kept_share(self) -> float:
        known = int(np.isfinite(self.rr_ms).sum())
        return len(self.nn_ms) / known if known else math.nan

    @property
    def are_enough(self) -> bool:
        return len(self.nn_ms) >= FEWEST_INTERVALS and self.kept_share >= LEAST_SHARE

    @cached_property
    def windows(self) -> dict[int, "Intervals"]:
        """Each five minutes that have a beat, by the second at which they start."""
        numbers, firsts = np.unique(self.times_s // WINDOW_S, return_index=True)
        parts = map(slice, firsts, [*firsts[1:], None])
        return {
            int(number) * WINDOW_S: Intervals(self.times_s[part], self.rr_ms[part], self.nn[part])
            for number, part in zip(numbers, parts, strict=False)
        }

    def reuse(self, earlier: dict[int, "Intervals"]) -> None:
        """Take over the `windows` that are as they were, with their figures. Leave ours there."""
        for start_s, window in self.windows.items():
            old = earlier.get(start_s)
            if old is None or old._content != window._content:
                # Copies, since a view would keep the beats of a whole history.
                earlier[start_s] = Intervals(
                    window.times_s.copy(), window.rr_ms.copy(), window.nn.copy()
                )
            self.windows[start_s] = earlier[start_s]

    @cached_property
    def _content(self) -> int:
        return hash((self.times_s.tobytes(), self.rr_ms.tobytes(), self.nn.tobytes()))

    @cached_property
    def window_figures(self) -> Figures:
        return self.figures(whole=False)

    @cached_property
    def spectrum(self) -> Samples | None:
        """In ms²/Hz at `FREQUENCIES`: the mean over all segments of all windows."""
        spectra = [window._own_spectrum for window in self.windows.values()]
        count = sum(count for _, count in spectra)
        return (
            np.sum([total for total, count in spectra if count], axis=0) / count if count else None
        )

    @cached_property
    def _own_spectrum(self) -> tuple[Samples, int]:
        """The sum of the periodograms of this stretch's segments, and their number."""
        times_s, nn_ms = self.times_s[self.nn], self.nn_ms
        if not self.are_enough or times_s[-1] - times_s[0] < _SHORTEST_SPECTRUM_S:
            return np.zeros(0), 0
        grid_s = np.arange(times_s[0], times_s[-1], 1 / _GRID_HZ)
        size = min(_SEGMENT, len(grid_s))
        # Spread evenly, and overlapping by at least half.
        starts = np.linspace(0, len(grid_s) - size, math.ceil(2 * len(grid_s) / size) - 1)
        segments = starts.astype(int)[:, None] + np.arange(size)
        following = np.searchsorted(times_s, grid_s)
        covered = times_s[following] - grid_s <= nn_ms[following] / 1000
        segments = segments[covered[segments].mean(axis=1) >= _LEAST_COVERAGE]
        taper = np.hanning(size)
        waves = _detrended(_resampled(times_s, nn_ms, grid_s)[segments]) * taper
        power = np.abs(np.fft.rfft(waves, 4 * _SEGMENT)) ** 2
        return 2 * power.sum(axis=0) / (_GRID_HZ * (taper @ taper)), len(segments)

    def figures(self, *, whole: bool = True) -> Figures:
        """NaN where unknown. `whole` is false for one of the `windows`."""
        figures = {"nn_intervals": len(self.nn_ms), "nn_rejected_pct": 100 - 100 * self.kept_share}
        nn_ms, pairs = self.nn_ms, self.pairs(self.nn)
        if not self.are_enough:
            nn_ms = nn_ms[:0]
        if not self.are_enough or len(pairs) + 1 < FEWEST_INTERVALS:
            pairs = pairs[:0]
        steps = pairs[:, 1] - pairs[:, 0]
        large_steps = np.sum(np.abs(steps) > LARGE_STEP_MS) if len(steps) else math.nan
        spectrum = None
        if self.are_enough and whole:
            spectrum = self.spectrum
        elif self.are_enough and self._own_spectrum[1]:
            spectrum = np.divide(*self._own_spectrum)
        powers = {name: _power(spectrum, *band) for name, band in BANDS.items()}
        return figures | {
            "mean_nn_ms": _mean(nn_ms),
            "sdnn_ms": deviation(nn_ms),
            "rmssd_ms": math.sqrt(_mean(steps**2)),
            "pnn50_pct": float(100 * large_steps / (len(steps) + 1)),
            "sd1_ms": deviation(steps) / math.sqrt(2),
            "sd2_ms": deviation(pairs.sum(axis=1)) / math.sqrt(2),
            **powers,
            # Below a hundredth of a ms², there is only rounding.
            "lf_hf": powers["lf_ms2"] / powers["hf_ms2"] if powers["hf_ms2"] > 0.01 else math.nan,
            "dfa_alpha1": dfa_alpha1(nn_ms),
        }


def dfa_alpha1(nn_ms: Samples) -> float:
    """Detrended fluctuation analysis (Peng et al., 1995), in boxes that overlap by half."""
    if len(nn_ms) < FEWEST_FOR_DFA or np.ptp(nn_ms) < 0.01:
        return math.nan
    profile = np.cumsum(nn_ms - nn_ms.mean())
    sizes = [
        np.sqrt(np.mean(_detrended(sliding_window_view(profile, scale)[:: scale // 2]) ** 2))
        for scale in DFA_SCALES
    ]
    return float(np.polyfit(np.log(DFA_SCALES), np.log(sizes), 1)[0])


def deviation(values: Samples) -> float:
    return float(values.std(ddof=1)) if len(values) > 1 else math.nan


def _mean(values: Samples) -> float:
    return float(values.mean()) if len(values) else math.nan


def _detrended(rows: Samples) -> Samples:
    ramp = np.linspace(-1, 1, rows.shape[1])
    return rows - rows.mean(axis=1, keepdims=True) - np.outer(rows @ ramp / (ramp @ ramp), ramp)


def _resampled(times_s: Samples, nn_ms: Samples, grid_s: Samples) -> Samples:
    """A cubic spline, but a straight line across a long hole, where a spline would swing wide."""
    # Loading this takes longer than analysing a short recording, which does not need it.
    from scipy.interpolate import CubicSpline

    times_s, distinct = np.unique(times_s, return_index=True)
    nn_ms = nn_ms[distinct]
    spacing_s = np.diff(times_s, prepend=times_s[0])[np.searchsorted(times_s, grid_s)]
    in_hole = spacing_s > 3.5 * np.median(nn_ms) / 1000
    return np.where(in_hole, np.interp(grid_s, times_s, nn_ms), CubicSpline(times_s, nn_ms)(grid_s))


def _power(spectrum: Samples | None, low: float, high: float) -> float:
    if spectrum is None:
        return math.nan
    return float(spectrum[(low <= FREQUENCIES) & (high > FREQUENCIES)].sum() * FREQUENCIES[1])
