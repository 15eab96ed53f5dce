"""Checks the network's bounds, and takes the intervals and levels between them."""

import math

import numpy as np
from numpy import uintp

from drivers.source import Samples
from stream.beats.representative.collect import LEVEL_S, level
from stream.beats.representative.waves import (
    P_OFFSET,
    P_ONSET,
    QRS_OFFSET,
    QRS_ONSET,
    T_OFFSET,
    T_ONSET,
)
from stream.kernels.compile import Record, packet_kernel, small_step, step, summing_step

ST_AFTER_J_S = 0.06
ZERO_LEAD_S = 0.004  # the PR level ends this long before QRS onset, in case that is late
SHORTEST_WAVE_S = 0.03
QRS_REACH_S = 0.22  # from R, so that the PR level lies in the part of a beat that is whole
# A wave is clear if its variance in the template is so many times that of the noise which
# combining the beats has left there. The noise is how far most beats lie from the template.
CLEAR_P, CLEAR_QRS, CLEAR_T = 3.0, 12.0, 4.0
FLANK_S = 0.02  # taken in at each end of a wave, so that it stands on a baseline


@summing_step
def _variance(wave: Samples, other: Samples, share: float, start: int, stop: int) -> float:
    """Of `wave - share * other`."""
    first, total, squares = wave[start] - share * other[start], 0.0, 0.0
    for k in range(start, stop):
        value = wave[uintp(k)] - share * other[uintp(k)] - first
        total += value
        squares += value * value
    return (squares - total * total / (stop - start)) / (stop - start)


@step
def _clarity(s: Record, beats: Samples, template: Samples, first_s: float, last_s: float) -> float:
    start = max(s.before + int((first_s - FLANK_S) * s.fs), 0)
    stop = min(s.before + int((last_s + FLANK_S) * s.fs), len(template))
    for row in range(len(beats)):
        s.spreads[row] = _variance(beats[row], template, 1.0, start, stop)
    noise = _median(s.spreads[: len(beats)]) / (len(beats) - 1)
    return _variance(template, template, 0.0, start, stop) / max(noise, 1e-300)


@step
def _median(values: Samples) -> float:
    """Of a few values, without those that are NaN."""
    low, high = math.inf, -math.inf
    for value in values:
        balance = equal = 0
        for other in values:
            balance += int(other < value) - int(other > value)
            equal += other == value
        if equal and abs(balance) <= equal:
            low, high = min(low, value), max(high, value)
    return (low + high) / 2


@step
def _drop_doubtful(
    s: Record, beats: Samples, template: Samples, bounds: Samples, rr_s: float
) -> None:
    """Keep the waves that are in order, fit between the neighbouring beats, and are clear."""
    onset, j_point = bounds[QRS_ONSET], bounds[QRS_OFFSET]
    p_onset, t_offset = bounds[P_ONSET], bounds[T_OFFSET]
    p_offset = bounds[P_OFFSET] = min(max(bounds[P_OFFSET], p_onset + SHORTEST_WAVE_S), onset)
    t_onset = bounds[T_ONSET] = max(min(bounds[T_ONSET], t_offset - SHORTEST_WAVE_S), j_point)
    has_qrs = (
        -QRS_REACH_S < onset < j_point - SHORTEST_WAVE_S < QRS_REACH_S
        and _clarity(s, beats, template, onset, j_point) > CLEAR_QRS
    )
    # RR may be NaN, and then rules nothing out.
    has_t = (
        has_qrs
        and j_point + SHORTEST_WAVE_S < t_offset
        and not t_offset > onset + rr_s
        and _clarity(s, beats, template, t_onset, t_offset) > CLEAR_T
    )
    has_p = (
        has_qrs
        and p_onset < onset - SHORTEST_WAVE_S
        and not p_offset < (t_offset if has_t else j_point) - rr_s
        and _clarity(s, beats, template, p_onset, p_offset) > CLEAR_P
    )
    for bound in range(len(bounds)):
        if not (has_p if bound < QRS_ONSET else has_qrs if bound < T_ONSET else has_t):
            bounds[bound] = math.nan


@small_step
def _tenths(value: float) -> float:
    return np.rint(10.0 * value) / 10.0


@packet_kernel
def measure(
    state: Record,
    store: Samples,
    levels: Samples,
    first: int,
    rows: int,
    template: Samples,
    bounds: Samples,
    stretch: float,
) -> tuple[float, float, float, float, float]:
    """Turn `bounds` into indices and put the PR segment at zero.

    Return the ST level, and PR, QRS, QT and QTc in ms of the true clock. NaN is unknown.
    """
    s = state[0]
    rr_ms = _median(s.rr_ms[first : first + rows])
    _drop_doubtful(s, store[first : first + rows], template, bounds, rr_ms / 1e3 / stretch)
    # Every interval has one end at QRS onset, so counting from there rounds each only once.
    onset_s = bounds[QRS_ONSET]
    for bound in range(len(bounds)):
        index = s.before + np.rint(onset_s * s.fs) + np.rint((bounds[bound] - onset_s) * s.fs)
        bounds[bound] = 0 if index < 0 else len(template) - 1 if index >= len(template) else index

    onset, st_level = s.onset, math.nan
    if onset_s == onset_s:
        onset = int(bounds[QRS_ONSET]) - int(ZERO_LEAD_S * s.fs + 0.5)
        st_end = int(bounds[QRS_OFFSET]) + int((ST_AFTER_J_S + LEVEL_S / 2) * s.fs)
        st_level = level(template, st_end, s.fs)
    zero = level(template, onset, s.fs)
    # Four or five digits are plenty, and make the message a third as long.
    scale = 10.0 ** math.floor(4.5 - math.log10(abs(template[s.before] - zero) + 1e-12))
    for k in range(len(template)):
        template[k] = np.rint((template[k] - zero) * scale) / scale
    if onset != s.onset:
        for row in range(len(store)):
            levels[row] = level(store[row], onset, s.fs)
    s.onset = onset

    sample_ms = 1e3 / s.fs * stretch
    qt_ms = _tenths((bounds[T_OFFSET] - bounds[QRS_ONSET]) * sample_ms)
    return (
        np.rint((st_level - zero) * scale) / scale,
        _tenths((bounds[QRS_ONSET] - bounds[P_ONSET]) * sample_ms),
        _tenths((bounds[QRS_OFFSET] - bounds[QRS_ONSET]) * sample_ms),
        qt_ms,
        _tenths(qt_ms / (rr_ms / 1e3) ** (1 / 3)),  # Fridericia's correction
    )
