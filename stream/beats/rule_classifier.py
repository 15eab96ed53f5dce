"""The `rr` and `form-factor` classifiers (Ju and Lee): one rule each, which tells V from N."""

import numpy as np

from drivers.source import Samples
from stream.beats.records import (
    BEAT,
    MAX_DETECTION_DELAY_S,
    NO_BEATS,
    NORMAL,
    UNKNOWN,
    VENTRICULAR,
    Beats,
)
from stream.filters.fir import SymmetricFir, low_pass_taps
from stream.filters.state import new_ring, new_state
from stream.kernel import Record, kernel, step

BEFORE_S, AFTER_S = 0.16, 0.24  # the segment around R
# A PVC has RR − 5.56 FF + 11.44 ≤ 0, with RR in seconds.
FORM_FACTOR_WEIGHT, BOUNDARY = 5.56, 11.44
# The form factor depends on the bandwidth, so it is measured below this frequency at every rate.
CUTOFF_HZ = 70.0
# For the RR rule: a PVC comes sooner than this share of the interval between normal beats.
PREMATURE = 0.85
# After this many early beats in a row, the rate itself has changed.
NEW_RATE_BEATS = 6

_MAX_WAITING = 64
_STATE = np.dtype(
    [
        ("fs", "f8"),
        ("by_form_factor", "?"),
        ("before", "i8"),
        ("after", "i8"),
        ("smooth_delay", "i8"),
        ("seen", "i8"),
        ("waiting", BEAT, _MAX_WAITING),  # a ring
        ("taken", "i8"),
        ("labelled", "i8"),
        ("normal_rr_s", "f8"),  # NaN until there is one
        ("early_beats", "i8"),  # in a row
    ],
    align=True,
)


class RuleClassifier:
    """Labels N or V; Q where the rule lacks what it needs."""

    def __init__(self, fs: float, *, by_form_factor: bool) -> None:
        self._low_pass = SymmetricFir(low_pass_taps(fs, CUTOFF_HZ))
        # From R to the label, unless the detector takes longer.
        self.delay = round(AFTER_S * fs) + self._low_pass.delay
        self._signal = new_ring((MAX_DETECTION_DELAY_S + BEFORE_S + AFTER_S) * fs)
        self._smooth = new_ring(len(self._signal))
        self._state = new_state(
            _STATE,
            fs=fs,
            by_form_factor=by_form_factor,
            before=round(BEFORE_S * fs),
            after=round(AFTER_S * fs),
            smooth_delay=self._low_pass.delay,
            normal_rr_s=np.nan,
        )

    def push(self, samples: Samples, detected: Beats) -> Beats:
        beats = np.empty(_MAX_WAITING + len(detected), BEAT)
        smooth = self._low_pass.push(samples)
        count = _label(self._state, self._signal, self._smooth, samples, smooth, detected, beats)
        return beats[:count].copy() if count else NO_BEATS

    def flush(self, detected: Beats) -> Beats:
        last = int(self._state["seen"][0]) - 1
        beats = self.push(np.full(self.delay, np.nan), detected)
        beats["emitted"] = last
        return beats


@step
def _form_factor(ring: Samples, first: int, last: int) -> float:
    """(σ(x″) / σ(x′)) / (σ(x′) / σ(x)), over what is known. NaN if that is under half."""
    mask = len(ring) - 1
    count, origin = 0, np.nan
    sum0 = sum1 = sum2 = squares0 = squares1 = squares2 = 0.0
    for at in range(first + 2, last + 1):
        x, previous = ring[at & mask], ring[(at - 1) & mask]
        slope = x - previous
        curve = slope - (previous - ring[(at - 2) & mask])
        if np.isnan(curve):
            continue
        origin = origin if count else x  # so that a large offset costs no precision
        count += 1
        sum0, squares0 = sum0 + (x - origin), squares0 + (x - origin) ** 2
        sum1, squares1 = sum1 + slope, squares1 + slope**2
        sum2, squares2 = sum2 + curve, squares2 + curve**2
    if 2 * count < last - first:
        return np.nan
    spread0, spread2 = squares0 - sum0**2 / count, squares2 - sum2**2 / count
    spread1 = squares1 - sum1**2 / count
    return np.sqrt(spread0 * spread2) / spread1 if spread1 > 0.0 else np.nan


@step
def _peak_to_peak(ring: Samples, r: int, reach: int) -> float:
    lowest = highest = ring[r & (len(ring) - 1)]
    for at in range(r - reach, r + reach + 1):
        x = ring[at & (len(ring) - 1)]
        lowest, highest = x if x < lowest else lowest, x if x > highest else highest
    return highest - lowest


@step
def _is_premature(s: Record, rr_s: float) -> bool:
    """Also keeps the normal interval, from those that neither end nor follow an early beat."""
    if np.isnan(rr_s):
        return False
    if rr_s < PREMATURE * s.normal_rr_s and s.early_beats < NEW_RATE_BEATS:
        s.early_beats += 1
        return True
    if np.isnan(s.normal_rr_s) or s.early_beats == NEW_RATE_BEATS:
        s.normal_rr_s = rr_s
    elif not s.early_beats:
        s.normal_rr_s += (min(rr_s, s.normal_rr_s / PREMATURE) - s.normal_rr_s) / 4.0
    s.early_beats = 0
    return False


@kernel
def _label(
    state: Record,
    signal_ring: Samples,
    smooth_ring: Samples,
    samples: Samples,
    smooth: Samples,
    detected: Beats,
    out: Beats,
) -> int:
    s = state[0]
    mask, offered, count = len(signal_ring) - 1, 0, 0
    for k in range(len(samples)):
        now = s.seen
        s.seen += 1
        signal_ring[now & mask], smooth_ring[(now - s.smooth_delay) & mask] = samples[k], smooth[k]
        while offered < len(detected) and detected[offered].emitted <= now:
            s.waiting[s.taken % _MAX_WAITING] = detected[offered]
            s.taken, offered = s.taken + 1, offered + 1

        while s.labelled < s.taken:
            beat = s.waiting[s.labelled % _MAX_WAITING]
            if now < beat.sample + s.after + s.smooth_delay:
                break
            s.labelled += 1
            beat.emitted, beat.confidence = now, np.nan
            beat.amplitude_mv = _peak_to_peak(signal_ring, beat.sample, s.before // 2)
            beat.form_factor = _form_factor(
                smooth_ring, beat.sample - s.before, beat.sample + s.after
            )
            rr_s = beat.rr_ms / 1e3
            premature = _is_premature(s, rr_s)
            if s.by_form_factor:
                # Without an interval, the shape decides: take a usual one.
                margin = (0.8 if np.isnan(rr_s) else rr_s) - FORM_FACTOR_WEIGHT * beat.form_factor
                beat.label = (
                    UNKNOWN if np.isnan(margin) else VENTRICULAR if margin <= -BOUNDARY else NORMAL
                )
            else:
                beat.label = UNKNOWN if np.isnan(rr_s) else VENTRICULAR if premature else NORMAL
            out[count] = beat
            count += 1
    return count
