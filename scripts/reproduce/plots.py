"""One small plot for each method."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from drivers.source import Samples
from stream import find_beats
from stream.analysis.scoring import ec57
from stream.beats.published.form_factor import BOUNDARY, FORM_FACTOR_WEIGHT
from stream.beats.published.second_derivative import second_derivative_heights
from stream.beats.published.threshold import AMPLITUDE_SHARE, threshold_heights
from stream.filters.base import Filter
from stream.methods import apply_filter

from . import baselines, beats, representative
from .signals import paper_trace

GREY, BLUE, RED = "#999999", "#1f5fa8", "#c8402f"


def _draw(
    axes: Axes, fs: float, span_s: tuple[float, float], *lines: tuple[str, Samples, str]
) -> None:
    shown = np.arange(round(span_s[0] * fs), round(span_s[1] * fs))
    for label, signal, colour in lines:
        axes.plot(shown / fs, signal[shown], color=colour, linewidth=1, label=label)
    axes.set(xlim=span_s, xlabel="s", ylabel="mV")


def _rectified(heights: Filter, ecg: Samples) -> Samples:
    return np.abs(heights.push(ecg)[heights.delay :])


def _linear(data: Path, left: Axes, right: Axes) -> None:
    fs = baselines.FS
    trace = paper_trace(baselines.DURATION_S, fs, 70, st_mv=0.2)
    noisy = trace.samples + baselines.recorded_wander(data)
    linear, morphology = (apply_filter(name, noisy, fs) for name in ("linear", "morphology"))
    _draw(left, fs, (20, 28), ("input", noisy, GREY), ("linear", linear, BLUE))

    def mean_beat(signal: Samples) -> Samples:
        beat = trace.windows(signal, -0.1, 0.45).mean(axis=0)
        return beat - beat[:5].mean()

    _draw(
        right,
        fs,
        (0, 0.55),
        ("true mean beat", mean_beat(trace.samples), GREY),
        ("linear", mean_beat(linear), BLUE),
        ("morphology", mean_beat(morphology), RED),
    )


def _mains(data: Path, left: Axes, right: Axes) -> None:
    fs, ecg = beats.FS, beats.read_record(data, 101)[0]
    noisy = ecg + np.sin(2 * np.pi * 50.7 * np.arange(len(ecg)) / fs)
    clean = apply_filter("mains", noisy, fs)
    _draw(left, fs, (0, 2.4), ("with 50.7 Hz hum", noisy, GREY), ("output", clean, BLUE))
    _draw(right, fs, (1, 1.25), ("record 101", ecg, RED), ("output", clean, BLUE))


def _tracer(data: Path, left: Axes, right: Axes) -> None:
    fs, ecg = beats.FS, beats.read_record(data, 103)[0]
    under, span_s = apply_filter("ascending-tracer", ecg, fs), (1.3, 2.05)
    _draw(left, fs, span_s, ("record 103", ecg, GREY), ("ascending tracer", under, BLUE))
    _draw(
        right,
        fs,
        span_s,
        ("difference", ecg - under, GREY),
        ("descending tracer", apply_filter("descending-tracer", ecg - under, fs), BLUE),
        ("peak values", apply_filter("peak-values", ecg - under, fs), RED),
    )


def _nlms(data: Path, left: Axes, right: Axes) -> None:
    fs = baselines.FS
    noisy = paper_trace(baselines.DURATION_S, fs, 70).samples + baselines.recorded_wander(data)
    for axes, name, colour in ((left, "nlms", BLUE), (right, "plain-nlms", RED)):
        clean = apply_filter(name, noisy, fs)
        _draw(axes, fs, (104, 110), ("input", noisy, GREY), (name, clean, colour))
    right.sharey(left)


def _form_factor(data: Path, left: Axes, right: Axes) -> None:
    for axes, record in zip((left, right), beats.PVC_RECORDS, strict=True):
        signal, truth = beats.read_record(data, record)
        found = find_beats(signal, beats.FS, detector="tracer", classifier="form-factor")
        pairing = ec57.pair_beats(truth.samples, found.sample, beats.FS, start_s=0)
        for label, name, colour in (("N", f"record {record}: normal", BLUE), ("V", "PVC", RED)):
            some = found[pairing.test[truth.labels[pairing.reference] == label]]
            axes.plot(some.rr_ms / 1e3, some.form_factor, ".", ms=2, color=colour, label=name)
        rr_s = np.array([0.3, 1.6])
        axes.plot(rr_s, (rr_s + BOUNDARY) / FORM_FACTOR_WEIGHT, color=GREY, label="the rule")
        axes.set(xlim=rr_s, ylim=(1, 5), xlabel="RR, s", ylabel="form factor")


def _second_derivative(data: Path, left: Axes, right: Axes) -> None:
    fs, ecg = beats.FS, beats.read_record(data, 116)[0]
    found = find_beats(ecg, fs, detector="second-derivative", classifier="rr")
    first = np.flatnonzero(found.label == "V")[0]
    at_s, shown = found.sample[first] / fs, found[max(1, first - 10) : first + 40]
    curvature = ("second derivative", _rectified(second_derivative_heights(fs), ecg), BLUE)
    _draw(left, fs, (at_s - 1.5, at_s + 1.5), ("record 116", ecg, GREY), curvature)
    for label, colour in (("N", BLUE), ("V", RED)):
        some = shown[shown["label"] == label]
        right.plot(
            some["sample"] / fs, some["rr_ms"] / 1e3, ".", ms=3, color=colour, label=f"rr: {label}"
        )
    right.set(xlabel="s", ylabel="RR, s")


def _representative(data: Path, left: Axes, right: Axes) -> None:
    fs = representative.FS
    trace, muscle = representative.trial("muscle", 0)
    noise = 0.1 * muscle + np.where(representative.T < 4.55, 0, 2.5)
    _draw(left, fs, (0, 10), ("muscle noise and a shift", trace.samples + noise, GREY))
    lines = [
        (method, representative.waveform(trace, noise, method), colour)
        for method, colour in (("mean", RED), ("trimmed-mean", BLUE))
    ]
    _draw(right, fs, (0, 0.7), *lines)


def _morphology(data: Path, left: Axes, right: Axes) -> None:
    fs, ecg, span_s = beats.FS, beats.read_record(data, 119)[0], (52.0, 58.0)
    baseline = ecg - apply_filter("morphology", ecg, fs)
    _draw(left, fs, span_s, ("record 119", ecg, GREY), ("baseline", baseline, BLUE))
    heights = _rectified(threshold_heights(fs), ecg)
    r_peaks = beats.read_record(data, 119)[1].samples
    threshold = AMPLITUDE_SHARE * np.median(heights[r_peaks[r_peaks < span_s[0] * fs][-6:]])
    lines = [("cut by the first stage", heights, BLUE), ("30 %", np.full(len(ecg), threshold), RED)]
    _draw(right, fs, span_s, *lines)


_PLOTS: dict[str, Callable[[Path, Axes, Axes], None]] = {
    "linear": _linear,
    "mains": _mains,
    "tracer": _tracer,
    "nlms": _nlms,
    "second-derivative": _second_derivative,
    "form-factor": _form_factor,
    "representative": _representative,
    "morphology": _morphology,
}


def draw_all(data: Path, folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    for name, draw in _PLOTS.items():
        figure = Figure(figsize=(9.5, 2.5), layout="constrained")
        draw(data, *figure.subplots(1, 2))
        for axes in figure.axes:
            axes.spines[["top", "right"]].set_visible(False)
            axes.yaxis.set_major_locator(MaxNLocator(4))
            axes.legend(
                loc="lower left",
                bbox_to_anchor=(0, 1),
                ncols=3,
                frameon=False,
                fontsize=9,
                columnspacing=1,
                handlelength=1.2,
                borderaxespad=0,
                markerscale=3,
            )
        figure.savefig(folder / f"method-{name}.png", dpi=85, metadata={"Software": None})
