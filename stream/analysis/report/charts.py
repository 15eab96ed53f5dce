"""The charts against time. Data is binned, so a day makes no larger a drawing than an hour."""

import numpy as np

from stream.analysis.history import History, Rows
from stream.analysis.report.axes import LEFT, RIGHT, WIDTH, Axis, frame, round_period, time_axis
from stream.analysis.report.markup import Markup, box, join, line, path, points, runs, svg, text
from stream.analysis.summary import Summary, rated_seconds
from stream.analysis.wording import Clock, duration, tallies
from stream.rhythm.priority import RANKS

TREND_BINS = 470
LANE = 15


def rate_trend(history: History, summary: Summary) -> Markup:
    """The rate's mean and range in each bin, above lanes for signal quality and the episodes."""
    x, name_time = time_axis(Clock(summary))
    ends_s = (history.seconds["sample"] + 1) / history.true_fs
    rated = rated_seconds(history)
    rates = history.seconds["hr_bpm"][rated].astype(float)
    low, high = (rates.min(), rates.max()) if len(rates) else (60, 80)
    y = Axis.around(max(0, low - 2), high + 2, 170, 18, least_step=5)
    parts = [frame(x, y, name_time), text("bpm", 0, 9, "start")]
    if len(rates):
        bin_s = np.ceil(x.high / TREND_BINS)
        bins = (np.rint(ends_s[rated]) // bin_s).astype(int)
        counts = np.bincount(bins)
        divisors = np.where(counts, counts, np.nan)
        xs, means = (
            x(np.bincount(bins, ends_s[rated]) / divisors),
            np.bincount(bins, rates) / divisors,
        )
        lows, highs = np.full((2, len(counts)), np.nan)
        np.fmin.at(lows, bins, rates)
        np.fmax.at(highs, bins, rates)
        band = (
            f"M{points(xs[a:b], y(highs[a:b]))} {points(xs[a:b][::-1], y(lows[a:b])[::-1])}z"
            for a, b in runs(counts > 0)
        )
        parts += [path(band, "band"), path(line(xs, y(means)), "mean")]
    else:
        parts.append(text("No heart rate could be measured", WIDTH / 2, 85))

    lanes: list[tuple[str, str, Rows]] = []
    for kind, *_ in tallies(summary):
        times = [(e["start_s"], e["end_s"]) for e in summary["episodes"] if e["kind"] == kind]
        lanes.append((RANKS[kind].title, RANKS[kind].level, np.array(times)))
    if poor := runs(~history.good):
        lanes.append(("Signal not good", "poor", np.concatenate([[0], ends_s])[np.array(poor)]))
    top = 192
    for title, style, spans in lanes:
        parts.append(_lane(title, style, x(spans), top))
        top += LANE + 9
    return svg(WIDTH, top, "Heart rate trend", *parts)


def pvc_burden(history: History, summary: Summary) -> tuple[Markup, str]:
    """The share of V beats in each period, and the length of a period in words."""
    x, name_time = time_axis(Clock(summary))
    period_s = round_period(max(x.high / 64, 10))
    period = (history.times_s[history.counted] // period_s).astype(int)
    ventricular = history.pvcs[history.counted]
    shares = 100 * np.bincount(period, ventricular) / np.maximum(np.bincount(period), 1)
    y = Axis.around(0, max(shares.max(), 2), 120, 18)
    bars = []
    for index in np.flatnonzero(shares):
        left, right = x(index * period_s), min(x((index + 1) * period_s), RIGHT)
        height = max(y(0) - y(shares[index]), 1)
        bars.append(box(left + 0.5, y(0) - height, max(right - left - 1, 1), height))
    parts = frame(x, y, name_time), text("% of beats", 0, 9, "start"), path(bars, "bars V")
    return svg(WIDTH, 140, "PVC burden", *parts), duration(period_s)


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
