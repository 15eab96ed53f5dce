"""Waveforms on ECG paper: the strips, and the representative beats."""

import math
from dataclasses import dataclass

import numpy as np

from drivers.source import Samples
from stream.analysis.history import History, Rows
from stream.analysis.report.highlights import ROW_S, Moment
from stream.analysis.report.markup import Markup, box, line, path, runs, svg, text
from stream.analysis.report.shapes import Shape
from stream.analysis.wording import Clock
from stream.beats.records import Event

# Drawings are in quarters of a millimetre of paper that runs at 25 mm/s.
MM = 4
SECOND = 25 * MM
SQUARE = 5 * MM
# Room for the calibration pulse. report.css prints this width as 185 mm.
MARGIN = 2 * SQUARE
STRIP_WIDTH = MARGIN + ROW_S * SECOND
LOWEST_STRIP, TALLEST_STRIP = 5 * SQUARE, 14 * SQUARE
LABEL_ROW = 14
STANDARD_MM_PER_MV, MOST_MM_PER_MV = 10.0, 20.0
MOST_POINTS = 3000
FAINT_BEATS = 16
WAVES = {
    "P": ("p_onset", "p_offset"),
    "QRS": ("qrs_onset", "qrs_offset"),
    "T": ("t_onset", "t_offset"),
}


@dataclass(frozen=True, slots=True)
class Paper:
    """Where a strip's values are drawn. Millivolts are always at 10 mm, and the paper grows."""

    height: int
    gain: float
    middle: float

    @classmethod
    def for_signal(cls, samples: Samples, calibrated: bool) -> "Paper":
        known = samples[np.isfinite(samples)]
        # A brief spike may leave the paper.
        low, high = np.percentile(known, [0.05, 99.95]) if len(known) else (0.0, 0.0)
        spare = LABEL_ROW + 2 * MM
        gain = STANDARD_MM_PER_MV * MM
        if not calibrated:
            gain = _gain(high - low, LOWEST_STRIP + SQUARE - spare, calibrated)
        needed = math.ceil(((high - low) * gain + spare) / SQUARE) * SQUARE
        middle = (low + high) / 2 if needed <= TALLEST_STRIP else np.median(known)
        return cls(min(max(needed, LOWEST_STRIP), TALLEST_STRIP), gain, float(middle))

    def __call__(self, samples: Samples) -> Samples:
        ys = (self.height + LABEL_ROW) / 2 - (samples - self.middle) * self.gain
        return np.clip(ys, 0, self.height)


def draw_row(
    samples: Samples, start: int, paper: Paper, moment: Moment, history: History, clock: Clock
) -> Markup:
    """One row of a strip, whose first sample is `start`."""
    fs, height = history.true_fs, paper.height
    step = SECOND / fs

    def x(sample: float) -> float:
        return min(max(MARGIN + (sample - start) * step, MARGIN), STRIP_WIDTH)

    parts = [_grid(STRIP_WIDTH, height)]
    if history.info.calibrated:
        pulse = f"M{2.5 * MM - 6} {height - SQUARE}h6v{-paper.gain:g}h{SQUARE}v{paper.gain:g}h6"
        parts.append(path(pulse, "pulse"))
    if moment.subject and (width := x(moment.subject[1]) - x(moment.subject[0])) > 0:
        # An episode may fill the strip, so it gets a bar and not a wash.
        top, depth = (0, height) if moment.episode is None else (height - MM, MM)
        style = "subject" if moment.episode is None else "episode"
        parts.append(path(box(x(moment.subject[0]), top, width, depth), style))
    for first, stop in runs(np.isnan(samples)):
        parts.append(path(box(x(start + first), 0, max((stop - first) * step, 2), height), "gap"))
        if stop - first > fs:
            parts.append(text("no signal", x(start + (first + stop) / 2), height / 2 + 4))
    index = _keep_peaks(samples)
    parts.append(path(line(MARGIN + index * step, paper(samples[index])), "ecg"))
    peaks = history.beats["sample"]
    for beat in np.flatnonzero((peaks >= start) & (peaks < start + len(samples))):
        if history.counted[beat]:
            label = history.beats["label"][beat]
            parts.append(
                text(label, min(x(peaks[beat]), STRIP_WIDTH - 5), 11, f"middle label {label}")
            )
    # Ticks lie on the whole seconds of the clock.
    early_s = clock.start.microsecond / 1e6 if clock.start else 0.0
    for second in np.arange(ROW_S) + math.ceil(start / fs + early_s) - early_s:
        parts.append(path(f"M{x(second * fs):.1f} {height}v4", "axis"))
        if x(second * fs) < STRIP_WIDTH - 50 and second < history.duration_s:
            parts.append(
                text(clock.short(second + 0.001), x(second * fs) + 3, height + 11, "start")
            )
    return svg(STRIP_WIDTH, height + 14, "ECG strip", *parts)


def draw_bounds(template: Event, calibrated: bool) -> tuple[Markup, float]:
    """A representative beat with its waves marked, and the signal's units in one large square."""
    wave, fs, zoom = np.array(template["waveform"], float), template["fs"], 3
    width, height = len(wave) / fs * SECOND, 4 * SQUARE
    low, high = np.nanmin(wave), np.nanmax(wave)
    gain = _gain(high - low, height - 3 * MM, calibrated)
    step, bottom = zoom * SECOND / fs, zoom * height
    parts = [_grid(width, height, zoom)]
    for name, keys in WAVES.items():
        edges = [step * template[key] for key in keys if template.get(key) is not None]
        if len(edges) == 2:
            parts.append(path(box(edges[0], 0, edges[1] - edges[0], bottom), f"wave {name}"))
        if edges:
            parts.append(path((f"M{edge:.1f} 0V{bottom}" for edge in edges), "bound"))
            parts.append(text(name, sum(edges) / len(edges), bottom + 13, "middle label"))
    ys = zoom * (height / 2 - (wave - (low + high) / 2) * gain)
    parts.append(path(line(step * np.arange(len(wave)), ys), "ecg bold"))
    return svg(zoom * width, bottom + 16, "Wave bounds", *parts), SQUARE / gain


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
