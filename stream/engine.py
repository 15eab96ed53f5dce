"""Chains the stages for one stream. Synchronous, with no I/O and no clock."""

import math
from collections.abc import Sequence
from operator import itemgetter
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from drivers.errors import UsageError
from drivers.source import Samples, check_rate
from stream.beats.finder import BeatFinder
from stream.beats.records import NO_BEATS, Beats, Event, as_records, join_beats
from stream.beats.representative.stage import RepresentativeBeat
from stream.filters.compose import Chain
from stream.filters.mains import MainsFilter
from stream.kernels.copying import Copyable
from stream.kernels.progress import compile_parts
from stream.kernels.samples import PIECE, UnitCheck, as_samples, one_lead, pieces
from stream.methods import make_baseline
from stream.rhythm.limits import AlarmLimits
from stream.rhythm.monitor import RhythmMonitor
from stream.settings import Methods, baseline_chain

_WARMING_FS = 250.0
_NO_RECORDS = as_records(NO_BEATS)


class Result(NamedTuple):
    """What became known during one call. `docs/python.md` lists the fields of beats and events."""

    beats: np.recarray
    clean: Samples
    clean_start: int
    events: list[Event]


class Engine(Copyable):
    """Beats, a clean trace, vitals and alarms from one lead. Not a medical device.

    Results are the same however the input is cut into blocks.
    """

    _checks_unit = True

    def __init__(
        self,
        fs: float,
        *,
        baseline: str | Sequence[str] = "linear",
        detector: str = "adaptive",
        classifier: str = "template",
        mains: str | int = "auto",
        representative: str = "trimmed-mean",
        calibrated: bool = True,
        rails: tuple[float, float] | None = None,
        limits: AlarmLimits | None = None,
    ) -> None:
        self.fs = fs = check_rate(fs)
        self._finder = BeatFinder(fs, detector, classifier, calibrated)
        self._mains = MainsFilter(fs, str(mains))
        self._baselines = Chain(*(make_baseline(name, fs) for name in baseline_chain(baseline)))
        self.delay = self._baselines.delay
        self._representative = RepresentativeBeat(fs, representative, calibrated, self.delay)
        self._rhythm = RhythmMonitor(fs, calibrated=calibrated, rails=rails, limits=limits)
        self._unit = UnitCheck(fs, calibrated and self._checks_unit)
        self._stretch = 1.0
        self._seen = 0
        self._ended = False

    @property
    def true_fs(self) -> float:
        """The rate at which the device really samples. Set it, and intervals and rates follow."""
        return self._rhythm.true_fs

    @true_fs.setter
    def true_fs(self, rate: float) -> None:
        if not 0 < rate < math.inf:
            raise UsageError(f"true_fs must be a rate in Hz, not {rate}.")
        self._rhythm.true_fs, self._stretch = rate, self.fs / rate
        self._representative.stretch = self._stretch

    def push(self, mv: ArrayLike, lead_off: bool = False) -> Result:
        """Take any number of samples; NaN is missing. `lead_off` says why they all are."""
        if self._ended:
            raise UsageError("This engine has been flushed. Make a new Engine for a new signal.")
        signal = one_lead(mv)
        if self._unit.wanted and not lead_off:
            self._unit.look(signal)
        start = self._seen
        if len(signal) <= PIECE:
            beats, clean, events = self._process(as_samples(signal), lead_off)
        else:
            beats, clean, events = self._process_pieces(signal, lead_off)
        return self._result(start, beats, clean, events)

    def flush(self) -> Result:
        """End the signal, and return what was still pending."""
        if self._ended:
            return Result(_NO_RECORDS, np.zeros(0), self._seen, [])
        self._ended = True
        self._unit.look(np.zeros(0), last=True)
        beats = self._finder.flush()
        self._to_true_clock(beats)
        clean = self._baselines.push(np.full(self.delay, np.nan))
        templates = self._representative.flush(clean, beats)
        events = self._rhythm.flush(beats, templates) + templates
        return self._result(self._seen, beats, clean, events)

    def _process(self, samples: Samples, lead_off: bool) -> tuple[Beats, Samples, list[Event]]:
        if lead_off:
            samples = np.full(len(samples), np.nan)
        self._seen += len(samples)
        hum_free = self._mains.push(samples)
        beats = self._finder.push(samples, hum_free)
        if len(beats):
            self._to_true_clock(beats)
        clean = self._baselines.push(hum_free)
        templates = self._representative.push(clean, beats)
        events = self._rhythm.push(samples, beats, templates, lead_off, hum_free)
        if templates:
            events = sorted(templates + events, key=itemgetter("sample"))
        return beats, clean, events

    def _process_pieces(
        self, signal: np.ndarray, lead_off: bool
    ) -> tuple[Beats, Samples, list[Event]]:
        beats, clean, events = [], np.empty(len(signal)), []
        for number, piece in enumerate(pieces(signal)):
            found, clean[number * PIECE :][:PIECE], happened = self._process(piece, lead_off)
            beats.append(found)
            events += happened
        return join_beats(beats), clean, events

    def _to_true_clock(self, beats: Beats) -> None:
        if self._stretch != 1:
            beats["rr_ms"] *= self._stretch

    def _result(self, start: int, beats: Beats, clean: Samples, events: list[Event]) -> Result:
        clean_start = start - self.delay
        if clean_start < 0:
            clean, clean_start = clean[-clean_start:], 0
        records = as_records(beats) if len(beats) else _NO_RECORDS
        # The same as calling `Result`, in half the time.
        return tuple.__new__(Result, (records, clean, clean_start, events))


class SourceEngine(Engine):
    """For a `Source`, which has judged the unit itself and told the user in its own words."""

    _checks_unit = False


def find_beats(
    mv: ArrayLike,
    fs: float,
    *,
    baseline: str | Sequence[str] = "linear",
    detector: str = "adaptive",
    classifier: str = "template",
    mains: str | int = "auto",
    representative: str = "trimmed-mean",
    calibrated: bool = True,
    rails: tuple[float, float] | None = None,
    limits: AlarmLimits | None = None,
) -> np.recarray:
    """The beats that an `Engine` with the same keywords gives for a whole signal, and no more.

    `baseline`, `representative`, `rails` and `limits` have no bearing on beats.
    """
    Methods.of(baseline, detector, classifier, mains, representative)
    finder = BeatFinder(check_rate(fs), detector, classifier, calibrated)
    hum = MainsFilter(fs, str(mains)) if finder.needs_hum_free else None
    signal, found = one_lead(mv), []
    for piece in pieces(signal):
        found.append(finder.push(piece, hum.push(piece) if hum else piece))
    beats = join_beats([*found, finder.flush()])
    if not len(beats):
        UnitCheck(fs, calibrated).look(signal, last=True)
    return as_records(beats)


def warm_up(methods: Methods) -> None:
    """Load or compile every kernel that these methods need, so that no device waits for it."""
    fs = _WARMING_FS
    pulses = np.tile(np.exp(-0.5 * ((np.arange(200) - 100) / 3) ** 2), 15)
    engine, found = Engine(fs, **methods.keywords()), []

    def filters() -> None:
        engine._baselines.push(engine._mains.push(as_samples(pulses)))

    def beats() -> None:
        found.extend([engine._finder.push(pulses, pulses), engine._finder.flush()])

    def waves() -> None:
        engine._representative.flush(pulses, join_beats(found))

    parts = {"the filters": filters, "the beats": beats, "the waves": waves}
    compile_parts({**parts, "the rhythm": _warm_up_rhythm}, aside=_warm_up_rhythm)


def _warm_up_rhythm() -> None:
    RhythmMonitor(_WARMING_FS).flush(NO_BEATS)
