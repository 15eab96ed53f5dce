"""What the two published classifiers share: wait for a beat's segment, measure it, ask a rule."""

import numpy as np

from drivers.source import Samples
from stream.beats.published.form_factor import (
    AFTER_S,
    BEFORE_S,
    CUTOFF_HZ,
    form_factor,
    label_by_form_factor,
)
from stream.beats.published.rr import RR_FIELDS, label_by_rr
from stream.beats.records import BEAT, MAX_DETECTION_DELAY_S, NO_BEATS, Beats
from stream.filters.fir import SymmetricFir, low_pass_taps
from stream.kernels.compile import Record, kernel, step
from stream.kernels.state import new_ring, new_state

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
        *RR_FIELDS,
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
def _peak_to_peak(ring: Samples, r: int, reach: int) -> float:
    lowest = highest = ring[r & (len(ring) - 1)]
    for at in range(r - reach, r + reach + 1):
        x = ring[at & (len(ring) - 1)]
        lowest, highest = x if x < lowest else lowest, x if x > highest else highest
    return highest - lowest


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
            beat.form_factor = form_factor(
                smooth_ring, beat.sample - s.before, beat.sample + s.after
            )
            rr_s = beat.rr_ms / 1e3
            if s.by_form_factor:
                beat.label = label_by_form_factor(rr_s, beat.form_factor)
            else:
                beat.label = label_by_rr(s, rr_s)
            out[count] = beat
            count += 1
    return count
