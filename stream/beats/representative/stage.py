"""The representative beat: the last dozen normal beats, aligned, combined and measured."""

import numpy as np

from drivers.source import Samples
from stream.beats.records import MAX_DETECTION_DELAY_S, NO_BEATS, Beats, Event
from stream.beats.representative.collect import (
    BEATS_KEPT,
    FEWEST_BEATS,
    FIRST_OTHER_ROW,
    NEITHER,
    NEVER,
    NORMALS,
    OTHERS,
    WHOLE_AFTER_S,
    collect,
    new_collection,
)
from stream.beats.representative.combine import COMBINERS
from stream.beats.representative.measure import measure
from stream.beats.representative.waves import AFTER_S, BEFORE_S, BOUNDS, find_bounds
from stream.kernels.network import fitted_model
from stream.kernels.state import new_ring
from stream.settings import REPRESENTATIVES, check_choice


class RepresentativeBeat:
    """Takes the clean signal, `delay` samples late, and the beats; gives `template` events."""

    def __init__(self, fs: float, method: str, calibrated: bool, delay: int) -> None:
        self.model = fitted_model("waves")
        self.stretch = 1.0  # the true length of a sample over its nominal length
        self._method = check_choice("representative beat", method, REPRESENTATIVES)
        self._fs, self._calibrated = float(fs), calibrated
        self._before = round(BEFORE_S * fs)
        self._state = new_collection(fs, delay)
        self._history = new_ring(MAX_DETECTION_DELAY_S * fs + 2 * self._before)
        self._template = np.zeros(self._before + round(AFTER_S * fs))
        self._store = np.zeros((BEATS_KEPT, len(self._template)))
        self._levels = np.zeros(BEATS_KEPT)
        self._bounds = np.zeros(len(BOUNDS))
        self._seen = 0
        self._idle_until = NEVER

    def push(self, clean: Samples, beats: Beats) -> list[Event]:
        seen, count, history = self._seen, len(clean), self._history
        self._seen = seen + count
        cursor = seen % len(history)
        if not len(beats) and seen + count <= self._idle_until and cursor + count <= len(history):
            history[cursor : cursor + count] = clean
            return []

        events: list[Event] = []
        while True:
            self._idle_until, kind, stored = collect(
                self._state, history, self._store, self._levels, self._template, clean, seen, beats
            )
            if kind == NEITHER:
                return events
            events.append(self._publish(kind, stored, self._idle_until))

    def flush(self, clean: Samples, beats: Beats) -> list[Event]:
        """End the signal with one last template, if any beat is in none yet."""
        last = self._seen - 1
        # A last beat counts even if its far end is missing.
        beyond = np.full(round(AFTER_S * self._fs) - round(WHOLE_AFTER_S * self._fs), np.nan)
        events = (self.push(clean, beats) + self.push(beyond, NO_BEATS))[-1:]
        stored, unpublished = self._state[0]["stored"], self._state[0]["unpublished"]
        kind = NORMALS if stored[NORMALS] >= FEWEST_BEATS else OTHERS
        if unpublished[kind] and stored[kind] >= FEWEST_BEATS:
            unpublished[kind] = False
            events = [self._publish(kind, int(stored[kind]), last)]
        return [event | {"sample": last} for event in events]

    def _publish(self, kind: int, stored: int, sample: int) -> Event:
        first = 0 if kind == NORMALS else FIRST_OTHER_ROW
        rows = min(stored, BEATS_KEPT - first)
        store, levels, template, bounds = self._store, self._levels, self._template, self._bounds
        COMBINERS[self._method](store[first : first + rows], levels[first:], template)
        find_bounds(self.model, template, self._before, self._fs, bounds)
        st_mv, pr_ms, qrs_ms, qt_ms, qtc_ms = measure(
            self._state, store, levels, first, rows, template, bounds, self.stretch
        )
        event = {
            "type": "template",
            "sample": sample,
            "waveform": template.tolist(),
            "fs": self._fs,
            "r_index": self._before,
            "beats": rows,
            "method": self._method,
            "st_mv": st_mv if st_mv == st_mv and self._calibrated and kind == NORMALS else None,
            "pr_ms": pr_ms if pr_ms > 0 else None,
            "qrs_ms": qrs_ms if qrs_ms > 0 else None,
            "qt_ms": qt_ms if qt_ms > 0 else None,
            "qtc_ms": qtc_ms if qtc_ms > 0 else None,
        }
        for name, index in zip(BOUNDS, bounds.tolist(), strict=True):
            event[name] = int(index) if index >= 0 else None
        return event
