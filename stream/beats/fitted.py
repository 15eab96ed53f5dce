"""What the `adaptive` detector and the `template` classifier share on the Python side."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from drivers.source import Samples
from stream.beats.kernel import Record, step
from stream.beats.network import Floats, fitted_model
from stream.beats.records import BEAT, MAX_DETECTION_DELAY_S, Beats
from stream.beats.trace import FRAME_HZ, REACH_S, start_trace

_MOST_BEATS_A_SECOND = 12
_LOG_SPLIT = 4096  # a position is logged in two parts, since float32 could not hold it


class FittedStage:
    """A kernel's state record, its model, and room for the beats of one block."""

    def __init__(self, name: str, state: np.dtype[Any], fs: float, model: Floats | None) -> None:
        self._fs = fs
        self._state = np.zeros(1, state)
        self._taps = start_trace(self._state[0]["trace"], fs)
        self._model = fitted_model(name) if model is None else model
        self._log = np.zeros((0, 3 + self._state["features"].size), np.float32)
        self._out = np.zeros(0, BEAT)
        self._room = -1

    def log_looks(self, most: int) -> None:
        """Keep the features of the first looks, for fitting."""
        self._log = np.zeros((most, self._log.shape[1]), np.float32)

    def looks(self) -> tuple[Any, Samples, Floats]:
        """For each logged look: whether it was careful, its input position, and its features."""
        log = self._log[: self._state["looks"][0]]
        return log[:, 0] > 0, log[:, 1].astype(float) * _LOG_SPLIT + log[:, 2], log[:, 3:]

    def _room_for(self, samples: int) -> Beats:
        if samples > self._room:
            seconds = samples / self._fs + MAX_DETECTION_DELAY_S + 1
            self._out = np.zeros(math.ceil(seconds * _MOST_BEATS_A_SECOND), BEAT)
            self._room = samples
        return self._out

    def _finish(self, push: Callable[[Samples], Beats], frames: int) -> Beats:
        """End the signal with a gap that outlasts the longest look."""
        last = self._state["trace"]["samples"][0] - 1
        seconds = (frames + 16) / FRAME_HZ + REACH_S
        beats = push(np.full(math.ceil(seconds * self._fs), np.nan))
        beats = beats[beats["sample"] <= last]
        beats["emitted"] = last
        return beats


@step
def note_look(state: Record, log: Floats, careful: bool, position: float) -> None:
    if state.looks < len(log):
        row = log[state.looks]
        row[0], row[1], row[2] = careful, position // _LOG_SPLIT, position % _LOG_SPLIT
        for i in range(len(state.features)):
            row[3 + i] = state.features[i]
        state.looks += 1
