"""Passes over long gaps, so that a gap of a month costs no more than one of five minutes.

Once the engine has forgotten the signal before a gap, each further second of the gap is like the
last. Whole seconds are then left out, and added to the indices of all that the engine gives later.
"""

import math
from bisect import bisect_right
from collections.abc import Iterable, Iterator
from itertools import groupby

import numpy as np

from drivers.source import Block
from stream.beats.records import NO_BEATS, Event, as_records
from stream.engine import Engine, Result
from stream.rhythm import variability
from stream.rhythm.limits import AlarmLimits

Step = tuple[Block | None, Result]

_MARGIN_S = 10
# So much of a gap's end is pushed too, so that the vitals after the jump are of a missing second.
_TAIL_S = 2


class GapSkipper:
    def __init__(self, engine: Engine, limits: AlarmLimits) -> None:
        self._engine = engine
        # The engine's longest memory, and time for the alarm about the gap to start.
        waits_s = variability.WINDOW_S, limits.no_data_s, limits.lead_off_s
        self._head = math.ceil((max(waits_s) + _MARGIN_S) * engine.fs)
        self._pushed = self._skipped_s = 0
        # From each of these indices of the engine on, the recording is so many samples ahead.
        self._jumps, self._offsets = [0], [0]

    def steps(self, blocks: Iterable[Block]) -> Iterator[Step]:
        """What is passed over comes as a gap with an empty result. The clean trace jumps there."""
        for (is_gap, lead_off), run in groupby(blocks, lambda one: (one.is_gap, one.lead_off)):
            if is_gap:
                yield from self._cross(sum(len(block.samples) for block in run), lead_off)
            else:
                yield from map(self._push, run)
        yield None, self._shifted(self._engine.flush())

    def _cross(self, count: int, lead_off: bool) -> Iterator[Step]:
        fs = self._engine.fs
        seconds = int((count - self._head) / fs) - _TAIL_S
        if seconds > 0:
            yield self._push(Block.gap(self._head, lead_off))
            self._skipped_s += seconds
            skipped = round(self._skipped_s * fs) - self._offsets[-1]
            self._jumps.append(self._pushed)
            self._offsets.append(self._offsets[-1] + skipped)
            nothing = Result(
                as_records(NO_BEATS), np.zeros(0), self._pushed - self._engine.delay, []
            )
            yield Block.gap(skipped, lead_off), self._shifted(nothing)
            count -= self._head + skipped
        yield self._push(Block.gap(count, lead_off))

    def _push(self, block: Block) -> Step:
        self._pushed += len(block.samples)
        return block, self._shifted(self._engine.push(block.samples, block.lead_off))

    def _shifted(self, result: Result) -> Result:
        offset = self._offsets[-1]
        if not offset:
            return result
        beats = result.beats.copy()
        for name in ("sample", "emitted", "position"):
            beats[name] += offset
        events = list(map(self._shifted_event, result.events))
        return Result(beats, result.clean, result.clean_start + offset, events)

    def _shifted_event(self, event: Event) -> Event:
        indices = {name: event[name] for name in ("sample", "since") if name in event}
        return event | {
            name: index + self._offsets[bisect_right(self._jumps, max(index, 0)) - 1]
            for name, index in indices.items()
        }
