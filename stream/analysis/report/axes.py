"""The axes that the report's charts share."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from drivers.source import Samples
from stream.analysis.report.markup import Markup, join, path, text
from stream.analysis.wording import Clock, elapsed

WIDTH = 1000
# Charts against time share these edges, so that they line up.
LEFT, RIGHT = 44, 984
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
    # How far the first tick lies above `low`.
    inset: float = 0.0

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
        return np.arange(self.low + self.inset, self.high + self.step * 1e-6, self.step)


def round_period(seconds: float) -> int:
    """The shortest round period that is at least so long."""
    days = math.ceil(seconds / DAY_S) * DAY_S
    return next((period for period in ROUND_SECONDS if period >= seconds), days)


def time_axis(clock: Clock) -> tuple[Axis, Callable[[float], str]]:
    """Seconds from the start, with ticks at round times of day if those are known; and names."""
    total_s = max(clock.duration_s, 1)
    period = round_period(total_s / 10.5)
    if not clock.start:
        return Axis(0, total_s, period, LEFT, RIGHT), elapsed
    midnight = clock.start.replace(hour=0, minute=0, second=0, microsecond=0)
    inset = -(clock.start - midnight).total_seconds() % min(period, DAY_S)
    style = "%H:%M:%S" if period < 60 else "%H:%M" if period < 21600 else "%d %b %H:%M"
    style = style if period < DAY_S else "%Y-%m-%d"
    axis = Axis(0, total_s, period, LEFT, RIGHT, inset)
    return axis, lambda seconds: clock.at(seconds + 0.001).strftime(style)


def frame(x: Axis, y: Axis, name: Callable[[float], str] = "{:g}".format) -> Markup:
    return join(
        [
            path((f"M{x.start} {y(tick):.1f}H{x.end}" for tick in y.ticks), "rule"),
            path((f"M{x(tick):.1f} {y.start}v4" for tick in x.ticks), "axis"),
            path(f"M{x.start} {y.start}H{x.end}", "axis"),
            *(text(f"{tick:g}", x.start - 6, y(tick) + 4, "end") for tick in y.ticks),
            *(text(name(tick), x(tick), y.start + 16) for tick in x.ticks),
        ]
    )
