"""Whether the last four seconds look like noise, a ventricular rhythm, or no ECG at all.

Fitted networks answer from the waveform and from the beats found in it, so a rhythm that the
detector loses is still seen.

Any change here needs a refit: `python -m scripts.fit DATA --only shape rhythm`.
"""

import math

import numpy as np

from stream.beats.matching import norm, share
from stream.beats.windows import QRS
from stream.kernels.compile import Record, small_step, step
from stream.kernels.lanes import load, store, total
from stream.kernels.network import WORKSPACE, Floats, put, score
from stream.rhythm.recent import QRS_AT, beat_ago, interval_s, label_flags
from stream.rhythm.seconds import CELLS, NEWEST, WINDOW_S
from stream.rhythm.waveform import WAVEFORM, WAVEFORM_FEATURES, describe_waveform, is_plain

# The networks' answers, in order, each as log-odds. `ventricular` includes fibrillation.
ANSWERS = ("noise", "fibrillation", "ventricular", "foreign")
# Of each in a plain second.
UNLIKELY = -6.0

# The oddest few beats in a row are described one by one, with the beat before them.
RUN, _LATEST_END_S, _MOST_AGO = 4, 2.8, 6
_ODD_ENOUGH = 1.6
_PER_BEAT = 10
_RUN_AT = WAVEFORM_FEATURES
_OUTLINE_AT = _RUN_AT + (RUN + 1) * _PER_BEAT
RUN_LABELS = slice(_RUN_AT, _RUN_AT + RUN * _PER_BEAT, _PER_BEAT)  # 1 for each V
_WINDOW_AT = _OUTLINE_AT + QRS
FEATURES = _WINDOW_AT + 24
# A train of pulses is plain, so the first seconds get a look in any case, and some later ones.
_FIRST_LOOKS, _LOOK_EVERY = 6, 16
_SUSPECT = -1.0

SHAPE = np.dtype(
    [
        *((answer, "f8") for answer in ANSWERS),
        ("plain", "?"),
        ("run_ago", "i8"),  # how many beats ago the oddest few ended
        ("unsettled", "f8"),  # a slow mean of how many seconds are not
        ("usual_power", "f8"),  # of the wave in plain seconds
        ("waveform", WAVEFORM),
        ("features", "f4", FEATURES),
        ("work", WORKSPACE),
    ],
    align=True,
)


@step
def judge_shape(s: Record, second: Record, recent: Record, model: Floats) -> None:
    now_s = second.index + 1.0
    ago, oddness = _oddest_run(recent, now_s)
    s.run_ago = ago
    calm, power = is_plain(second.wave), norm(load(second.wave, NEWEST, CELLS))
    s.plain = calm and oddness < _ODD_ENOUGH
    routine = second.index < _FIRST_LOOKS or second.index % _LOOK_EVERY == 0
    wanted = not s.plain or routine or s.foreign > _SUSPECT
    s.noise = s.fibrillation = s.ventricular = s.foreign = UNLIKELY
    if wanted and second.missing < second.length:
        describe_waveform(s.waveform, second.wave)
        store(s.features, 0, load(s.waveform.features, 0, WAVEFORM_FEATURES))
        _describe_run(s.features, recent, ago, now_s)
        _describe_window(s, recent, now_s, power)
        score(model, True, s.features, FEATURES, s.work)
        answers = s.work.scores
        s.foreign = answers[3]
        if not s.plain:
            s.noise, s.fibrillation, s.ventricular = answers[0], answers[1], answers[2]
    s.unsettled += max(0.03, 1 / now_s) * ((not calm) - s.unsettled)
    if s.plain and power > 1e-15:
        s.usual_power += 0.1 * (power - s.usual_power) if s.usual_power else power


@small_step
def _oddest_run(recent: Record, now_s: float) -> tuple[int, float]:
    """How many beats ago it ended, and how odd it is."""
    best, most = 0, -1.0
    for ago in range(_MOST_AGO):
        if now_s - beat_ago(recent, ago).time_s > _LATEST_END_S:
            break
        oddness = 0.0
        for k in range(ago, ago + RUN):
            beat = beat_ago(recent, k)
            ventricular, early, unknown = label_flags(beat)
            unlike = 0.3 * (1 - beat.like_usual) * (beat.label != 0)
            oddness += ventricular + 0.3 * early + 0.5 * unknown + unlike
        if oddness > most + 0.05:
            best, most = ago, oddness
    return best, most


@step
def _describe_run(features: Floats, recent: Record, ago: int, now_s: float) -> None:
    for k in range(RUN + 1):
        beat = beat_ago(recent, ago + k)
        ventricular, early, unknown = label_flags(beat)
        values = (
            ventricular,
            early + 0.5 * unknown,
            beat.confidence,
            math.log(interval_s(beat, 1.5)),
            share(
                abs(interval_s(beat, 1.5) - interval_s(beat_ago(recent, ago + k + 1), 1.5)), 0.05
            ),
            _unlike(beat.like_usual),
            _unlike(beat.like_last),
            share(beat.size, recent.usual_size),
            beat.sharpness,
            beat.width,
        )
        put(features, _RUN_AT + k * _PER_BEAT, values)
    last = beat_ago(recent, ago)
    qrs = load(last.wave, QRS_AT, QRS)
    upright = total(load(last.wave, QRS_AT + QRS // 2 - 4, 4))
    store(features, _OUTLINE_AT, qrs * (math.copysign(3, upright) / norm(qrs)))
    put(features, _WINDOW_AT, (min(now_s - last.time_s, 4.0) / 2, ago / 3))


@small_step
def _unlike(correlation: float) -> float:
    return math.sqrt(max(1 - correlation, 0.0))


@step
def _describe_window(s: Record, recent: Record, now_s: float, power: float) -> None:
    count = ventriculars = confidence = usual = alike = sharpness = change = rr_s = hidden = 0.0
    for ago in range(24):
        beat = beat_ago(recent, ago)
        if now_s - beat.time_s > WINDOW_S + 0.5:
            break
        interval = interval_s(beat, 1.5)
        count, rr_s, hidden = count + 1, rr_s + interval, max(hidden, beat.hidden)
        ventriculars += label_flags(beat)[0]
        confidence, sharpness = confidence + beat.confidence, sharpness + beat.sharpness
        usual, alike = usual + _unlike(beat.like_usual), alike + _unlike(beat.like_last)
        change += share(abs(interval - interval_s(beat_ago(recent, ago + 1), 1.5)), 0.05)
    each = 1 / max(count, 1.0)
    values = (
        count / 8,
        min(now_s - beat_ago(recent, 0).time_s, 5.0) / 2,
        ventriculars * each,
        confidence * each,
        usual * each,
        alike * each,
        sharpness * each,
        change * each,
        hidden,
        share(rr_s * each, recent.usual_rr_s),
        share(s.waveform.cycle_s, recent.usual_rr_s),
        share(abs(s.waveform.cycle_s - rr_s * each), 0.05),
        1 / (1 + min(recent.usual_beats, 20)),
        1 / min(now_s, 8.0),
        recent.usual_rr_s,
        recent.usual_sharpness,
        recent.usual_width,
        recent.ventricular_share,
        recent.confidence,
        _unlike(recent.like_usual),
        s.unsettled,
        share(power, s.usual_power) if s.usual_power else 0.5,
    )
    put(s.features, _WINDOW_AT + 2, values)
