"""Finds the sampling period and the gaps in a column of time stamps or sample numbers.

Stamps are seldom exact: they are rounded, they jitter, or a whole packet shares one. So each row is
compared with a steady clock. A late stamp is followed by punctual ones again; after a gap, *every*
later stamp is late. The earliest stamp in the rows ahead tells the two apart.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from drivers.source import Samples

# How far ahead a late stamp may be made good.
HORIZON_ROWS = 2000

# Fewer rows than this between two pauses are a packet stamped on arrival, if they can be.
_BURST_ROWS = 100
_WRAPS = np.array(sorted({*2.0 ** np.arange(8, 41), *10.0 ** np.arange(3, 10), 60, 2**32 / 1e6}))
_CLOCK_WRAPS = np.array([60.0, 3600.0, 43200.0, 86400.0])


@dataclass(frozen=True, slots=True)
class Findings:
    gaps: dict[int, int]  # row: how many samples are missing before it
    steps_back: list[int]  # rows at which the clock was set back
    off_pace: bool  # some stretch was not sampled at the period


@dataclass(frozen=True, slots=True)
class _Stamps:
    """The usable stamps, without wraps and steps back."""

    rows: NDArray[np.int64]
    elapsed: Samples
    steps_back: list[int]


class Timing:
    """Learns from the first stamps of a file. All times are in the column's own unit."""

    def __init__(
        self,
        times: Samples,
        *,
        time_of_day: bool = False,
        counter: bool = False,
        is_possible: Callable[[float], bool] = bool,
    ) -> None:
        self._time_of_day = time_of_day
        self._cycle = None if time_of_day else _find_cycle(times[np.isfinite(times)])
        stamps = self._clean(times)
        # Rounded stamps can be a whole period out, so a gap must be longer to be believed.
        self.period, self._rounded = (1.0, False) if counter else _first_period(stamps)
        fewest = _BURST_ROWS if self.period and is_possible(self.period) else 0
        if not counter and (inner := _within_bursts(stamps, fewest)) and is_possible(inner[0]):
            self.period, self._rounded = inner
        # With one stamp for each packet, it stands on either the first row or the last.
        self._stamps_last = len(stamps.rows) < len(times) / 2 and not np.isfinite(times[0])
        self.jitter = 0.0
        for _ in range(0 if counter or not self.period else 3):
            self._refine(stamps)

    def inspect(self, times: Samples) -> Findings:
        if self._is_steady(times):
            return Findings({}, [], False)
        stamps = self._clean(times)
        if len(stamps.rows) < 2 or not self.period:
            return Findings({}, [], False)
        gaps = self._gaps(stamps)
        filled = np.zeros(len(stamps.rows))
        filled[list(gaps)] = list(gaps.values())
        late = stamps.elapsed / self.period - stamps.rows - np.cumsum(filled)
        parts = np.array_split(late, max(1, 2 * len(late) // HORIZON_ROWS))
        drift = np.abs(np.diff([part.min() for part in parts]))
        allowed = 0.05 * len(times) / len(parts) + self._usual_step(stamps) / self.period
        rows = np.append(0, stamps.rows[:-1] + 1) if self._stamps_last else stamps.rows
        by_row = {int(rows[k]): count for k, count in gaps.items()}
        return Findings(by_row, stamps.steps_back, bool((drift > allowed).any()))

    def _is_steady(self, times: Samples) -> bool:
        """A quick proof that there is nothing to find: a gap needs one step over the tolerance."""
        steps = np.diff(times)
        if not len(steps) or not 0 <= steps.min() <= steps.max() < (1 + self._slack) * self.period:
            return False
        paces = np.diff(times[:: HORIZON_ROWS // 4]) / (HORIZON_ROWS // 4 * self.period)
        return bool(len(paces) and np.abs(paces - 1).max() < 0.02)

    @property
    def _slack(self) -> float:
        """How many periods late a stamp may always be."""
        return 1.5 if self._rounded else 0.5

    def _clean(self, times: Samples) -> _Stamps:
        rows = np.flatnonzero(np.isfinite(times))
        if len(rows) < 2:
            return _Stamps(rows, np.zeros(len(rows)), [])
        # A stamp that is far from lying between its two ordered neighbours is garbled.
        far = 10 * np.median(np.abs(np.diff(times[rows])))
        before, here, after = times[rows[:-2]], times[rows[1:-1]], times[rows[2:]]
        garbled = (before <= after) & ((here < before - far) | (here > after + far))
        rows = np.delete(rows, np.flatnonzero(garbled) + 1)
        steps = np.diff(times[rows])
        forward = steps[steps > 0]
        if not len(forward):
            return _Stamps(rows, np.zeros(len(rows)), [])
        steps_back = []
        if self._cycle:
            steps[steps < 0] += self._cycle
        for k in np.flatnonzero(steps < -4 * np.quantile(forward, 0.99)):
            wraps = _CLOCK_WRAPS if self._time_of_day else _WRAPS[times[rows[k]] < _WRAPS]
            fitting = wraps[(wraps >= -steps[k]) & (wraps * 0.97 <= -steps[k])]
            if len(fitting):
                steps[k] += fitting[0]
            else:
                steps[k] = np.median(forward)
                steps_back.append(int(rows[k + 1]))
        return _Stamps(rows, np.concatenate([[0], np.cumsum(steps)]), steps_back)

    def _usual_step(self, stamps: _Stamps) -> float:
        """From one packet of rows to the next."""
        steps = np.diff(stamps.elapsed)
        steps = steps[steps > self.period / 2]
        return float(np.median(steps)) if len(steps) else self.period

    def _gaps(self, stamps: _Stamps) -> dict[int, int]:
        """Keyed by position in `stamps`."""
        late = stamps.elapsed / self.period - stamps.rows
        earliest = _minimum_ahead(late, HORIZON_ROWS)
        tolerance = max(self._slack, 0.6 * np.quantile(late - earliest, 0.9))
        long_step = np.diff(stamps.elapsed) > self._usual_step(stamps) + self.period * tolerance / 2
        gaps, previous = {}, 0
        for k in (np.flatnonzero(long_step & (np.diff(earliest) > tolerance)) + 1).tolist():
            # Near rows measure the gap best, since the period itself wanders.
            reach = int(min(HORIZON_ROWS, 20 * tolerance))
            level_before = late[max(previous, k - reach) : k].min()
            level_after = min(late[k : k + reach].min(), earliest[k] + tolerance + 2)
            gaps[k], previous = max(1, round(level_after - level_before)), k
        return gaps

    def _refine(self, stamps: _Stamps) -> None:
        """Fit one slope to all the stretches between gaps."""
        breaks = [*self._gaps(stamps), *np.searchsorted(stamps.rows, stamps.steps_back)]
        stretch = np.cumsum(np.isin(np.arange(len(stamps.rows)), breaks))
        used = _packet_ends(stamps, self.period)
        used = used[stretch[used] == stretch[used + 1]]
        stretch = stretch[used]

        def centred(values: np.ndarray) -> Samples:
            means = np.bincount(stretch, values) / np.maximum(1, np.bincount(stretch))
            return values - means[stretch]

        rows, elapsed = centred(stamps.rows[used]), centred(stamps.elapsed[used])
        if rows @ elapsed > 0:
            self.period = float(rows @ elapsed / (rows @ rows))
            self.jitter = float(np.std(elapsed / self.period - rows))


def _find_cycle(times: Samples) -> float | None:
    """The range of a counter that wraps again and again, always at the same value."""
    steps = np.diff(times)
    if not (steps > 0).any() or len(wraps := np.flatnonzero(steps < -np.ptp(times) / 2)) < 2:
        return None
    # One garbled stamp also falls far, but not from where the others fall.
    usual = np.median(steps[steps > 0])
    cycle = float(usual - np.median(steps[wraps]))
    nearest = _WRAPS[np.abs(_WRAPS - cycle).argmin()]
    cycle = float(nearest) if usual > 1 and abs(nearest - cycle) < usual else cycle
    return cycle if np.diff(np.quantile(times, [0.1, 0.9]))[0] > cycle / 2 else None


def _packet_ends(stamps: _Stamps, period: float) -> NDArray[np.int64]:
    """The last stamp of each packet; where each row has its own time, nearly all of them."""
    return np.flatnonzero(np.diff(stamps.elapsed) > period / 4)


def _first_period(stamps: _Stamps) -> tuple[float, bool]:
    """A period that gaps do not distort, or 0, and whether the stamps are coarse beside it."""

    def slopes(points: np.ndarray, lag: int) -> Samples:
        elapsed, rows = stamps.elapsed[points], stamps.rows[points]
        return (elapsed[lag:] - elapsed[:-lag]) / (rows[lag:] - rows[:-lag])

    count = len(stamps.rows)
    if count < 3:
        return 0.0, True
    ends = _packet_ends(stamps, float(np.median(slopes(np.arange(count), max(1, count // 8)))))
    if len(ends) < 2:
        return 0.0, True
    single = slopes(ends, 1)
    usual = np.median(single)
    # Steps of one tick of the clock: a double step is then rounding, and no lost row.
    one_tick = usual > 0 and abs(np.log10(usual) - round(np.log10(usual))) < 1e-3
    regular = (
        np.mean(np.abs(single - usual) < usual / 5) > 0.7 and np.mean(single < 0.6 * usual) < 0.01
    )
    if regular and not one_tick and len(ends) > 0.99 * count:
        return float(single[np.abs(single - usual) < 0.6 * usual].mean()), False
    longer = slopes(ends, max(1, min(8, len(ends) // 8)))
    usual = np.quantile(longer, 0.5, method="lower")
    return max(0.0, float(longer[np.abs(longer - usual) <= abs(usual) / 4].mean())), True


def _within_bursts(stamps: _Stamps, fewest_rows: int) -> tuple[float, bool] | None:
    """As `_first_period`, for a device that records for a moment and then pauses for long."""
    if len(stamps.rows) < 2 * _BURST_ROWS:
        return None
    paces = (stamps.elapsed[8:] - stamps.elapsed[:-8]) / (stamps.rows[8:] - stamps.rows[:-8])
    usual = float(np.median(paces))
    if usual <= 0 or np.mean(np.abs(paces - usual) < usual / 4) < 0.85:
        return None
    pauses = np.flatnonzero(np.diff(stamps.elapsed) > 20 * usual * np.diff(stamps.rows))
    if not len(pauses) or np.median(np.diff(pauses, prepend=-1)) < fewest_rows:
        return None
    first, *others = np.split(np.arange(len(stamps.rows)), pauses + 1)
    longest = max([first, *others], key=len)
    period, rounded = _first_period(_Stamps(stamps.rows[longest], stamps.elapsed[longest], []))
    return (period, rounded) if period else None


def _minimum_ahead(values: Samples, count: int) -> Samples:
    """The least of each value and the `count - 1` after it."""
    least, covered = values.copy(), 1
    while covered < count:
        shift = min(covered, count - covered)
        least[:-shift] = np.minimum(least[:-shift], least[shift:])
        covered += shift
    return least
