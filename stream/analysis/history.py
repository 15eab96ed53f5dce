"""What is kept of a whole recording: a few bytes for each beat and each second.

Everything that shows a total works it out from a `History`. To correct a recording, make a new one
with `dataclasses.replace`: verdicts on intervals, the summary and the report all follow.
"""

from collections import defaultdict
from dataclasses import dataclass, field
from datetime import datetime
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from drivers.source import Block, Samples, SignalInfo
from stream.analysis.recording import zoned_start
from stream.beats.records import PUBLIC_BEAT, Event
from stream.engine import Result
from stream.rhythm.intervals import normal_to_normal
from stream.rhythm.quality import GOOD, LEAD_OFF, MISSING, QUALITIES
from stream.rhythm.verdict import FIBRILLATION, RHYTHMS

Rows = NDArray[Any]
Mask = NDArray[np.bool_]

ATRIAL, VENTRICULAR = FIBRILLATION, "ventricular_fibrillation"
RHYTHM_CODES = (None, *RHYTHMS)
WAVE_TIMES = ("pr_ms", "qrs_ms", "qt_ms", "qtc_ms")

SECOND = np.dtype(
    [
        # Its last sample. The row after a long gap stands for all that was passed over.
        ("sample", "i8"),
        ("hr_bpm", "f4"),  # NaN if unknown
        ("st_mv", "f4"),
        ("quality", "u1"),  # an index of QUALITIES
        ("rhythm", "u1"),  # an index of RHYTHM_CODES
        ("not_ecg", "?"),
        ("fibrillating", "?"),  # atrial or ventricular, as far as was known at the time
    ]
)
TEMPLATE = np.dtype([("sample", "i8"), *((name, "f4") for name in WAVE_TIMES)])

_MOST_EXAMPLES = 64


class Span(NamedTuple):
    """How long a condition lasted, in samples."""

    kind: str
    start: int
    end: int


class Reviewed(NamedTuple):
    corrections: int
    # Of each beat, whether a person added it or chose its label.
    beats: Mask


@dataclass(frozen=True)
class History:
    info: SignalInfo
    true_fs: float
    length: int
    # As the engine gives them, in order.
    beats: Rows
    seconds: Rows
    alarms: list[Span]
    templates: Rows
    # Some whole `template` events, spread over the recording.
    examples: list[Event] = field(default_factory=list)
    reviewed: Reviewed | None = None

    @property
    def duration_s(self) -> float:
        return self.length / self.true_fs

    @property
    def start(self) -> datetime | None:
        return zoned_start(self.info)

    @cached_property
    def _ends(self) -> Rows:
        return np.ascontiguousarray(self.seconds["sample"])

    @cached_property
    def seconds_by_quality(self) -> dict[str, int]:
        lengths = np.rint(np.diff(self._ends, prepend=-1) / self.info.fs)
        totals = np.bincount(self.seconds["quality"], lengths, len(QUALITIES))
        return dict(zip(QUALITIES, map(int, totals), strict=True))

    @cached_property
    def present(self) -> Mask:
        """Of each second, whether it has a signal."""
        return ~np.isin(self.seconds["quality"], (LEAD_OFF, MISSING))

    @cached_property
    def not_ecg(self) -> bool:
        """Whether most of the seconds that have a signal do not look like an ECG."""
        return bool(2 * self.seconds["not_ecg"].sum() > self.present.sum())

    @cached_property
    def good(self) -> Mask:
        """Of each second. What passes for good in a signal that is no ECG is not."""
        return (self.seconds["quality"] == GOOD) & (not self.not_ecg)

    @cached_property
    def readable(self) -> Mask:
        """Of each second, whether its beats count. In ventricular fibrillation there are none."""
        readable = self.good.copy()
        for kind, start, end in self.alarms:
            if kind == VENTRICULAR:
                readable[self.second_of(start) : self.second_of(end) + 1] = False
        return readable

    @cached_property
    def counted(self) -> Mask:
        """Of each beat, whether it lies in a readable second."""
        return self.throughout(self.readable, self.beats["sample"], self.beats["sample"])

    @cached_property
    def pvcs(self) -> Mask:
        """Of each beat, whether it is ventricular and counts."""
        return self.counted & (self.beats["label"] == "V")

    @cached_property
    def measured(self) -> Mask:
        """Of each beat, whether its interval is known, and readable from end to end."""
        return self._over_interval(self.readable) & np.isfinite(self.beats["rr_ms"])

    @cached_property
    def nn(self) -> Mask:
        """Of each beat, whether its interval is normal-to-normal, as the live vitals judged it."""
        trusted = self._over_interval(self.good & ~self.seconds["fibrillating"])
        return normal_to_normal(self.beats, trusted)

    @cached_property
    def times_s(self) -> Samples:
        """Of each beat."""
        return self.beats["position"] / self.true_fs

    def second_of(self, samples: ArrayLike) -> Any:
        """Rows of `seconds`. An unfinished last second goes with the one before it."""
        return np.minimum(np.searchsorted(self._ends, samples), len(self._ends) - 1)

    def share(self, mask: Mask, starts: ArrayLike, stops: ArrayLike) -> Samples:
        """Of the seconds from each start to its stop, the share for which `mask` holds."""
        if not len(mask):
            return np.zeros(np.shape(starts))
        so_far = np.concatenate([[0], np.cumsum(mask)])
        first, after = self.second_of(starts), self.second_of(stops) + 1
        return (so_far[after] - so_far[first]) / (after - first)

    def throughout(self, mask: Mask, starts: ArrayLike, stops: ArrayLike) -> Mask:
        return self.share(mask, starts, stops) == 1

    def _over_interval(self, mask: Mask) -> Mask:
        peaks = self.beats["sample"]
        return self.throughout(mask, np.concatenate([peaks[:1], peaks[:-1]]), peaks)


class Historian:
    """Give `add` each block with the engine's result for it, and then the flush."""

    def __init__(self, info: SignalInfo, true_fs: float) -> None:
        self._info, self._true_fs = info, true_fs
        self.length = 0
        self._beats, self._seconds, self._templates = bytearray(), bytearray(), bytearray()
        self._edges: defaultdict[str, list[int]] = defaultdict(list)
        self._examples: list[Event] = []
        self._templates_seen, self._stride = 0, 1

    def add(self, block: Block | None, result: Result) -> None:
        self.length += 0 if block is None else len(block.samples)
        self._beats += result.beats.tobytes()
        seconds, templates = [], []
        for event in result.events:
            if event["type"] == "vitals":
                seconds.append(self._second(event))
            elif event["type"] == "alarm":
                edges = self._edges[event["kind"]]
                since = event["since"]
                edges.append(max(since, edges[-1] if edges else 0))
            elif event["type"] == "template":
                templates.append((event["sample"], *map(event.get, WAVE_TIMES)))
                self._offer(event)
        # NumPy turns None into NaN.
        self._seconds += np.array(seconds, SECOND).tobytes()
        self._templates += np.array(templates, TEMPLATE).tobytes()

    def history(self) -> History:
        """Call it once, at the end."""
        alarms = [
            Span(kind, start, end)
            for kind, edges in self._edges.items()
            for start, end in zip(edges[::2], [*edges[1::2], self.length], strict=False)
        ]
        return History(
            self._info,
            self._true_fs,
            self.length,
            np.frombuffer(self._beats, PUBLIC_BEAT),
            np.frombuffer(self._seconds, SECOND),
            alarms,
            np.frombuffer(self._templates, TEMPLATE),
            self._examples,
        )

    def _second(self, vitals: Event) -> tuple[Any, ...]:
        rhythm = vitals["rhythm"]
        return (
            vitals["sample"],
            vitals["hr_bpm"],
            vitals["st_mv"],
            QUALITIES.index(vitals["quality"]),
            RHYTHM_CODES.index(rhythm),
            vitals["not_ecg"],
            rhythm == ATRIAL or len(self._edges[VENTRICULAR]) % 2,
        )

    def _offer(self, template: Event) -> None:
        """Keep every template, then every second one, then every fourth, as more arrive."""
        if self._templates_seen % self._stride == 0:
            self._examples.append(template)
        self._templates_seen += 1
        if len(self._examples) > _MOST_EXAMPLES:
            self._examples, self._stride = self._examples[::2], 2 * self._stride
