"""Cuts beats out of the clean signal, aligns and keeps them, and says when a template is due.

Normal beats fill all rows of the store in turn. While there are too few for a template, as in a
paced or wide rhythm, the other beats take turns in the rows that the normal ones leave free.
"""

import numpy as np
from numpy import uintp

from drivers.source import Samples
from stream.beats.records import NORMAL, Beats
from stream.beats.representative.waves import AFTER_S, BEFORE_S
from stream.kernels.compile import Record, kernel, small_step, step
from stream.kernels.state import new_state

BEATS_KEPT = 12
FEWEST_BEATS = 3
FIRST_OTHER_ROW = FEWEST_BEATS - 1
OTHERS_KEPT = BEATS_KEPT - FIRST_OTHER_ROW
# A beat must be whole this far around R. Gaps further out are filled in.
WHOLE_BEFORE_S, WHOLE_AFTER_S = 0.25, 0.45
PERIOD_S = 10.0  # about the time in which all the kept beats are replaced
FORGET_S = 30.0  # after so long without a beat of its kind, start again
LEVEL_S = 0.02  # the PR and ST levels are means over this long
USUAL_ONSET_S = 0.06  # before R, until it has been measured
# Where R and S are about as large, a detector marks now one and now the other. A beat marked on
# the other side than the template moves to the template's, if it has a wave there that is this
# near and at least this share as large.
MAX_SHIFT_S, FLIP_SHARE = 0.06, 0.5

NEVER = 2**62
NORMALS, OTHERS, NEITHER = range(3)  # the kinds of beat that a template is made of

_MAX_WAITING = 128
_STATE = np.dtype(
    [
        ("fs", "f8"),
        ("before", "i8"),
        ("shift", "i8"),
        ("ready_after", "i8"),  # from R until the clean signal holds the whole beat
        # Beats that wait for their waveform: a ring.
        ("waiting_r", "i8", _MAX_WAITING),
        ("waiting_until", "i8", _MAX_WAITING),
        ("waiting_rr_ms", "f4", _MAX_WAITING),
        ("waiting_kind", "i8", _MAX_WAITING),
        ("first", "i8"),
        ("waiting", "i8"),
        ("offered", "i8"),  # how many of this block's beats have been looked at
        # For each kind.
        ("stored", "i8", 2),  # since the start, or since its beats were last forgotten
        ("last_r", "i8", 2),
        ("last_row", "i8", 2),
        ("unpublished", "u1", 2),
        ("rr_ms", "f8", BEATS_KEPT),  # before the beat in each row
        ("spreads", "f8", BEATS_KEPT),  # room for `measure`
        ("due", "i8"),
        # Of the last template.
        ("onset", "i8"),  # where its PR level ends
        ("kind", "i8"),
    ],
    align=True,
)


def new_collection(fs: float, delay: int) -> Record:
    before, shift = round(BEFORE_S * fs), round(MAX_SHIFT_S * fs)
    return new_state(
        _STATE,
        fs=fs,
        before=before,
        shift=shift,
        ready_after=round(AFTER_S * fs) + shift + delay,
        onset=before - round(USUAL_ONSET_S * fs),
        kind=NEITHER,
    )


@step
def level(wave: Samples, last: int, fs: float) -> float:
    count = int(LEVEL_S * fs + 0.5)
    total = 0.0
    for k in range(count):
        total += wave[last - k]
    return total / count


@step
def _r_wave(s: Record, beat: Samples, template: Samples) -> int:
    """The index in `beat` of the wave that the template is aligned on."""
    marked = s.shift + s.before
    # The zero is taken a shift early, so that it is before the QRS even if the mark is late.
    side, zero = np.sign(template[s.before]), level(beat, s.onset, s.fs)
    if side * (level(beat, marked + int(LEVEL_S * s.fs / 2), s.fs) - zero) >= 0.0:
        return marked
    best, highest = marked, FLIP_SHARE * abs(beat[marked] - zero)
    for at in range(marked - s.shift, marked + s.shift + 1):
        if side * (beat[at] - zero) > highest:
            best, highest = at, side * (beat[at] - zero)
    return best


@step
def _cut(history: Samples, clean: Samples, seen: int, start: int, beat: Samples) -> None:
    """Fill `beat` from position `start` of the clean stream."""
    old = min(max(seen - start, 0), len(beat))
    for k in range(old):
        beat[k] = history[uintp((start + k) & (len(history) - 1))]
    for k in range(old, len(beat)):
        beat[uintp(k)] = clean[uintp(start - seen + k)]


@step
def _has_gap(beat: Samples, start: int, stop: int) -> bool:
    missing = 0
    for k in range(start, stop):
        missing += beat[uintp(k)] != beat[uintp(k)]
    return missing > 0


@small_step
def _fill_gaps(s: Record, kind: int, store: Samples, row: int) -> None:
    """Going out from R, follow the rise and fall of the last beat, or stay level without one."""
    last = s.last_row[kind]
    for way in range(-1, 2, 2):
        for k in range(s.before, -1 if way < 0 else store.shape[1], way):
            if store[row, k] != store[row, k]:
                rise = store[last, k] - store[last, k - way] if s.stored[kind] else 0.0
                store[row, k] = store[row, k - way] + rise


@small_step
def _queue(s: Record, beats: Beats) -> None:
    while s.offered < len(beats) and s.waiting < _MAX_WAITING:
        offer, slot = beats[s.offered], (s.first + s.waiting) % _MAX_WAITING
        s.waiting_r[slot], s.waiting_rr_ms[slot] = offer.sample, offer.rr_ms
        s.waiting_until[slot] = max(offer.emitted, offer.sample + s.ready_after)
        s.waiting_kind[slot] = NORMALS if offer.label == NORMAL else OTHERS
        s.offered, s.waiting = s.offered + 1, s.waiting + 1


@kernel
def collect(
    state: Record,
    history: Samples,
    store: Samples,
    levels: Samples,
    template: Samples,
    clean: Samples,
    seen: int,
    beats: Beats,
) -> tuple[int, int, int]:
    """Store the beats that this block completes.

    Stops when a template is due, and returns the input index, its kind and how many such beats
    have been stored; it is then called again with the same block. At the end of the block it
    returns the index at which the next beat will be complete, and `NEITHER`.
    """
    s = state[0]
    beat = np.empty(len(template) + 2 * s.shift)
    whole_from = s.before - round(WHOLE_BEFORE_S * s.fs)
    whole_to = s.before + round(WHOLE_AFTER_S * s.fs) + 2 * s.shift
    while True:
        _queue(s, beats)
        slot = s.first
        now = s.waiting_until[slot] if s.waiting else NEVER
        if now >= seen + len(clean):
            break
        r, kind = s.waiting_r[slot], s.waiting_kind[slot]
        s.first, s.waiting = (slot + 1) % _MAX_WAITING, s.waiting - 1
        for each in range(NEITHER):
            if r - s.last_r[each] > FORGET_S * s.fs:
                s.stored[each], s.kind = 0, NEITHER if s.kind == each else s.kind
        if s.stored[NORMALS] >= FEWEST_BEATS:
            s.stored[OTHERS] = 0
            if kind == OTHERS:
                continue
        _cut(history, clean, seen, r + s.ready_after - len(beat), beat)
        if _has_gap(beat, whole_from, whole_to):
            continue

        start = _r_wave(s, beat, template) - s.before if s.kind == kind else s.shift
        count = s.stored[kind]
        row = count % BEATS_KEPT if kind == NORMALS else FIRST_OTHER_ROW + count % OTHERS_KEPT
        for k in range(len(template)):
            store[row, k] = beat[uintp(start + k)]
        if _has_gap(beat, start, start + len(template)):
            _fill_gaps(s, kind, store, row)
        levels[row], s.rr_ms[row] = level(beat, start + s.onset, s.fs), s.waiting_rr_ms[slot]
        s.stored[kind], s.last_r[kind], s.last_row[kind] = count + 1, r, row
        s.unpublished[kind] = True
        # A short run of other beats, before the first normal ones, is not the patient's rhythm.
        if count + 1 >= (FEWEST_BEATS if kind == NORMALS else OTHERS_KEPT) and now >= s.due:
            period = int(PERIOD_S * s.fs)
            s.due = (s.due if s.kind == kind and now < s.due + period // 2 else now) + period
            s.unpublished[kind], s.kind = False, kind
            return now, kind, count + 1

    for k in range(max(0, len(clean) - len(history)), len(clean)):
        history[uintp((seen + k) & (len(history) - 1))] = clean[uintp(k)]
    s.offered = 0
    return now, NEITHER, 0
