"""Mains removal without delay: track the hum as a sine wave, and subtract its continuation.

Every 100 ms, a sine wave is fitted to the frame just ended, and a Kalman filter updates the hum's
amplitude, phase and frequency from it. A frame counts for less the more it holds besides the sine
wave, so a QRS complex hardly moves the estimate and nothing rings. Hum is subtracted only while
predicting it has been paying off; otherwise the signal passes unchanged.

The sine wave is sampled as the hum is, so hum above half the sampling rate needs no special case.
"""

import math

import numpy as np
from numpy import uintp

from drivers.source import MAX_FS, Samples
from stream.kernels.compile import Record, packet_kernel, summing_step
from stream.kernels.state import new_state
from stream.settings import MAINS, check_choice

FRAME_S = 0.1
# Frames are fitted on a second difference with this lag, which drops offsets and slow waves.
LAG_S = 0.004
# How far grid and device clock together may be off, and how far they are expected to be.
MAX_DETUNING = 0.04
USUAL_DETUNING = 0.015
# Expected change from frame to frame: of the hum as a share of itself, and of its frequency.
AMPLITUDE_DRIFT = 0.015
FREQUENCY_DRIFT_HZ = 0.005
# Independent values in a frame: about half its samples, up to this. An ECG has little above
# 50 Hz, however fast it is sampled.
DEGREES_OF_FREEDOM = 10.0
# A fit this many variances from the prediction means that the hum has changed.
SURPRISE = 25.0
# Evidence for hum, in variances explained: it leaks away, and no frame is enough to fill it.
EVIDENCE_KEPT = 0.95
EVIDENCE_PER_FRAME = 40.0
EVIDENCE_TO_TUNE, EVIDENCE_TO_STOP, EVIDENCE_TO_START, EVIDENCE_FULL = 10.0, 15.0, 35.0, 60.0
# The tables are remade when the hum gains this many radians a frame on them.
RETUNE_RAD = 0.01
# After this many frames without evidence, the search starts again just beside the nominal
# frequency. At exactly half the sampling rate, a faster and a slower hum would look alike.
DOUBTED_FRAMES, START_DETUNING = 10, 0.005

_SIZE = round((FRAME_S + 2 * LAG_S) * MAX_FS)
_TONE = np.dtype(
    [
        ("nominal", "f8"),  # like all frequencies here, in radians a frame
        ("tuned", "f8"),  # the frequency of the tables
        ("turn_cos", "f8"),
        ("turn_sin", "f8"),
        ("cos", "f8", _SIZE),  # time 0 is the middle of the frame, which makes them orthogonal
        ("sin", "f8", _SIZE),
        ("cos_energy", "f8"),
        ("sin_energy", "f8"),
        ("gain", "f8"),  # from the second difference back to the signal
        # The hum in the coming frame is a cos + b sin, and its frequency is `tuned + w`.
        *[(name, "f8") for name in ("a", "b", "w")],
        *[(name, "f8") for name in ("aa", "ab", "aw", "bb", "bw", "ww")],  # their covariance
        ("evidence", "f8"),
        ("doubted", "i8"),  # frames since the evidence was enough to tune
    ],
    align=True,
)
_STATE = np.dtype(
    [
        ("frame", "i8"),
        ("lag", "i8"),
        ("noise_share", "f8"),  # of a frame's unexplained energy, in one fitted value
        ("filled", "i8"),
        ("chosen", "i8"),  # the tone that is subtracted, or -1
        ("signal", "f8", _SIZE),  # two lags of the last frame, then this one
        ("curve", "f8", _SIZE),  # its second difference
        ("hum", "f8", _SIZE),
        ("tones", _TONE, 2),
        ("tone_count", "i8"),
    ],
    align=True,
)


class MainsFilter:
    """Removes hum near 50 or 60 Hz; `auto` takes whichever is there."""

    delay = 0

    def __init__(self, fs: float, mains: str | int = "auto") -> None:
        mains = check_choice("mains setting", str(mains), MAINS)
        grids_hz = {"auto": [50.0, 60.0], "50": [50.0], "60": [60.0], "off": []}[mains]
        frame, lag = round(FRAME_S * fs), max(1, round(LAG_S * fs))
        self._off = not grids_hz
        self._state = new_state(_STATE, frame=frame, lag=lag, chosen=-1, signal=np.nan)
        self._state["noise_share"] = 1 / min(DEGREES_OF_FREEDOM, 0.6 * (frame - 2))
        self._state["tone_count"] = len(grids_hz)
        tones = self._state["tones"][0, : len(grids_hz)]
        tones["nominal"] = 2 * np.pi * np.array(grids_hz) * frame / fs
        tones["doubted"] = DOUBTED_FRAMES

    def push(self, samples: Samples) -> Samples:
        if self._off:
            return samples
        out = np.empty(len(samples))
        _subtract_hum(self._state, samples, out)
        return out


@summing_step
def _tune(s: Record, tone: Record) -> None:
    tone.tuned += tone.w
    tone.w = 0.0
    tone.turn_cos, tone.turn_sin = math.cos(tone.tuned), math.sin(tone.tuned)
    angle = tone.tuned / s.frame
    by_cos, by_sin = math.cos(angle), math.sin(angle)
    cos, sin = math.cos(angle * (1 - s.frame) / 2), math.sin(angle * (1 - s.frame) / 2)
    cos_energy = sin_energy = 1e-9
    for k in range(s.frame + s.lag):
        tone.cos[k], tone.sin[k] = cos, sin
        if k < s.frame:
            cos_energy += cos * cos
            sin_energy += sin * sin
        cos, sin = cos * by_cos - sin * by_sin, sin * by_cos + cos * by_sin
    tone.cos_energy, tone.sin_energy = cos_energy, sin_energy
    tone.gain = 0.5 / (math.cos(angle * s.lag) - 1.0)


@summing_step
def _correct(s: Record, tone: Record, energy: float) -> None:
    """Update a tone from the frame that has just ended."""
    on_cos = on_sin = 0.0
    for k in range(s.frame):
        on_cos += s.curve[k] * tone.cos[k]
        on_sin += s.curve[k] * tone.sin[k]
    per_cos, per_sin = 1.0 / tone.cos_energy, 1.0 / tone.sin_energy
    fit_a, fit_b = on_cos * per_cos, on_sin * per_sin
    fitted = fit_a * on_cos + fit_b * on_sin
    noise = (max(energy - fitted, 1e-9 * energy) + 1e-60) * s.noise_share
    miss_a, miss_b = fit_a - tone.a, fit_b - tone.b
    missed = miss_a * miss_a * tone.cos_energy + miss_b * miss_b * tone.sin_energy
    gained = min((fitted - missed) / noise, EVIDENCE_PER_FRAME)
    was_fresh = tone.evidence == 0.0
    tone.evidence = min(EVIDENCE_KEPT * tone.evidence + gained, EVIDENCE_FULL)

    noise_a, noise_b = noise * per_cos, noise * per_sin
    if not tone.evidence > 0.0:
        # Start afresh from this frame. If a clear sine wave was missed twice, it is far off tune.
        if was_fresh and fitted > EVIDENCE_TO_TUNE * noise:
            tone.w += math.atan2(fit_a * tone.b - fit_b * tone.a, fit_a * tone.a + fit_b * tone.b)
        else:
            tone.w = 0.0
        # No hum is stronger than the frame that holds it.
        most = 4.0 * energy / s.frame + 1e-60
        trust_a, trust_b = most / (most + noise_a), most / (most + noise_b)
        tone.a, tone.b = trust_a * fit_a, trust_b * fit_b
        tone.aa, tone.bb = trust_a * noise_a, trust_b * noise_b
        tone.ab = tone.aw = tone.bw = tone.evidence = 0.0
        tone.ww = (USUAL_DETUNING * tone.nominal) ** 2
        return

    spread_a, spread_b = tone.aa + noise_a, tone.bb + noise_b
    if miss_a * miss_a * spread_b + miss_b * miss_b * spread_a > SURPRISE * spread_a * spread_b:
        jump = missed / s.frame
        tone.aa += jump
        tone.bb += jump
        tone.ww += 0.1 * min(jump / (tone.a * tone.a + tone.b * tone.b), 1.0)
    elif min(tone.cos_energy, tone.sin_energy) < 0.4 * s.frame and missed > noise:
        tone.ww += 0.1 * min(missed / fitted, 0.2)

    aa, ab, aw, bb, bw = tone.aa, tone.ab, tone.aw, tone.bb, tone.bw
    spread_a, spread_b = aa + noise_a, bb + noise_b
    scale = 1.0 / (spread_a * spread_b - ab * ab)
    a_by_a, a_by_b = (aa * spread_b - ab * ab) * scale, ab * noise_a * scale
    b_by_a, b_by_b = ab * noise_b * scale, (bb * spread_a - ab * ab) * scale
    w_by_a, w_by_b = (aw * spread_b - bw * ab) * scale, (bw * spread_a - aw * ab) * scale
    tone.a += a_by_a * miss_a + a_by_b * miss_b
    tone.b += b_by_a * miss_a + b_by_b * miss_b
    tone.w += w_by_a * miss_a + w_by_b * miss_b
    tone.aa, tone.ab, tone.bb = a_by_a * noise_a, a_by_b * noise_b, b_by_b * noise_b
    tone.aw, tone.bw = w_by_a * noise_a, w_by_b * noise_b
    tone.ww -= w_by_a * aw + w_by_b * bw


@summing_step
def _predict(tone: Record) -> None:
    """Turn a tone and its covariance on by one frame."""
    tangent = tone.w * (0.5 + tone.w * tone.w * (1.0 / 24.0))  # of half the angle, near enough
    scale = 1.0 / (1.0 + tangent * tangent)
    extra_cos, extra_sin = (1.0 - tangent * tangent) * scale, 2.0 * tangent * scale
    cos = tone.turn_cos * extra_cos - tone.turn_sin * extra_sin
    sin = tone.turn_sin * extra_cos + tone.turn_cos * extra_sin

    a, b = cos * tone.a + sin * tone.b, cos * tone.b - sin * tone.a
    aw, bw = cos * tone.aw + sin * tone.bw, cos * tone.bw - sin * tone.aw
    aa = cos * cos * tone.aa + 2.0 * cos * sin * tone.ab + sin * sin * tone.bb
    ab = cos * sin * (tone.bb - tone.aa) + (cos * cos - sin * sin) * tone.ab
    bb = tone.aa + tone.bb - aa
    drift, ww = AMPLITUDE_DRIFT**2 * (a * a + b * b), tone.ww
    tone.a, tone.b = a, b
    tone.aa = aa + b * (2.0 * aw + b * ww) + drift
    tone.bb = bb - a * (2.0 * bw - a * ww) + drift
    tone.ab = ab + b * bw - a * aw - a * b * ww
    tone.aw, tone.bw = aw + b * ww, bw - a * ww
    tone.ww = ww + (2.0 * math.pi * FREQUENCY_DRIFT_HZ * FRAME_S) ** 2


@summing_step
def _end_frame(s: Record) -> None:
    frame, lag, tones = s.frame, s.lag, s.tones
    energy = 0.0
    for k in range(frame):
        curve = s.signal[k] - 2.0 * s.signal[uintp(k + lag)] + s.signal[uintp(k + 2 * lag)]
        s.curve[k] = curve
        energy += curve * curve
    for k in range(2 * lag):
        s.signal[k] = s.signal[uintp(frame + k)]

    leader = tones[1 if tones[1].evidence > tones[0].evidence else 0]
    missing = 0
    if energy != energy:
        # Let the prediction stand in for what is missing.
        energy = 0.0
        for k in range(frame):
            if s.curve[k] != s.curve[k]:
                s.curve[k] = leader.a * leader.cos[k] + leader.b * leader.sin[k]
                missing += 1
            energy += s.curve[k] ** 2

    settled = leader.evidence == EVIDENCE_FULL
    chosen, best = -1, 0.0
    for index in range(s.tone_count):
        tone = tones[index]
        if settled and tone.nominal != leader.nominal:
            tone.evidence = 0.0
            continue
        if 2 * missing < frame and tone.tuned:
            _correct(s, tone, energy)
            detuning, limit = tone.tuned + tone.w - tone.nominal, MAX_DETUNING * tone.nominal
            tone.w += min(max(detuning, -limit), limit) - detuning
        else:
            tone.evidence *= EVIDENCE_KEPT
        tone.doubted = 0 if tone.evidence > EVIDENCE_TO_TUNE else tone.doubted + 1
        if tone.doubted == DOUBTED_FRAMES + 1:
            tone.tuned, tone.w = tone.nominal * (1.0 + START_DETUNING), 0.0
        if tone.doubted == DOUBTED_FRAMES + 1 or (not tone.doubted and abs(tone.w) > RETUNE_RAD):
            _tune(s, tone)
        _predict(tone)
        needed = EVIDENCE_TO_STOP if index == s.chosen else EVIDENCE_TO_START
        if tone.evidence > max(needed, best):
            chosen, best = index, tone.evidence

    if chosen >= 0 or s.chosen >= 0:
        tone = tones[max(chosen, 0)]
        a, b = (tone.a * tone.gain, tone.b * tone.gain) if chosen >= 0 else (0.0, 0.0)
        for k in range(frame):
            s.hum[k] = a * tone.cos[uintp(k + lag)] + b * tone.sin[uintp(k + lag)]
    s.chosen = chosen


@packet_kernel
def _subtract_hum(state: Record, samples: Samples, out: Samples) -> None:
    s = state[0]
    done = 0
    while done < len(samples):
        filled, kept = s.filled, s.filled + 2 * s.lag
        run = min(s.frame - filled, len(samples) - done)
        for k in range(run):
            x = samples[uintp(done + k)]
            s.signal[uintp(kept + k)] = x
            out[uintp(done + k)] = x - s.hum[uintp(filled + k)]
        done += run
        s.filled += run
        if s.filled == s.frame:
            s.filled = 0
            _end_frame(s)
