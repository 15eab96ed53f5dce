"""Waveforms on ECG paper: the strips, and the representative beats."""

import math

import numpy as np

from drivers.source import Samples
from stream.analysis.report.findings import Strip
from stream.analysis.report.highlights import STRIP_S, Moment
from stream.analysis.report.history import Rows
from stream.analysis.report.markup import Markup, box, clock, line, path, runs, svg, text
from stream.analysis.report.shapes import Shape
from stream.rhythm.limits import ALARM_KINDS

# Drawings are in quarters of a millimetre of paper that runs at 25 mm/s.
MM = 4
SECOND = 25 * MM
SQUARE = 5 * MM
STRIP_HEIGHT = 7 * SQUARE
LABEL_ROW = 16
STANDARD_MM_PER_MV, MOST_MM_PER_MV = 10.0, 20.0
MOST_POINTS = 4000
FAINT_BEATS = 16


def draw_strip(
    strip: Strip, moments: list[Moment], beats: Rows, fs: float, calibrated: bool
) -> tuple[Markup, float]:
    """The drawing, and the signal's units in one large square."""
    width, samples = STRIP_S * SECOND, strip.samples
    known = samples[np.isfinite(samples)]
    # A brief spike may leave the paper; it should not flatten the rest.
    low, high = np.percentile(known, [0.1, 99.9]) if len(known) else (0.0, 0.0)
    room = STRIP_HEIGHT - LABEL_ROW - 2 * MM
    gain = _gain(high - low, room, calibrated)
    ys = (STRIP_HEIGHT + LABEL_ROW) / 2 - (samples - (low + high) / 2) * gain
    step = SECOND / fs

    parts = [_grid(width, STRIP_HEIGHT)]
    for start, stop in runs(np.isnan(samples)):
        parts.append(path(box(start * step, 0, max((stop - start) * step, 2), STRIP_HEIGHT), "gap"))
        if stop - start > fs:
            parts.append(text("no signal", (start + stop) / 2 * step, STRIP_HEIGHT / 2 + 4))
    index = _keep_peaks(samples)
    parts.append(path(line(index * step, np.clip(ys[index], 0, STRIP_HEIGHT)), "ecg"))
    for sample, label in zip(beats["sample"], beats["label"], strict=True):
        x = np.clip((sample - strip.start) * step, 6, width - 6)
        parts.append(text(label, x, 13, f"middle label {label}"))
    for moment in moments:
        x = (moment.centre - strip.start) * step
        if moment.title in ALARM_KINDS:
            parts.append(path(f"M{x:.1f} {LABEL_ROW}V{STRIP_HEIGHT}", "onset"))
            parts.append(text("alarm", x - 4, STRIP_HEIGHT - 5, "end alarm"))
        elif moment.reach and len(moments) == 1:
            left, right = max(x - moment.reach * step, 0), min(x + moment.reach * step, width)
            parts.insert(1, path(box(left, 0, right - left, STRIP_HEIGHT), "subject"))
    for second in range(math.ceil(strip.start / fs), math.ceil(strip.start / fs + STRIP_S)):
        x = (second * fs - strip.start) * step
        parts.append(path(f"M{x:.1f} {STRIP_HEIGHT}v4", "axis"))
        if x < width - 50:
            parts.append(text(clock(second), x + 3, STRIP_HEIGHT + 13, "start"))
    return svg(width, STRIP_HEIGHT + 16, "ECG strip", *parts), SQUARE / gain


def draw_shapes(shapes: list[Shape], fs: float, calibrated: bool) -> tuple[list[Markup], float]:
    """A drawing of each, all at one gain, and the signal's units in one large square."""
    width, height = len(shapes[0].median) / fs * SECOND, 6 * SQUARE
    gain = _gain(max(np.ptp(shape.median) for shape in shapes), height - MM, calibrated)
    index = np.arange(0, len(shapes[0].median), max(1, int(fs // 250)))

    def draw(shape: Shape) -> Markup:
        middle = (shape.median.min() + shape.median.max()) / 2

        def trace(beat: Samples) -> str:
            # Drawn at twice the size of a strip, so with twice the precision.
            return line(2 * index / fs * SECOND, height - 2 * (beat[index] - middle) * gain)

        faint = shape.members[:: math.ceil(len(shape.members) / FAINT_BEATS)]
        layers = path(map(trace, faint), "faint"), path(trace(shape.median), "ecg bold")
        grid = _grid(width, height, zoom=2)
        return svg(2 * width, 2 * height, "Representative beat", grid, *layers)

    return [draw(shape) for shape in shapes], SQUARE / gain


def _gain(span: float, room: float, calibrated: bool) -> float:
    """Drawing units for each unit of the signal: the standard gain, doubled or halved to fit."""
    standard = STANDARD_MM_PER_MV * MM
    if span <= 0 or (calibrated and room / 4 < span * standard <= room):
        return standard
    fitting = standard * 2.0 ** math.floor(math.log2(room / span / standard))
    return min(fitting, MOST_MM_PER_MV * MM) if calibrated else fitting


def _grid(width: float, height: int, zoom: int = 1) -> Markup:
    across, down = round(width * zoom), height * zoom

    def lines(step: int, style: str) -> Markup:
        upright = [f"M{x} 0V{down}" for x in range(0, across + 1, step)]
        return path(upright + [f"M0 {y}H{across}" for y in range(0, down + 1, step)], style)

    return Markup(lines(MM * zoom, "fine") + lines(SQUARE * zoom, "square"))


def _keep_peaks(samples: Samples) -> Rows:
    """The indices to draw: all, or the lowest and highest of each small group."""
    if len(samples) <= MOST_POINTS:
        return np.arange(len(samples))
    size = math.ceil(2 * len(samples) / MOST_POINTS)
    groups = samples[: len(samples) // size * size].reshape(-1, size)
    extremes = np.column_stack([groups.argmin(axis=1), groups.argmax(axis=1)])
    return np.unique(extremes + size * np.arange(len(groups))[:, None])
