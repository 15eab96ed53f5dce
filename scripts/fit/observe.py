"""Runs a signal through the rhythm layer, and keeps what its networks were told each second."""

from typing import Any, NamedTuple

import numpy as np
from numba import njit
from numpy.typing import NDArray

from drivers.source import Samples
from scripts.fit.cases import Case
from stream.beats.records import BEAT, Beats
from stream.engine import find_beats
from stream.filters.mains import MainsFilter
from stream.kernels.compile import Record
from stream.kernels.network import Floats, blank_model, fitted_model
from stream.rhythm import features, loop, seconds, shape
from stream.rhythm.limits import AlarmLimits
from stream.rhythm.seconds import CELLS, NEWEST


class Seconds(NamedTuple):
    features: Floats
    # For the shape: the second is not plain. For the rhythm: there is enough signal for a verdict.
    wanted: NDArray[np.bool_]
    cycle_s: Samples  # after which the waveform repeats; NaN if it does not


def observe(case: Case, network: str, **methods: Any) -> Seconds:
    """A blank model is never sure, and so is asked every second."""
    raw = np.ascontiguousarray(case.samples, np.float64)
    beats = np.asarray(find_beats(raw, case.fs, calibrated=case.calibrated, **methods)).view(BEAT)
    state = loop.new_state(case.fs, case.calibrated, None, AlarmLimits())
    state["alarms"]["true_fs"] = case.fs
    of_shape, count = network == "shape", case.whole_seconds
    width = shape.FEATURES if of_shape else features.FEATURES
    seen = Seconds(np.zeros((count, width), np.float32), np.zeros(count, bool), np.zeros(count))
    shapes = blank_model(shape.FEATURES) if of_shape else fitted_model("shape")
    models = shapes, blank_model(features.FEATURES)
    hum_free = MainsFilter(case.fs).push(raw)
    _observe(state, *models, raw, hum_free, beats, of_shape, seen[0], seen[1], seen[2])
    return seen


@njit
def _observe(
    state: Record,
    shapes: Floats,
    rhythms: Floats,
    raw: Samples,
    hum_free: Samples,
    beats: Beats,
    of_shape: bool,
    rows: Floats,
    wanted: NDArray[np.bool_],
    cycle_s: Samples,
) -> None:
    s, reports, taken = state[0], np.zeros((64, loop.COLUMNS)), 0
    for k in range(len(rows)):
        start, stop, first = s.second.start, s.second.start + s.second.length, taken
        while taken < len(beats) and beats[taken].emitted < stop:
            taken += 1
        s.rhythm.due = 2**60 if of_shape else s.rhythm.due
        block, known = raw[start:stop], beats[first:taken]
        loop.watch(state, shapes, rhythms, block, hum_free[start:stop], known, False, reports)
        for column in range(rows.shape[1]):
            rows[k, column] = (
                s.shape.features[column] if of_shape else s.rhythm.survey.features[column]
            )
        wanted[k] = not s.shape.plain if of_shape else s.rhythm.due > 0
        cycle_s[k] = s.shape.waveform.cycle_s if s.shape.waveform.repeats > 0.6 else np.nan


def band_pass(samples: NDArray[np.floating], fs: float) -> Floats:
    """The cells that the monitor would make of a signal, a row for each second."""
    state = np.zeros(1, seconds.SECOND)
    seconds.start_seconds(state[0], fs)
    padded = np.pad(np.asarray(samples, np.float64), (0, round(fs)), "edge")
    return _cells(state, padded, int(len(samples) / fs))


@njit
def _cells(state: Record, samples: Samples, count: int) -> Floats:
    second, cells = state[0], np.zeros((count, CELLS), np.float32)
    for k in range(count):
        seconds.absorb(second, samples, samples, second.start, second.length, False)
        seconds.fill_cells(second)
        for cell in range(CELLS):
            cells[k, cell] = second.wave[NEWEST + cell]
        seconds.next_second(second)
    return cells
