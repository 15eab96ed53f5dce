"""`read` and `analyze`, for Python programs. `docs/python.md` describes them."""

import os
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from drivers.errors import UsageError
from drivers.files import Recording
from drivers.files.channels import choose_unit
from drivers.files.recording import PIECE_SAMPLES, Choices
from drivers.source import Block, Samples, SignalInfo, check_rate
from stream.analysis.best_lead import open_lead, suggest_best
from stream.analysis.history import Historian
from stream.analysis.recording import Excerpt, Settings, zoned_start
from stream.analysis.review.apply import Reviewer
from stream.analysis.summary import Summary, summarize
from stream.analysis.tables import beat_table
from stream.analysis.wording import NOT_AN_ECG, terminal_lines
from stream.beats.records import Event
from stream.kernels.samples import one_lead
from stream.rhythm.limits import AlarmLimits
from stream.settings import Methods


@dataclass(frozen=True, slots=True, eq=False)
class Signal:
    """One lead of a file. `mv` is in millivolts if it is `calibrated`, and NaN in gaps."""

    mv: Samples
    fs: float
    calibrated: bool
    start: datetime | None
    # So that analysing this gives what analysing the file does.
    _source: Recording = field(repr=False)


@dataclass(frozen=True, slots=True, eq=False, repr=False)
class Analysis:
    beats: np.recarray
    events: list[Event]
    summary: Summary

    def __repr__(self) -> str:
        return "\n".join(terminal_lines(self.summary))


def read(
    path: str | os.PathLike[str],
    *,
    lead: str | int | None = None,
    fs: float | None = None,
    units: str | None = None,
) -> Signal:
    """Load one lead of a file, or its best. The keywords override what the file says."""
    recording = open_lead(Path(path), Choices.of(fs, lead, units))
    info = recording.info
    return Signal(recording.read(), info.fs, info.calibrated, zoned_start(info), recording)


def analyze(
    source: str | os.PathLike[str] | Signal | ArrayLike,
    fs: float | None = None,
    *,
    lead: str | int | None = None,
    units: str | None = None,
    start_s: float = 0.0,
    duration_s: float | None = None,
    reviewed: bool = False,
    baseline: str | Sequence[str] = "linear",
    detector: str = "adaptive",
    classifier: str = "template",
    mains: str | int = "auto",
    representative: str = "trimmed-mean",
    calibrated: bool | None = None,
    rails: tuple[float, float] | None = None,
    limits: AlarmLimits | None = None,
) -> Analysis:
    """The beats, events and summary of a file, of what `read` gave, or of samples at `fs` Hz.

    `reviewed` applies the corrections of `ecg-stream review` to the beats and the summary.
    The other keywords are those of `read` and of `Engine`. Not a medical device.
    """
    methods = Methods.of(baseline, detector, classifier, mains, representative)
    settings = Settings(methods, limits or AlarmLimits(), start_s, duration_s, reviewed)
    recording = _as_recording(source, fs, lead, units, settings)
    recording.info = replace(
        recording.info,
        calibrated=recording.info.calibrated if calibrated is None else calibrated,
        rails=rails or recording.info.rails,
    )
    excerpt = Excerpt(recording, settings)
    reviewer = _reviewer(source, recording, settings) if reviewed else None
    historian, events = Historian(excerpt.info, excerpt.true_fs), []
    for block, result in excerpt.steps():
        historian.add(block, result)
        events += result.events
    history = historian.history()
    history = reviewer.correct(history, excerpt.first) if reviewer else history
    if history.not_ecg:
        warnings.warn(NOT_AN_ECG, stacklevel=2)
    suggest_best(recording, Choices.of(fs, lead, units), history)
    return Analysis(beat_table(history), events, summarize(history))


def _reviewer(source: object, recording: Recording, settings: Settings) -> Reviewer:
    file = source._source if isinstance(source, Signal) else recording
    if isinstance(file, _Array):
        raise UsageError("Corrections belong to a file. With reviewed=True, give its path.")
    return Reviewer(file, settings, lambda words: warnings.warn(words, stacklevel=4))


def _as_recording(
    source: str | os.PathLike[str] | Signal | ArrayLike,
    fs: float | None,
    lead: str | int | None,
    units: str | None,
    settings: Settings,
) -> Recording:
    if isinstance(source, str | os.PathLike):
        return open_lead(Path(source), Choices.of(fs, lead, units), settings)
    if isinstance(source, Signal):
        if (fs, lead, units) != (None, None, None):
            raise UsageError("Give fs, lead and units to read(), or give analyze() the file.")
        info = replace(source._source.info, fs=source.fs, calibrated=source.calibrated)
        recording = _Array(source.mv, replace(info, recorded_at=source.start))
        if source.fs == source._source.info.fs:
            recording.measured_fs = source._source.measured_fs
        return recording
    if fs is None:
        raise UsageError("Samples need their rate, as in analyze(mv, fs=250).")
    if lead is not None:
        raise UsageError("`lead` is for files. Of an array, give one lead, such as signal[:, 0].")
    scale, _ = choose_unit("mV", units)
    return _Array(source, SignalInfo(check_rate(fs), calibrated=scale is not None), scale or 1.0)


class _Array(Recording):
    def __init__(self, samples: ArrayLike, info: SignalInfo, scale: float = 1.0) -> None:
        self.path, self.info = Path("The signal"), info
        self._samples, self._scale = one_lead(samples), scale
        self.length = len(self._samples)

    def _blocks_from(self, start: int) -> Iterator[Block]:
        for first in range(start, len(self._samples), PIECE_SAMPLES):
            yield Block(self._samples[first : first + PIECE_SAMPLES].astype(float) * self._scale)
