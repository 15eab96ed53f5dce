"""The report's section on heart-rate variability, with its charts."""

import math

import numpy as np

from drivers.source import Samples
from stream.analysis import hrv
from stream.analysis.history import History
from stream.analysis.report.axes import LEFT, WIDTH, Axis, frame, time_axis
from stream.analysis.report.markup import (
    Markup,
    box,
    cards,
    columns,
    line,
    note,
    path,
    points,
    section,
    svg,
    tag,
    text,
    wide,
)
from stream.analysis.summary import Summary
from stream.analysis.wording import Clock, amount, figure, percent, why_no_hrv
from stream.rhythm.variability import WINDOW_S

SIDE = 330
TITLE = "Heart rate variability (HRV)"
# The summary's key, the unit, and the decimals.
FIGURES = {
    "Mean NN": ("mean_nn_ms", "ms", 0),
    "SDNN": ("sdnn_ms", "ms", 1),
    "SDANN": ("sdann_ms", "ms", 1),
    "RMSSD": ("rmssd_ms", "ms", 1),
    "pNN50": ("pnn50_pct", "%", 1),
    "SD1": ("sd1_ms", "ms", 1),
    "SD2": ("sd2_ms", "ms", 1),
    "LF": ("lf_ms2", "ms²", 0),
    "HF": ("hf_ms2", "ms²", 0),
    "LF/HF": ("lf_hf", "", 2),
    "DFA α1": ("dfa_alpha1", "", 2),
}
FEWEST_FOR_TREND = 3


def variability_section(history: History, summary: Summary) -> Markup:
    intervals = hrv.Intervals.of(history)
    nn_pairs = intervals.pairs(history.nn)
    both_nn = history.nn[:-1] & history.nn[1:]
    first = np.flatnonzero(history.measured[:-1] & history.measured[1:] & ~both_nn)
    other_pairs = np.column_stack([intervals.rr_ms[first], intervals.rr_ms[first + 1]])
    plots = [poincare(nn_pairs, other_pairs, summary)] if len(nn_pairs) + len(first) else []
    words = (
        "Normal-to-normal (NN) intervals run from one normal beat to the next, in good signal "
        "without fibrillation. Those that a missed, false or mislabelled beat made are rejected."
    )
    if plots:
        words += " The Poincaré plot has NN intervals in blue, and the rest in red."
    if summary["sdnn_ms"] is None:
        parts = [tag("p", f"HRV is not given: {why_no_hrv(summary)}."), columns(*plots)]
    else:
        shown = {
            "NN intervals": figure(summary["nn_intervals"]),
            "Rejected": percent(summary["nn_rejected_pct"]),
            **{
                title: amount(summary[name], unit, digits)
                for title, (name, unit, digits) in FIGURES.items()
            },
        }
        plots.append(histogram(intervals.nn_ms))
        if intervals.spectrum is not None:
            plots.append(spectrum(intervals.spectrum))
        if intervals.nn_ms.sum() < 120_000:
            words += " There are under two minutes of NN intervals, so these figures are rough."
        parts = [cards(shown, "small grid"), columns(*plots)]
    if sum(window["rmssd_ms"] is not None for window in summary["hrv_trend"]) >= FEWEST_FOR_TREND:
        parts.append(wide(trend(summary)))
    return section(TITLE, *parts, note(words))


def poincare(nn_pairs: Samples, other_pairs: Samples, summary: Summary) -> Markup:
    low, high = np.percentile(np.concatenate([nn_pairs, other_pairs]), [0.05, 99.95])
    x = Axis.around(max(0, low - 20), high + 20, LEFT, SIDE - 16, least_step=20)
    y = Axis(x.low, x.high, x.step, SIDE - 42, 18)
    parts = [
        frame(x, y),
        path(f"M{x.start} {y.start}L{x.end} {y.end}", "axis"),
        text("Next interval, ms", 0, 9, "start"),
        text("Interval, ms", (x.start + x.end) / 2, SIDE - 8),
    ]
    for pairs, style in ((other_pairs, "V"), (nn_pairs, "nn")):
        pairs = pairs[((pairs >= x.low) & (pairs <= x.high)).all(axis=1)]
        dots = np.column_stack([x(pairs[:, 0]), y(pairs[:, 1])])
        cell = 1 if len(dots) < 5000 else 2
        cells, counts = np.unique(np.round(dots / cell) * cell, axis=0, return_counts=True)
        # Darker where more pairs fall, in three steps.
        shades = (np.log(counts) / math.log(max(counts.max(initial=0), 8) + 1) * 3).astype(int)
        if len(dots) < 100:
            shades[:] = 2
        for shade in np.unique(shades):
            marks = (f"M{across:g} {down:g}h0" for across, down in cells[shades == shade])
            parts.append(path(marks, f"dots shade{shade} {style}"))
    if summary["sd1_ms"] is not None:
        mean, sd1, sd2 = (summary[name] for name in ("mean_nn_ms", "sd1_ms", "sd2_ms"))
        scale = x(1) - x(0)
        place = f"translate({x(mean):.1f} {y(mean):.1f}) rotate(-45)"
        parts.append(tag("ellipse", rx=sd2 * scale, ry=sd1 * scale, transform=place))
    return svg(SIDE, SIDE, "Poincaré plot", *parts)


def histogram(nn: Samples) -> Markup:
    low, high = np.percentile(nn, [0.05, 99.95])
    x = Axis.around(max(0, low - 10), high + 10, LEFT, SIDE - 16, least_step=20)
    bins = round((x.high - x.low) / x.step) * (10 if len(nn) > 500 else 4)
    counts, edges = np.histogram(nn, bins, (x.low, x.high))
    shares = 100 * counts / len(nn)
    y = Axis.around(0, shares.max(), SIDE - 42, 18)
    width = x(edges[1]) - x(edges[0])
    bars = (
        box(x(edge), y(share), width - 0.5, y(0) - y(share))
        for edge, share in zip(edges[:-1], shares, strict=True)
        if share
    )
    return svg(
        SIDE,
        SIDE,
        "Histogram of NN intervals",
        frame(x, y),
        path(bars, "bars nn"),
        text("% of intervals", 0, 9, "start"),
        text("NN interval, ms", (x.start + x.end) / 2, SIDE - 8),
    )


def spectrum(power: Samples) -> Markup:
    shown = hrv.FREQUENCIES <= 0.5
    hz, power = hrv.FREQUENCIES[shown], power[shown]
    x = Axis(0, 0.5, 0.1, LEFT, SIDE - 16)
    # Slower waves than LF may leave the chart; they should not flatten the rest.
    highest = power[hz >= hrv.BANDS["lf_ms2"][0]].max() / 1000
    y = Axis.around(0, highest, SIDE - 42, 18, least_step=0.01)
    xs, ys = x(hz), y(np.minimum(power / 1000, y.high))
    parts = [frame(x, y)]
    for (low, high), name in zip(hrv.BANDS.values(), ("LF", "HF"), strict=True):
        band = (hz >= low) & (hz <= high)
        area = f"M{x(low):.1f},{y.start} {points(xs[band], ys[band])} {x(high):.1f},{y.start}z"
        parts += [path(area, f"band {name}"), text(name, x((low + high) / 2), 30, "middle label")]
    return svg(
        SIDE,
        SIDE,
        "Spectrum of NN intervals",
        *parts,
        path(line(xs, ys), "mean"),
        text("Power, 1000 ms²/Hz", 0, 9, "start"),
        text("Frequency, Hz", (x.start + x.end) / 2, SIDE - 8),
    )


def trend(summary: Summary) -> Markup:
    windows = summary["hrv_trend"]
    starts_s = np.array([window["start_s"] for window in windows], float)
    series = {
        style: np.array([window[name] for window in windows], float)
        for style, name in (("poor", "sdnn_ms"), ("nn", "rmssd_ms"))
    }
    x, name_time = time_axis(Clock(summary))
    y = Axis.around(0, np.nanmax(list(series.values())), 130, 18, least_step=5)
    # The line breaks where windows are missing.
    breaks = np.flatnonzero(np.diff(starts_s) > WINDOW_S) + 1
    xs = np.insert(x(starts_s + WINDOW_S / 2), breaks, 0)
    parts = [
        frame(x, y, name_time),
        text("ms, in each five minutes", 0, 9, "start"),
        text("RMSSD", 170, 9, "start label nn"),
        text("SDNN", 230, 9, "start label poor"),
    ]
    for style, values in series.items():
        parts.append(path(line(xs, y(np.insert(values, breaks, np.nan))), f"series {style}"))
    return svg(WIDTH, 150, "HRV trend", *parts)
