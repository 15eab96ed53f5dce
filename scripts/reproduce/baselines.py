"""Baseline removal: the wander test, the NLMS paper's figures and the morphology paper's."""

import time
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import signal as dsp
from scipy.interpolate import CubicSpline
from scipy.ndimage import median_filter

from drivers.files import open_recording
from drivers.source import Samples
from stream.filters.base import Filter
from stream.filters.linear import LinearBaseline
from stream.filters.morphology import MorphologyBaseline
from stream.filters.nlms import GAP_S, NlmsBaseline, plain_nlms
from stream.methods import make_baseline

from .signals import QRS_S, Trace, decibels, paper_trace
from .table import Table, signed

FS = 250
DURATION_S = 300

# From a noisy signal to a clean one, in step with it. Only the spline looks at the true beats.
Method = Callable[[Samples, Trace], Samples]


class Errors(NamedTuple):
    residual_uv: float
    st_bias_uv: float


def streamed(make: Callable[[], Filter]) -> Method:
    def apply(samples: Samples, _: Trace) -> Samples:
        stage = make()
        return stage.push(np.concatenate([samples, np.full(stage.delay, np.nan)]))[stage.delay :]

    return apply


def named(name: str) -> Method:
    return streamed(lambda: make_baseline(name, FS))


def _high_pass(samples: Samples, _: Trace) -> Samples:
    return dsp.sosfilt(dsp.butter(2, 0.5, "highpass", fs=FS, output="sos"), samples)


def _fir(samples: Samples, _: Trace) -> Samples:
    return samples - np.convolve(samples, dsp.firwin(3 * FS + 1, 0.5, fs=FS), "same")


def _median(samples: Samples, _: Trace) -> Samples:
    return samples - median_filter(median_filter(samples, FS // 5 + 1), 3 * FS // 5 + 1)


def _spline(samples: Samples, trace: Trace) -> Samples:
    knots = trace.r_peaks - round(0.085 * FS)
    levels = trace.windows(samples, -0.095, -0.075).mean(axis=1)
    return samples - CubicSpline(knots, levels)(np.arange(len(samples)).clip(*knots[[0, -1]]))


def _neurokit(samples: Samples, _: Trace) -> Samples:
    import neurokit2

    return neurokit2.signal_filter(samples, FS, lowcut=0.5, method="butterworth", order=5)


@cache
def recorded_wander(data: Path) -> Samples:
    recording = open_recording(data / "nstdb" / "bw", lead=1)
    wander = recording.read()[: round(DURATION_S * recording.info.fs)]
    return dsp.resample_poly(wander - wander.mean(), FS, round(recording.info.fs))


@cache
def _wander_traces() -> list[Trace]:
    return [
        paper_trace(DURATION_S, FS, bpm, st_mv=st_mv)
        for bpm in (50, 70, 90)
        for st_mv in (-0.2, 0.0, 0.2)
    ]


def _errors(method: Method, trace: Trace, wander: Samples, qrs_s: float = QRS_S) -> Errors:
    error = 1e3 * (method(trace.samples + wander, trace) - trace.samples)
    st, pr = qrs_s / 2 + 0.06, -qrs_s / 2 - 0.02
    bias = trace.windows(error, st, st).mean() - trace.windows(error, pr - 0.02, pr).mean()
    return Errors(float(error.std()), abs(bias))


def wander_test(method: Method, data: Path) -> Errors:
    """The mean residual and the worst ST bias of three heart rates and three ST levels."""
    cases = np.array([_errors(method, trace, recorded_wander(data)) for trace in _wander_traces()])
    return Errors(cases[:, 0].mean(), cases[:, 1].max())


def wander_table(data: Path) -> Table:
    ours: dict[str, Callable[[], Filter]] = {
        "`linear`": lambda: make_baseline("linear", FS),
        "the same, with less delay": lambda: LinearBaseline(FS, max_delay_s=1.0),
        "`morphology` (110 then 450 ms)": lambda: make_baseline("morphology", FS),
        "the same, 110 then 270 ms": lambda: MorphologyBaseline(FS, t_s=0.27),
        "the same, second operations twice as wide": lambda: MorphologyBaseline(FS, second_ratio=2),
        "`morphology-adaptive`": lambda: make_baseline("morphology-adaptive", FS),
        "`nlms`": lambda: make_baseline("nlms", FS),
        "`tracer`": lambda: make_baseline("tracer", FS),
    }
    methods = [(name, streamed(make), f"{make().delay / FS:.2f}") for name, make in ours.items()]
    methods += [
        ("`none`", lambda samples, _: samples, "0.00"),
        ("causal 0.5 Hz high-pass", _high_pass, "0.00"),
        ("0.5 Hz FIR", _fir, "1.50"),
        ("median, 200 then 600 ms", _median, "0.40"),
        ("spline through the true PR segments", _spline, "offline"),
        ("NeuroKit2's two-way 0.5 Hz filter", _neurokit, "offline"),
    ]
    return Table(
        ["Method", "Residual, µV", "ST bias, µV", "Delay, s"],
        [
            [name, *(f"{error:.0f}" for error in wander_test(method, data)), delay]
            for name, method, delay in methods
        ],
    )


def element_table(data: Path) -> Table:
    cases = {
        "40 bpm, QRS 110 ms, long QT": (40, QRS_S, 1.4),
        "70 bpm, QRS 110 ms": (70, QRS_S, 1.0),
        "70 bpm, QRS 180 ms": (70, 0.18, 1.0),
        "150 bpm, QRS 70 ms, short QT": (150, 0.07, 0.6),
    }
    rows = []
    for case, (bpm, qrs_s, qt_scale) in cases.items():
        trace = paper_trace(DURATION_S, FS, bpm, qrs_s=qrs_s, qt_scale=qt_scale)
        errors = [
            _errors(named(name), trace, share * recorded_wander(data), qrs_s)
            for share in (0, 1)
            for name in ("morphology", "morphology-adaptive")
        ]
        rows.append([case, *(f"{error.residual_uv:.0f}" for error in errors)])
    return Table(
        ["Residual, µV", "Fixed, no wander", "Adaptive", "Fixed, in wander", "Adaptive"], rows
    )


class Distortion(NamedTuple):
    """Change in QRS peak-to-peak height, in percent."""

    first_4_s: float
    settled: float
    in_wander: float


def distortion(method: Method, data: Path) -> Distortion:
    """Without wander, the mean change of a beat; with it, the change of the mean height."""

    def heights(signal: Samples, trace: Trace) -> Samples:
        return np.ptp(trace.windows(signal, -QRS_S / 2, QRS_S / 2), axis=1)

    cases = []
    for trace in _wander_traces():
        true = heights(trace.samples, trace)
        change = np.abs(heights(method(trace.samples, trace), trace) / true - 1)
        noisy = heights(method(trace.samples + recorded_wander(data), trace), trace)
        early = trace.r_peaks < 4 * FS
        cases.append([change[early].mean(), change[~early].mean(), abs(np.mean(noisy / true) - 1)])
    return Distortion(*100 * np.mean(cases, axis=0))


def nlms_table(data: Path) -> Table:
    def unguarded(gap_s: float, step: float | None) -> Method:
        return streamed(lambda: NlmsBaseline(FS, gap_s=gap_s, step=step, guarded=False))

    methods = {
        "`nlms`: D = 200 ms, μ = α / L = 0.002": named("nlms"),
        "without the guards": unguarded(GAP_S, None),
        "without the guards, μ = 0.02": unguarded(GAP_S, 0.02),
        "without the guards, μ = 0.5": unguarded(GAP_S, 0.5),
        "without the guards, D = 1 sample": unguarded(0, None),
        "plain NLMS: D = 1 sample, μ = α = 0.1": streamed(lambda: plain_nlms(FS)),
    }
    before = wander_test(lambda samples, _: samples, data).residual_uv
    rows = [
        [
            name,
            *(f"{percent:.2f}" for percent in distortion(method, data)),
            signed(20 * np.log10(before / wander_test(method, data).residual_uv)),
        ]
        for name, method in methods.items()
    ]
    return Table(["Distortion, %", "First 4 s", "After that", "In wander", "SNR gain, dB"], rows)


def sine_and_ramp_table(data: Path) -> Table:
    trace = paper_trace(DURATION_S, FS, 70)
    t = np.arange(len(trace.samples)) / FS
    ecg = trace.samples - trace.samples.mean()
    drift = np.sin(2 * np.pi * 0.25 * t) + (2 * t / DURATION_S - 1)
    noisy = ecg + drift * ecg.std() / drift.std() * 10 ** (14 / 20)

    def seconds(method: Method) -> float:
        started = time.process_time()
        method(noisy, trace)
        return time.process_time() - started

    methods = {
        "0.5 Hz FIR, 751 taps (NumPy)": (_fir, "9"),
        "median, 200 then 600 ms (SciPy)": (_median, "13"),
        "`morphology`": (named("morphology"), "13"),
        "`linear`": (named("linear"), ""),
    }
    times = {name: min(seconds(method) for _ in range(9)) for name, (method, _) in methods.items()}
    rows = []
    for name, (method, paper) in methods.items():
        error = (method(noisy, trace) - ecg)[2 * FS : -2 * FS]
        snr = signed(decibels(ecg, error - error.mean()))
        rows.append([name, paper, snr, f"{times[name] / times['`morphology`']:.2f}"])
    return Table(["Method", "Paper's SNR, dB", "Ours", "Time against morphology"], rows)
