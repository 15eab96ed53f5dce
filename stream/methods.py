"""Each published method on its own, without the engine. `docs/methods.md` describes them."""

from collections.abc import Callable
from functools import partial
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from drivers.errors import UsageError
from drivers.source import Samples, check_rate
from stream.beats.published import make_classifier, make_detector
from stream.beats.published.morphology_adaptive import AdaptiveMorphologyBaseline
from stream.beats.records import BEAT, NO_BEATS, NORMAL, Beats, Event, as_records
from stream.beats.representative.collect import FEWEST_BEATS
from stream.beats.representative.stage import RepresentativeBeat
from stream.filters import base
from stream.filters.extremes import Dilation, Erosion
from stream.filters.linear import LinearBaseline
from stream.filters.mains import MainsFilter
from stream.filters.morphology import QRS_ELEMENT_S, MorphologyBaseline
from stream.filters.nlms import NlmsBaseline, plain_nlms
from stream.filters.tracer import AscendingTracer, DescendingTracer, PeakValues, TracerBaseline
from stream.kernels.copying import Copyable
from stream.kernels.samples import as_samples, one_lead
from stream.settings import check_choice

__all__ = ["Detector", "Filter", "apply_filter", "label_beats", "representative_beat"]

_LONGEST_S = 60.0


def _with_element(kind: type[Erosion], fs: float, element_s: float = QRS_ELEMENT_S) -> base.Filter:
    return kind(round(element_s * fs / 2))


# How to make each filter from a rate, and the options that users may give.
_FILTERS: dict[str, tuple[Callable[..., base.Filter], tuple[str, ...]]] = {
    "mains": (MainsFilter, ("mains",)),
    "linear": (LinearBaseline, ()),
    "erosion": (partial(_with_element, Erosion), ("element_s",)),
    "dilation": (partial(_with_element, Dilation), ("element_s",)),
    "morphology": (MorphologyBaseline, ("qrs_s", "t_s")),
    "morphology-adaptive": (AdaptiveMorphologyBaseline, ()),
    "ascending-tracer": (AscendingTracer, ("hold_s",)),
    "descending-tracer": (DescendingTracer, ("hold_s",)),
    "tracer": (TracerBaseline, ("hold_s",)),
    "peak-values": (PeakValues, ("hold_s",)),
    "nlms": (NlmsBaseline, ()),
    "plain-nlms": (plain_nlms, ()),
}


def make_baseline(name: str, fs: float) -> base.Filter:
    """For the engine, which has checked the name."""
    return _FILTERS[name][0](fs)


class Filter(Copyable):
    """A streaming filter. Output `n` of all pushes together belongs to input `n`.

    It comes `delay` samples after that input; `flush` gives the last ones.
    """

    def __init__(self, name: str, fs: float, **options: float | str) -> None:
        make, known = _FILTERS[check_choice("filter", name, list(_FILTERS))]
        for option, value in options.items():
            if option not in known:
                raise UsageError(
                    f"The {name} filter has no option {option}. "
                    f"It takes {' and '.join(known) or 'none'}."
                )
            if option.endswith("_s") and not (
                isinstance(value, Real) and 0 < float(value) <= _LONGEST_S
            ):
                raise UsageError(
                    f"{option} cannot be {value!r}. Give seconds, over 0 and up to {_LONGEST_S:g}."
                )
        self._filter = make(check_rate(fs), **options)
        self.delay = self._to_skip = self._filter.delay
        self._ended = False

    def push(self, samples: ArrayLike) -> Samples:
        _check_open(self._ended)
        out = self._filter.push(_signal(samples))
        skipped = min(self._to_skip, len(out))
        self._to_skip -= skipped
        return out[skipped:]

    def flush(self) -> Samples:
        out = np.zeros(0) if self._ended else self.push(np.full(self.delay, np.nan))
        self._ended = True
        return out


def apply_filter(name: str, samples: ArrayLike, fs: float, **options: float | str) -> Samples:
    """A whole signal through a `Filter`."""
    stage = Filter(name, fs, **options)
    return np.concatenate([stage.push(samples), stage.flush()])


class Detector(Copyable):
    """A streaming detector. Its beats have `sample`, `position`, `rr_ms` and `emitted`.

    A beat comes about `delay` samples after its R peak.
    """

    def __init__(self, name: str, fs: float, *, calibrated: bool = True) -> None:
        self._detector = make_detector(name, check_rate(fs), calibrated)
        self.delay = self._detector.delay
        self._ended = False

    def push(self, samples: ArrayLike) -> np.recarray:
        _check_open(self._ended)
        return _unlabelled(self._detector.push(_signal(samples)))

    def flush(self) -> np.recarray:
        beats = NO_BEATS if self._ended else self._detector.flush()
        self._ended = True
        return _unlabelled(beats)


def label_beats(name: str, samples: ArrayLike, fs: float, r_peaks: ArrayLike) -> np.recarray:
    """Beats as `find_beats` gives them, for R peaks that are known already."""
    signal, classifier = _signal(samples), make_classifier(name, check_rate(fs))
    beats = classifier.push(signal, _beats_at(r_peaks, signal, fs))
    return as_records(np.concatenate([beats, classifier.flush(NO_BEATS)], dtype=BEAT))


def representative_beat(
    samples: ArrayLike, fs: float, r_peaks: ArrayLike, *, method: str = "trimmed-mean"
) -> Event:
    """The `template` event for the last twelve of these beats."""
    signal, stage = _signal(samples), RepresentativeBeat(check_rate(fs), method, True, 0)
    events = stage.push(signal, _beats_at(r_peaks, signal, fs)) + stage.flush(signal[:0], NO_BEATS)
    if not events:
        raise UsageError(
            f"A representative beat needs {FEWEST_BEATS} whole beats, clear of gaps and of both "
            "ends of the signal. Give a longer stretch."
        )
    return events[-1]


def _signal(samples: ArrayLike) -> Samples:
    return as_samples(one_lead(samples))


def _check_open(ended: bool) -> None:
    if ended:
        raise UsageError("This stage has been flushed. Make a new one for a new signal.")


def _unlabelled(beats: Beats) -> np.recarray:
    names = ["sample", "position", "rr_ms", "emitted"]
    return np.rec.fromarrays([beats[name] for name in names], dtype=[(n, BEAT[n]) for n in names])


def _beats_at(r_peaks: ArrayLike, signal: Samples, fs: float) -> Beats:
    peaks = _signal(r_peaks)
    whole_and_inside = (peaks == np.rint(peaks)) & (peaks >= 0) & (peaks < len(signal))
    if not whole_and_inside.all() or (np.diff(peaks) < 0.05 * fs).any():
        raise UsageError(
            "R peaks must be indices into the samples, ascending and at least 50 ms apart."
        )
    beats = np.zeros(len(peaks), BEAT)
    beats["sample"] = beats["emitted"] = beats["position"] = peaks
    beats["label"], beats["rr_ms"] = NORMAL, 1e3 / fs * np.diff(peaks, prepend=np.nan)
    missing = np.cumsum(np.isnan(signal))[beats["sample"]]
    beats["rr_ms"][1:][np.diff(missing) > 0] = np.nan
    return beats
