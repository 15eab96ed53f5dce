"""The alarms that the labels alone decide: runs of V beats, and bigeminy."""

import math

import numpy as np

from stream.beats.records import UNKNOWN, VENTRICULAR
from stream.kernels.compile import Record, small_step, step
from stream.rhythm.alarms import BIGEMINY, FIBRILLATION, VENTRICULAR_RUN, hold, is_active
from stream.rhythm.quality import is_readable
from stream.rhythm.recent import beat_ago

# Artefacts pass for PVCs. So it takes more beats for a while after a burst of noise, and also if
# they are uneven or their labels unsure, the more so in a restless signal.
_WARY_S, _WARY_BEATS = 8, 3
_MOST_DOUBT, _DOUBT_PER_UNREST, _DOUBT_PER_UNSURE = 1.9, 0.3, 1.0
_FORGETTING = 1.02  # a run's shortest interval grows by this with each beat

RUNS = np.dtype(
    [
        ("was_ventricular", "?"),
        ("start", "i8"),  # input indices
        ("bigeminy_start", "i8"),
        # The latest run of V beats, which is kept when it has ended.
        ("beats", "i8"),
        ("ms", "f8"),  # the shortest of its latest intervals
        ("end", "i8"),
    ],
    align=True,
)


@step
def watch_labels(runs: Record, a: Record, quality: Record, recent: Record, latest: int) -> None:
    """Take the beat `latest` ago."""
    beat = beat_ago(recent, latest)
    if not beat.follows:
        a.streak[VENTRICULAR_RUN] = a.streak[BIGEMINY] = 0
    if not beat.trusted or beat.label == UNKNOWN:
        a.streak[BIGEMINY] = 0
        return
    ventricular = beat.label == VENTRICULAR
    a.streak[VENTRICULAR_RUN] = a.streak[VENTRICULAR_RUN] + 1 if ventricular else 0
    a.streak[BIGEMINY] = a.streak[BIGEMINY] + 1 if ventricular != runs.was_ventricular else 1
    runs.was_ventricular = ventricular
    runs.bigeminy_start = beat.sample if a.streak[BIGEMINY] == 1 else runs.bigeminy_start
    if not ventricular:
        return
    beats = int(a.streak[VENTRICULAR_RUN])
    runs.start = beat.sample if beats == 1 else runs.start
    if beats > 1:
        runs.ms = min(beat.rr_ms, _FORGETTING * runs.ms) if beats > 2 else beat.rr_ms
        runs.beats, runs.end = beats, beat.sample

    doubt = _DOUBT_PER_UNREST * quality.unrest + (_unevenness(recent, latest) if beats > 2 else 0.0)
    for k in range(min(beats, 3)):
        doubt += _DOUBT_PER_UNSURE * (1 - beat_ago(recent, latest + k).confidence) * (beats > 2)
    extra = _WARY_BEATS if doubt > _MOST_DOUBT or not is_readable(quality, 0, _WARY_S) else 0
    if beats >= a.ventricular_run_beats + extra:
        hold(a, VENTRICULAR_RUN, runs.start, beat.sample)
    if a.streak[BIGEMINY] >= 2 * a.bigeminy_cycles + extra and not is_active(a, FIBRILLATION):
        hold(a, BIGEMINY, runs.bigeminy_start, beat.sample)


@small_step
def _unevenness(recent: Record, latest: int) -> float:
    """How much a beat and the two before it differ in spacing and, if it is known, in size."""
    beat, before = beat_ago(recent, latest), beat_ago(recent, latest + 1)
    one, two = beat.amplitude_mv, before.amplitude_mv
    three = beat_ago(recent, latest + 2).amplitude_mv
    spacing = abs(math.log(beat.rr_ms / before.rr_ms))
    size = 0.6 * math.log(max(one, max(two, three)) / min(one, min(two, three)))
    return (spacing if spacing < math.inf else 0.0) + (size if size < math.inf else 0.0)
