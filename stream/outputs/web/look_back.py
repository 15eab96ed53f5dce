"""Answers the live page's requests for the past: from memory, and before that from a recording.

Only the input is kept, so the clean trace is filtered again for each request.
"""

import asyncio
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from drivers.errors import EcgError
from drivers.source import Block, Samples
from stream.engine import find_beats
from stream.filters.compose import Chain
from stream.filters.mains import MainsFilter
from stream.methods import make_baseline
from stream.outputs.web.bed import Bed
from stream.outputs.web.excerpt import Wish
from stream.settings import Methods, baseline_chain

LONGEST_S = 120
# What the filters and the classifier are given before a stretch, to settle, and after it.
BEFORE_S, AFTER_S = 30, 4


class LookBack:
    def __init__(self, methods: Methods) -> None:
        self._methods = methods
        # A long table is slow to read, and must not take all the threads that the outputs need.
        self._reading = asyncio.Lock()

    async def excerpt(self, bed: Bed, query: Any) -> dict[str, Any]:
        info, past = bed.stream.info, bed.past
        wish = Wish.of(query, LONGEST_S * info.fs)
        first = max(wish.start - round(BEFORE_S * info.fs), 0)
        last = wish.stop + round(AFTER_S * info.fs)
        samples, beats = past.read(first, last), past.beats(wish.start, wish.stop)
        if wish.start < past.start and (recording := bed.stream.handles.recording):
            async with self._reading:
                await asyncio.to_thread(_fill, samples[: past.start - first], recording(first))
            found = await asyncio.to_thread(
                find_beats, samples, info.fs, calibrated=info.calibrated, **self._methods.keywords()
            )
            older = [(first + at, label) for at, label in found[["sample", "label"]].tolist()]
            beats = sorted({*beats, *(beat for beat in older if not past.holds(beat[0]))})
        if wish.trace == "clean":
            samples = await asyncio.to_thread(self._clean, samples, info.fs)
        stop = max(min(wish.stop, past.end), wish.start)
        return wish.answer(samples[wish.start - first : stop - first], beats)

    def _clean(self, samples: Samples, fs: float) -> Samples:
        baselines = (make_baseline(name, fs) for name in baseline_chain(self._methods.baseline))
        chain = Chain(MainsFilter(fs, self._methods.mains), *baselines)
        return chain.push(np.concatenate([samples, np.full(chain.delay, np.nan)]))[chain.delay :]


def _fill(samples: Samples, blocks: Iterator[Block]) -> None:
    """A recording that has been moved or cut short leaves what was there."""
    with suppress(EcgError):
        for block in blocks:
            part = block.samples[: len(samples)]
            samples[: len(part)] = part
            if not len(samples := samples[len(part) :]):
                return
