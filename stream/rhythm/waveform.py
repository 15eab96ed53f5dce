"""Features of the last four seconds of waveform. None depends on gain or polarity."""

import math

import numpy as np

from stream.kernels.compile import Record, small_step, step
from stream.kernels.lanes import largest, load, store, total
from stream.kernels.network import Floats
from stream.rhythm.seconds import CELLS, FIRST_CELL, NEWEST, WAVE_LENGTH, WINDOW_S

# A second is plain if its mean slope is under this share of the window's usual steepest slope.
_PLAIN_SLOPE = 0.13
_LAGS = 3 * CELLS // 2
_SIXTH = _LAGS // 6
_SHORTEST_CYCLE = 6  # cells
_CYCLES = _LAGS - _SHORTEST_CYCLE
_SEGMENT = 8  # cells
_TINY = 1e-6

_BANDS_HZ = np.array([1, 2, 3, 4, 5, 6, 7.5, 9, 11, 14, 18, 24])


def _band_weights() -> Floats:
    """Rows that turn an autocorrelation into powers (Blackman and Tukey, Parzen window)."""
    lag = np.arange(CELLS) / CELLS
    parzen = np.where(lag < 0.5, 1 - 6 * lag**2 * (1 - lag), 2 * (1 - lag) ** 3)
    parzen[0] /= 2
    return (parzen * np.cos(math.tau * np.outer(_BANDS_HZ, lag))).astype(np.float32).ravel()


_BAND_WEIGHTS = _band_weights()
_BANDS = len(_BANDS_HZ)

# For the wave, its slope and its curvature: 4 features a second and 2 of the window; and 4 for each
# of two autocorrelations, of the window and of its later half. Then the bands.
WAVEFORM_FEATURES = 3 * (4 * WINDOW_S + 2 + 2 * 4) + _BANDS
_HALF = WINDOW_S // 2 * CELLS

WAVEFORM = np.dtype(
    [
        ("cycle_s", "f8"),  # after which the wave repeats best, and the correlation there
        ("repeats", "f8"),
        ("count", "i8"),
        ("features", "f4", WAVEFORM_FEATURES),
        ("series", "f4", WAVE_LENGTH),
        ("correlation", "f4", _LAGS),
        ("late_correlation", "f4", _LAGS),
    ],
    align=True,
)


@step
def is_plain(wave: Floats) -> bool:
    """Whether the newest second is calm but for sharp beats. Most are, and need no closer look."""
    steepest = runner_up = mean = 0.0
    for cell in range(FIRST_CELL, NEWEST + 1, CELLS):
        slope = abs(load(wave, cell, CELLS) - load(wave, cell - 1, CELLS))
        peak, mean = largest(slope), total(slope) / CELLS
        steepest, runner_up = max(steepest, peak), max(runner_up, min(steepest, peak))
    return mean <= _PLAIN_SLOPE * runner_up or mean == 0


@step
def describe_waveform(s: Record, wave: Floats) -> None:
    """Fill `features`."""
    s.count = 0
    for order in range(3):
        _differentiate(s.series, wave, order)
        _describe_sizes(s)
        if order == 2:  # sharp beats show as a rhythm in the size of the curvature
            _rectify(s.series)
        _correlate(s)
        _describe_cycles(s, s.late_correlation)
        cycle_s, repeats = _describe_cycles(s, s.correlation)
        if order == 0:
            s.cycle_s, s.repeats = cycle_s, repeats
            for band in range(_BANDS):
                weights = load(_BAND_WEIGHTS, band * CELLS, CELLS)
                _note(s, math.log(abs(total(weights * load(s.correlation, 0, CELLS))) + 1e-3))


@small_step
def _note(s: Record, feature: float) -> None:
    s.features[s.count] = feature
    s.count += 1


@small_step
def _differentiate(series: Floats, wave: Floats, order: int) -> None:
    """The window or its first or second difference, scaled to a peak of 1."""
    peak = 1e-30
    for k in range(WINDOW_S):
        cell = FIRST_CELL + k * CELLS
        values = load(wave, cell, CELLS) - load(wave, cell - 1, CELLS) * order
        values = values + load(wave, cell - 2, CELLS) * (order // 2)
        store(series, k * CELLS, values)
        peak = max(peak, largest(abs(values)))
    for k in range(WINDOW_S):
        store(series, k * CELLS, load(series, k * CELLS, CELLS) * (1 / peak))


@small_step
def _describe_sizes(s: Record) -> None:
    """Each second's peak, RMS, mean and calmest stretch; then the window's skew and flatness."""
    squares = cubes = fourths = _TINY
    for k in range(WINDOW_S):
        values = load(s.series, k * CELLS, CELLS)
        squared = values * values
        calmest = math.inf
        for cell in range(k * CELLS, (k + 1) * CELLS, _SEGMENT):
            calmest = min(calmest, total(abs(load(s.series, cell, _SEGMENT))))
        power = total(squared)
        _note(s, largest(abs(values)))
        _note(s, math.sqrt(power / CELLS))
        _note(s, math.sqrt(total(abs(values)) / CELLS))
        _note(s, math.sqrt(calmest / _SEGMENT))
        squares += power
        cubes += total(squared * values)
        fourths += total(squared * squared)
    _note(s, abs(cubes) / math.sqrt(squares * fourths))
    _note(s, squares / math.sqrt(fourths * WINDOW_S * CELLS))


@small_step
def _rectify(series: Floats) -> None:
    mean = 0.0
    for k in range(WINDOW_S):
        mean += total(abs(load(series, k * CELLS, CELLS))) / (WINDOW_S * CELLS)
    for k in range(WINDOW_S):
        store(series, k * CELLS, abs(load(series, k * CELLS, CELLS)) - mean)


@step
def _lagged_products(series: Floats, start: int, out: Floats) -> None:
    """For each lag, the sum over half a window from `start` of a cell times the one that far on.

    Cells a sixth of the lags apart share five of their six loads, which are what takes the time.
    """
    a = b = c = d = e = f = load(series, 0, _SIXTH) * 0
    for first in range(start, start + _SIXTH):
        u, v = load(series, first, _SIXTH), load(series, first + _SIXTH, _SIXTH)
        w, x = load(series, first + 2 * _SIXTH, _SIXTH), load(series, first + 3 * _SIXTH, _SIXTH)
        y = load(series, first + 4 * _SIXTH, _SIXTH)
        for k in range(_HALF // _SIXTH):
            cell = first + k * _SIXTH
            z, value = load(series, cell + 5 * _SIXTH, _SIXTH), series[np.uintp(cell)]
            a, b, c = a + u * value, b + v * value, c + w * value
            d, e, f = d + x * value, e + y * value, f + z * value
            u, v, w, x, y = v, w, x, y, z
    store(out, 0, a)
    store(out, _SIXTH, b)
    store(out, 2 * _SIXTH, c)
    store(out, 3 * _SIXTH, d)
    store(out, 4 * _SIXTH, e)
    store(out, 5 * _SIXTH, f)


@small_step
def _correlate(s: Record) -> None:
    _lagged_products(s.series, 0, s.correlation)
    _lagged_products(s.series, _HALF, s.late_correlation)
    early, late = load(s.correlation, 0, _LAGS), load(s.late_correlation, 0, _LAGS)
    store(s.correlation, 0, early + late)
    store(s.correlation, 0, (early + late) * (1 / (s.correlation[0] + _TINY)))
    store(s.late_correlation, 0, late * (1 / (s.late_correlation[0] + _TINY)))


@step
def _describe_cycles(s: Record, correlation: Floats) -> tuple[float, float]:
    """How well the series mirrors itself, how well it repeats, after how long, and how often."""
    highest, period = 0.0, _LAGS - 2
    for lag in range(_SHORTEST_CYCLE, _LAGS - 1):
        value = correlation[lag]
        if value > highest and value >= max(correlation[lag - 1], correlation[lag + 1]):
            highest, period = value, lag
    cycles = load(correlation, _SHORTEST_CYCLE, _CYCLES)
    _note(s, -largest(0 - load(correlation, 0, _LAGS)))
    _note(s, highest)
    _note(s, math.log(period))
    _note(s, math.sqrt(total(cycles * cycles) / _LAGS))
    before, after = correlation[period - 1], correlation[period + 1]
    fraction = 0.5 * (after - before) / (2 * highest - before - after + _TINY)
    return (period + fraction) / CELLS, highest
