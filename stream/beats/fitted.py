"""The `adaptive` detector and the `template` classifier as stages: each alone, or both in one."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from drivers.source import Samples
from stream.beats.adaptive.detector import DETECTOR, feed_detector, judge_ready, start_detector
from stream.beats.records import BEAT, MAX_DETECTION_DELAY_S, NO_BEATS, Beats
from stream.beats.template.classifier import CLASSIFIER, enqueue, label_ready
from stream.beats.trace import REACH_S, TRACE, feed, start_trace
from stream.beats.windows import BATCH, COLD_LOOK, FRAME_HZ
from stream.kernels.compile import Record, packet_kernel
from stream.kernels.network import Floats, fitted_model, new_log, read_log

_MOST_BEATS_A_SECOND = 12
_NO_LOG = new_log(0, 0)

_DETECTING = np.dtype([("stage", DETECTOR)], align=True)
_CLASSIFYING = np.dtype([("stage", CLASSIFIER), ("trace", TRACE)], align=True)
_BOTH = np.dtype([("classifier", CLASSIFIER), ("stage", DETECTOR)], align=True)


class _Stage:
    """A kernel's state record, and room for the beats of one block."""

    def __init__(self, fs: float, layout: np.dtype) -> None:
        self._fs, self._state = fs, np.zeros(1, layout)
        self._taps = start_trace(self._trace(), fs)
        self._log = _NO_LOG
        self._make_room(0)

    def _trace(self) -> Record:
        return self._state[0]["stage"]["trace"]

    def log_looks(self, most: int) -> None:
        """Keep the features of the first looks, for fitting."""
        self._log = new_log(most, self._state["stage"]["features"].size)

    def looks(self) -> tuple[Any, Samples, Floats]:
        return read_log(self._log[: self._state["stage"]["looks"][0]])

    def _make_room(self, samples: int) -> None:
        seconds = samples / self._fs + MAX_DETECTION_DELAY_S + 1
        self._out = np.zeros(math.ceil(seconds * _MOST_BEATS_A_SECOND), BEAT)
        self._room = samples

    def _take(self, count: int) -> Beats:
        # NumPy copies records field by field, which is slow.
        return np.frombuffer(bytearray(self._out[:count].tobytes()), BEAT)

    def _finish(self, push: Callable[[Samples], Beats]) -> Beats:
        """End the signal with a gap that outlasts the longest look."""
        last = self._trace()["samples"] - 1
        seconds = (COLD_LOOK + BATCH) / FRAME_HZ + REACH_S
        beats = push(np.full(math.ceil(seconds * self._fs), np.nan))
        beats = beats[beats["sample"] <= last]
        beats["emitted"] = last
        return beats


class AdaptiveDetector(_Stage):
    def __init__(self, fs: float, calibrated: bool = True, model: Floats | None = None) -> None:
        super().__init__(fs, _DETECTING)
        start_detector(self._state[0]["stage"], calibrated)
        self._model = fitted_model("detector") if model is None else model

    def push(self, samples: Samples) -> Beats:
        if len(samples) > self._room:
            self._make_room(len(samples))
        count = _detect(self._state, self._taps, self._model, samples, self._out, self._log)
        return self._take(count) if count else NO_BEATS

    def flush(self) -> Beats:
        return self._finish(self.push)


class TemplateClassifier(_Stage):
    def __init__(self, fs: float, model: Floats | None = None) -> None:
        super().__init__(fs, _CLASSIFYING)
        self._model = fitted_model("classifier") if model is None else model

    def _trace(self) -> Record:
        return self._state[0]["trace"]

    def push(self, samples: Samples, detected: Beats) -> Beats:
        if len(samples) > self._room:
            self._make_room(len(samples))
        count = _classify(
            self._state, self._taps, self._model, samples, detected, self._out, self._log
        )
        return self._take(count) if count else NO_BEATS

    def flush(self, detected: Beats) -> Beats:
        return self._finish(lambda gap: self.push(gap, detected))


class AdaptiveTemplate(_Stage):
    """The same beats as the two in a row, from one trace and in one call."""

    def __init__(self, fs: float, calibrated: bool = True) -> None:
        super().__init__(fs, _BOTH)
        start_detector(self._state[0]["stage"], calibrated)
        self._detector, self._classifier = fitted_model("detector"), fitted_model("classifier")

    def push(self, samples: Samples) -> Beats:
        if len(samples) > self._room:
            self._make_room(len(samples))
        count = _find(self._state, self._taps, self._detector, self._classifier, samples, self._out)
        return self._take(count) if count else NO_BEATS

    def flush(self) -> Beats:
        return self._finish(self.push)


@packet_kernel
def _detect(
    states: Record, taps: Floats, model: Floats, samples: Samples, out: Beats, log: Floats
) -> int:
    detector = states[0].stage
    taken = count = 0
    while taken < len(samples):
        taken = feed_detector(detector, taps, samples, taken)
        count = judge_ready(detector, model, out, count, log)
    return count


@packet_kernel
def _classify(
    states: Record,
    taps: Floats,
    model: Floats,
    samples: Samples,
    detected: Beats,
    out: Beats,
    log: Floats,
) -> int:
    classifier, trace = states[0].stage, states[0].trace
    taken = count = arrived = 0
    while True:
        arrived = enqueue(classifier, detected, arrived, len(detected))
        count = label_ready(classifier, trace, model, out, count, log)
        if taken == len(samples):
            return count
        taken = feed(trace, taps, samples, taken)


@packet_kernel
def _find(
    states: Record,
    taps: Floats,
    detector_model: Floats,
    classifier_model: Floats,
    samples: Samples,
    out: Beats,
) -> int:
    detector, classifier = states[0].stage, states[0].classifier
    no_log = detector_model[:0]
    taken = count = 0
    while taken < len(samples):
        taken = feed_detector(detector, taps, samples, taken)
        # The free part of `out` holds the unlabelled beats until they are queued.
        enqueue(classifier, out, count, judge_ready(detector, detector_model, out, count, no_log))
        count = label_ready(classifier, detector.trace, classifier_model, out, count, no_log)
    return count
