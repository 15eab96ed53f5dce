"""The representative beat: the last dozen normal beats, aligned, levelled and combined."""

import math

import numpy as np
from numpy import uintp

from drivers.source import Samples
from stream.beats.records import MAX_DETECTION_DELAY_S, NORMAL, Beats, Event
from stream.beats.representative.combine import COMBINERS
from stream.beats.representative.qrs_bounds import qrs_bounds
from stream.kernels.compile import Record, kernel, step
from stream.kernels.state import new_ring, new_state
from stream.settings import REPRESENTATIVES, check_choice

BEFORE_S, AFTER_S = 0.25, 0.45  # around R
BEATS_KEPT = 12
FEWEST_BEATS = 3
PERIOD_S = 10.0  # about the time in which all the kept beats are replaced
FORGET_S = 30.0  # after so long without a normal beat, start again
LEVEL_S = 0.02  # the PR and ST levels are means over this long
USUAL_ONSET_S = 0.06  # before R, until it has been measured
ST_AFTER_J_S = 0.06
# Where R and S are about as large, a detector marks now one and now the other. A beat marked on
# the other side than the template moves to the template's, if it has a wave there that is this
# near and at least this share as large.
MAX_SHIFT_S, FLIP_SHARE = 0.06, 0.5

_NEVER = 2**62
_MAX_WAITING = 128
_STATE = np.dtype(
    [
        ("fs", "f8"),
        ("before", "i8"),
        ("shift", "i8"),
        ("ready_after", "i8"),  # from R until the clean signal holds the whole beat
        # Normal beats that wait for their waveform: a ring.
        ("waiting_r", "i8", _MAX_WAITING),
        ("waiting_until", "i8", _MAX_WAITING),
        ("first", "i8"),
        ("waiting", "i8"),
        ("offered", "i8"),  # how many of this block's beats have been looked at
        ("stored", "i8"),  # since the start, or since the beats were last forgotten
        ("unpublished", "?"),
        ("last_r", "i8"),
        ("due", "i8"),
        ("onset", "i8"),  # in the last template
        ("has_template", "?"),
    ],
    align=True,
)


class RepresentativeBeat:
    """Takes the clean signal, `delay` samples late, and the beats; gives `template` events."""

    def __init__(self, fs: float, method: str, calibrated: bool, delay: int) -> None:
        self._method = check_choice("representative beat", method, REPRESENTATIVES)
        self._fs, self._calibrated = float(fs), calibrated
        self._before = before = round(BEFORE_S * fs)
        length, shift = before + round(AFTER_S * fs), round(MAX_SHIFT_S * fs)
        self._state = new_state(
            _STATE,
            fs=fs,
            before=before,
            shift=shift,
            ready_after=length - before + shift + delay,
            onset=before - round(USUAL_ONSET_S * fs),
        )
        self._history = new_ring(MAX_DETECTION_DELAY_S * fs + length)
        self._store = np.zeros((BEATS_KEPT, length))
        self._levels = np.zeros(BEATS_KEPT)
        self._template = np.zeros(length)
        self._seen = 0
        self._idle_until = _NEVER

    def push(self, clean: Samples, beats: Beats) -> list[Event]:
        seen, count, history = self._seen, len(clean), self._history
        self._seen = seen + count
        cursor = seen % len(history)
        if not len(beats) and seen + count <= self._idle_until and cursor + count <= len(history):
            history[cursor : cursor + count] = clean
            return []

        events: list[Event] = []
        while True:
            self._idle_until, rows = _collect(
                self._state, history, self._store, self._levels, self._template, clean, seen, beats
            )
            if not rows:
                return events
            events.append(self._publish(rows, self._idle_until))

    def flush(self, clean: Samples, beats: Beats) -> list[Event]:
        """End the signal with one last template, if any beat is in none yet."""
        last = self._seen - 1
        events = self.push(clean, beats)[-1:]
        state = self._state[0]
        if state["unpublished"] and state["stored"] >= FEWEST_BEATS:
            state["unpublished"] = False
            events = [self._publish(min(int(state["stored"]), BEATS_KEPT), last)]
        return [event | {"sample": last} for event in events]

    def _publish(self, rows: int, sample: int) -> Event:
        COMBINERS[self._method](self._store[:rows], self._levels, self._template)
        st_level, qrs_ms = _measure(self._state, self._store, self._levels, self._template)
        return {
            "type": "template",
            "sample": sample,
            "waveform": self._template.tolist(),
            "fs": self._fs,
            "r_index": self._before,
            "beats": rows,
            "method": self._method,
            "st_mv": st_level if self._calibrated and qrs_ms else None,
            "qrs_ms": qrs_ms or None,
        }


@step
def _level(wave: Samples, last: int, fs: float) -> float:
    count = int(LEVEL_S * fs + 0.5)
    total = 0.0
    for k in range(count):
        total += wave[last - k]
    return total / count


@kernel
def _measure(
    state: Record, store: Samples, levels: Samples, template: Samples
) -> tuple[float, float]:
    """Put the PR segment at zero, and return the ST level and the QRS width in ms, or 0."""
    s = state[0]
    onset, j_point = qrs_bounds(template, s.before, s.fs)
    width = j_point - onset
    if not width:
        onset = s.onset
    zero = _level(template, onset, s.fs)
    st_level = _level(template, j_point + int((ST_AFTER_J_S + LEVEL_S / 2) * s.fs), s.fs) - zero
    # Four or five digits are plenty, and make the message a third as long.
    scale = 10.0 ** math.floor(4.5 - math.log10(abs(template[s.before] - zero) + 1e-12))
    for k in range(len(template)):
        template[k] = np.rint((template[k] - zero) * scale) / scale
    if onset != s.onset:
        for row in range(len(store)):
            levels[row] = _level(store[row], onset, s.fs)
    s.onset, s.has_template = onset, True
    return np.rint(st_level * scale) / scale, np.rint(width * 1e4 / s.fs) / 10.0


@step
def _r_wave(s: Record, beat: Samples, template: Samples) -> int:
    """The index in `beat` of the wave that the template is aligned on."""
    marked = s.shift + s.before
    # The zero is taken a shift early, so that it is before the QRS even if the mark is late.
    side, zero = np.sign(template[s.before]), _level(beat, s.onset, s.fs)
    if side * (_level(beat, marked + int(LEVEL_S * s.fs / 2), s.fs) - zero) >= 0.0:
        return marked
    best, highest = marked, FLIP_SHARE * abs(beat[marked] - zero)
    for at in range(marked - s.shift, marked + s.shift + 1):
        if side * (beat[at] - zero) > highest:
            best, highest = at, side * (beat[at] - zero)
    return best


@step
def _cut(history: Samples, clean: Samples, seen: int, start: int, beat: Samples) -> bool:
    """Fill `beat` from position `start` of the clean stream. False if any of it is missing."""
    old = min(max(seen - start, 0), len(beat))
    for k in range(old):
        beat[k] = history[uintp((start + k) & (len(history) - 1))]
    for k in range(old, len(beat)):
        beat[uintp(k)] = clean[uintp(start - seen + k)]
    missing = 0
    for k in range(len(beat)):
        missing += beat[k] != beat[k]
    return missing == 0


@kernel
def _collect(
    state: Record,
    history: Samples,
    store: Samples,
    levels: Samples,
    template: Samples,
    clean: Samples,
    seen: int,
    beats: Beats,
) -> tuple[int, int]:
    """Store the beats that this block completes.

    Stops when a template is due, and returns the input index and the number of stored beats; it
    is then called again with the same block. At the end of the block it returns the index at
    which the next beat will be complete, and 0.
    """
    s = state[0]
    beat = np.empty(len(template) + 2 * s.shift)
    while True:
        while s.offered < len(beats) and s.waiting < _MAX_WAITING:
            offer = beats[s.offered]
            s.offered += 1
            if offer.label == NORMAL:
                slot = (s.first + s.waiting) % _MAX_WAITING
                s.waiting_r[slot] = offer.sample
                s.waiting_until[slot] = max(offer.emitted, offer.sample + s.ready_after)
                s.waiting += 1
        r, now = s.waiting_r[s.first], s.waiting_until[s.first] if s.waiting else _NEVER
        if now >= seen + len(clean):
            break
        s.first, s.waiting = (s.first + 1) % _MAX_WAITING, s.waiting - 1
        if not _cut(history, clean, seen, r + s.ready_after - len(beat), beat):
            continue

        if r - s.last_r > FORGET_S * s.fs:
            s.stored, s.has_template = 0, False
        start = _r_wave(s, beat, template) - s.before if s.has_template else s.shift
        row = s.stored % BEATS_KEPT
        for k in range(len(template)):
            store[row, k] = beat[uintp(start + k)]
        levels[row] = _level(beat, start + s.onset, s.fs)
        s.stored, s.last_r, s.unpublished = s.stored + 1, r, True
        if s.stored >= FEWEST_BEATS and now >= s.due:
            period = int(PERIOD_S * s.fs)
            s.due = (s.due if s.has_template and now < s.due + period // 2 else now) + period
            s.unpublished = False
            return now, min(s.stored, BEATS_KEPT)

    for k in range(max(0, len(clean) - len(history)), len(clean)):
        history[uintp((seen + k) & (len(history) - 1))] = clean[uintp(k)]
    s.offered = 0
    return now, 0
