"""One recording under review: the engine's findings, the corrections, and what they come to."""

from typing import Any

import numpy as np

from drivers.errors import EcgError, UsageError
from drivers.files.marks import Mark
from stream.analysis.history import History, Rows
from stream.analysis.hrv import Intervals
from stream.analysis.review.apply import REACH_S, apply, nearest
from stream.analysis.review.corrections import LABELS, Correction, Store, check_correction
from stream.analysis.review.shapes import find_shapes
from stream.analysis.summary import summarize
from stream.analysis.trace import Traces
from stream.rhythm.limits import AlarmLimits

# As Holter programs count them.
PAUSE_S = 2.0
# An added beat goes to the largest deflection this near to the click.
SNAP_S = 0.08
# The group of the beats in unreadable signal, which count for nothing.
NO_GROUP = -1
ADDED_SHAPE = 1000


class Session:
    def __init__(
        self,
        name: str,
        engine: History,
        traces: Traces,
        store: Store,
        limits: AlarmLimits,
        marks: list[Mark],
    ) -> None:
        self.name, self.traces, self.store = name, traces, store
        self.marks = [mark for mark in marks if 0 <= mark.sample <= engine.length]
        self.undone: list[Correction] = []
        self._engine, self._limits = engine, limits
        # An added beat has the origin -1, and so the last of these.
        self._shapes = np.append(find_shapes(engine, traces.clean), ADDED_SHAPE)
        self._windows: dict[int, Intervals] = {}
        self._adopt(store.load())

    def correct(self, wish: dict[str, Any]) -> None:
        """Make a correction. In place of `samples`, the wish may name a `group`."""
        if "group" in wish:
            if type(wish["group"]) is not int:
                raise UsageError("A group is named by its number.")
            wish = wish | {"samples": self.places("group", wish["group"]).tolist()}
        correction = check_correction(wish)
        if correction["action"] == "add":
            correction["samples"] = list(map(self._peak_near, correction["samples"]))
        elif "samples" in correction:
            if not self._beat_near(correction["samples"]).all():
                raise EcgError("There is no beat there. Click one first.")
        elif correction["start"] >= self.history.length:
            raise UsageError("That stretch is past the end of the recording.")
        self._keep([*self.store.load(), correction])
        self.undone = []

    def undo(self) -> None:
        if corrections := self.store.load():
            self._keep(corrections[:-1])
            self.undone.append(corrections[-1])

    def redo(self) -> None:
        if self.undone:
            self._keep([*self.store.load(), self.undone[-1]])
            self.undone.pop()

    def places(self, kind: str, group: int = NO_GROUP) -> Rows:
        """The samples that one key steps through, in order."""
        history = self.history
        peaks = history.beats["sample"]
        match kind:
            case "episode":
                starts = [episode["start_s"] for episode in self.summary["episodes"]]
                return np.rint(np.array(starts) * history.true_fs).astype(int)
            case "pvc":
                return peaks[history.pvcs]
            case "pause":
                long = history.measured & (history.beats["rr_ms"] >= 1000 * PAUSE_S)
                return peaks[np.flatnonzero(long) - 1]
            case "mark":
                return np.array([mark.sample for mark in self.marks], int)
            case "group":
                return peaks[self.groups == group]
        raise UsageError("Step to an episode, pvc, pause, mark or group.")

    def _keep(self, corrections: list[Correction]) -> None:
        self.store.save(corrections)
        self._adopt(corrections)

    def _adopt(self, corrections: list[Correction]) -> None:
        self.corrections = corrections
        self.history, origins, self.noise, self.unmatched = apply(
            self._engine, corrections, self._limits
        )
        self.summary = summarize(self.history, self._windows)
        labels = (self.history.beats["label"][:, None] == LABELS).argmax(axis=1)
        # A group is the beats of one shape that have one label now.
        groups = self._shapes[origins] * len(LABELS) + labels
        self.groups = np.where(self.history.counted, groups, NO_GROUP)

    def _beat_near(self, samples: list[int]) -> Rows:
        reach = REACH_S * self.history.info.fs
        return nearest(self.history.beats["sample"], np.array(samples, np.int64), reach)[1]

    def _peak_near(self, sample: int) -> int:
        reach = round(SNAP_S * self.history.true_fs)
        around = self.traces.clean.cut(sample - 3 * reach, 6 * reach + 1)
        if np.isnan(around[3 * reach]):
            raise EcgError("There is no signal there, so no beat can be added.")
        away = np.abs(around - np.nanmedian(around))[2 * reach : 4 * reach + 1]
        peak = sample - reach + int(np.nanargmax(away))
        if self._beat_near([peak])[0]:
            raise EcgError("There is a beat there already. Click it to change its label.")
        return peak
