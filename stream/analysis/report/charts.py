"""The report's charts. Data is binned first, so a day makes no larger a drawing than an hour."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from drivers.source import Samples
from stream.analysis.report.findings import Findings
from stream.analysis.report.history import TECHNICAL_ALARMS, Rows
from stream.analysis.report.markup import (
    Markup,
    box,
    clock,
    duration,
    join,
    line,
    path,
    points,
    runs,
    sentence,
    svg,
    tag,
    text,
)
from stream.analysis.report.variability import Variability
from stream.rhythm.limits import ALARM_KINDS
from stream.rhythm.quality import GOOD

WIDTH = 1000
# Charts against time share these edges, so that they line up.
LEFT, RIGHT = 44, 984
TREND_BINS = 470
LANE = 15
SIDE = 330
ROUND_SECONDS = (1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10800, 21600, 43200)
DAY_S = 86400


@dataclass(frozen=True, slots=True)
class Axis:
    low: float
    high: float
    step: float
    # Where `low` and `high` are drawn.
    start: float
    end: float

    @classmethod
    def around(
        cls, low: float, high: float, start: float, end: float, least_step: float = 1
    ) -> "Axis":
        """An axis that holds both values, and begins and ends on round ones."""
        rough = max((high - low) / 6, least_step)
        decade = 10.0 ** math.floor(math.log10(rough))
        step = next(decade * factor for factor in (1, 2, 5, 10) if decade * factor >= rough)
        first = math.floor(low / step)
        return cls(first * step, max(math.ceil(high / step), first + 1) * step, step, start, end)

    def __call__(self, value: Any) -> Any:
        return self.start + (value - self.low) / (self.high - self.low) * (self.end - self.start)

    @property
    def ticks(self) -> Samples:
        return np.arange(self.low, self.high + self.step * 1e-6, self.step)


def round_period(seconds: float) -> int:
    """The shortest round period that is at least so long."""
    days = math.ceil(seconds / DAY_S) * DAY_S
    return next((period for period in ROUND_SECONDS if period >= seconds), days)


def rate_trend(findings: Findings) -> Markup:
    """The rate's mean and range in each bin, above a lane for signal quality and each alarm."""
    fs, seconds = findings.info.fs, findings.seconds.rows
    x = _time_axis(findings)
    rates = seconds["hr_bpm"].astype(float)
    known = rates[np.isfinite(rates)]
    low, high = (known.min(), known.max()) if len(known) else (60, 80)
    y = Axis.around(max(0, low - 2), high + 2, 170, 18, least_step=5)
    parts = [_frame(x, y, clock), text("bpm", 0, 9, "start")]
    if len(known):
        edges = np.arange(0, len(rates), math.ceil(len(rates) / TREND_BINS))
        counts = np.add.reduceat(np.isfinite(rates), edges)
        means = np.add.reduceat(np.nan_to_num(rates), edges) / np.where(counts, counts, np.nan)
        lows, highs = np.fmin.reduceat(rates, edges), np.fmax.reduceat(rates, edges)
        xs = x(np.add.reduceat(seconds["sample"] / fs, edges) / np.diff(edges, append=len(rates)))
        band = (
            f"M{points(xs[a:b], y(highs[a:b]))} {points(xs[a:b][::-1], y(lows[a:b])[::-1])}z"
            for a, b in runs(counts > 0)
        )
        parts += [path(band, "band"), path(line(xs, y(means)), "mean")]
    else:
        parts.append(text("No heart rate could be measured", WIDTH / 2, 85))

    poor = seconds["sample"][seconds["quality"] != GOOD] / fs
    lanes = [("Signal not good", "poor", np.column_stack([poor - 1, poor]))]
    for kind in ALARM_KINDS:
        spans = [(each.start, each.end) for each in findings.episodes if each.kind == kind]
        style = "technical" if kind in TECHNICAL_ALARMS else "rhythm"
        lanes.append((f"{sentence(kind)} alarm", style, np.array(spans, float) / fs))
    top = 192
    for title, style, times in lanes:
        if len(times):
            parts.append(_lane(title, style, x(np.maximum(times, 0)), top))
            top += LANE + 9
    return svg(WIDTH, top, "Heart rate trend", *parts)


def pvc_burden(findings: Findings) -> tuple[Markup, str]:
    """The share of V beats in each period, and the length of a period in words."""
    beats, x = findings.beats.rows, _time_axis(findings)
    period_s = round_period(max(x.high / 64, 10))
    period = (beats["sample"] / findings.info.fs // period_s).astype(int)
    shares = 100 * np.bincount(period, beats["label"] == "V") / np.maximum(np.bincount(period), 1)
    y = Axis.around(0, max(shares.max(), 2), 120, 18)
    bars = []
    for index in np.flatnonzero(shares):
        left, right = x(index * period_s), min(x((index + 1) * period_s), RIGHT)
        height = max(y(0) - y(shares[index]), 1)
        bars.append(box(left + 0.5, y(0) - height, max(right - left - 1, 1), height))
    parts = _frame(x, y, clock), text("% of beats", 0, 9, "start"), path(bars, "bars V")
    return svg(WIDTH, 140, "PVC burden", *parts), duration(period_s)


def poincare(hrv: Variability) -> Markup:
    low, high = np.percentile(np.concatenate([hrv.nn_pairs, hrv.other_pairs]), [0.05, 99.95])
    x = Axis.around(max(0, low - 20), high + 20, LEFT, SIDE - 16, least_step=20)
    y = Axis(x.low, x.high, x.step, SIDE - 42, 18)
    parts = [
        _frame(x, y),
        path(f"M{x.start} {y.start}L{x.end} {y.end}", "axis"),
        text("Next interval, ms", 0, 9, "start"),
        text("Interval, ms", (x.start + x.end) / 2, SIDE - 8),
    ]
    for pairs, style in ((hrv.other_pairs, "V"), (hrv.nn_pairs, "nn")):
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
    if math.isfinite(hrv.sd1):
        scale = x(1) - x(0)
        place = f"translate({x(hrv.mean):.1f} {y(hrv.mean):.1f}) rotate(-45)"
        parts.append(tag("ellipse", rx=hrv.sd2 * scale, ry=hrv.sd1 * scale, transform=place))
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
        _frame(x, y),
        path(bars, "bars nn"),
        text("% of intervals", 0, 9, "start"),
        text("NN interval, ms", (x.start + x.end) / 2, SIDE - 8),
    )


def _time_axis(findings: Findings) -> Axis:
    total_s = max(findings.length / findings.info.fs, 1)
    return Axis(0, total_s, round_period(total_s / 12.5), LEFT, RIGHT)


def _frame(x: Axis, y: Axis, name: Callable[[float], str] = "{:g}".format) -> Markup:
    return join(
        [
            path((f"M{x.start} {y(tick):.1f}H{x.end}" for tick in y.ticks), "rule"),
            path((f"M{x(tick):.1f} {y.start}v4" for tick in x.ticks), "axis"),
            path(f"M{x.start} {y.start}H{x.end}", "axis"),
            *(text(f"{tick:g}", x.start - 6, y(tick) + 4, "end") for tick in y.ticks),
            *(text(name(tick), x(tick), y.start + 16) for tick in x.ticks),
        ]
    )


def _lane(title: str, style: str, spans: Rows, top: int) -> Markup:
    """`spans` are pairs of x coordinates. Each marks at least one column."""
    marked = np.zeros(WIDTH)
    for left, right in np.unique(spans.astype(int), axis=0):
        marked[left : max(right, left + 2)] = 1
    return join(
        [
            text(title, LEFT, top + 12, "start"),
            path(box(LEFT, top + LANE, RIGHT - LEFT, 7), "lane"),
            path((box(a, top + LANE, b - a, 7) for a, b in runs(marked)), f"bars {style}"),
        ]
    )
