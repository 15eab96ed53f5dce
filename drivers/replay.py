"""Plays a recording as if it were a live device."""

import asyncio
import math
import time
from collections.abc import AsyncIterator, Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from drivers.errors import UsageError
from drivers.files import Recording
from drivers.files.recording import PIECE_SAMPLES
from drivers.source import Block, Link, SignalInfo

# Wall time from one block to the next.
TICK_S = 0.02
# At high speeds, this keeps one block from holding the event loop for long.
MAX_BLOCK_S = 10.0


@dataclass(slots=True)
class SteadyClock:
    """Signal time, counted from a known moment."""

    true_fs: float
    origin: float

    def unix_time(self, sample: int) -> float:
        return self.origin + sample / self.true_fs


def looped(recording: Recording, start_s: float = 0.0) -> Iterator[Block]:
    """The recording without end. A missing sample marks each seam, so no RR interval spans it."""
    while True:
        yield from recording.blocks(start_s)
        yield Block(np.full(1, np.nan))


def sliced(blocks: Iterable[Block], size: int = PIECE_SAMPLES) -> Iterator[Block]:
    """Ordinary blocks of a bounded size, even from a gap, which has no memory of its own."""
    for block in blocks:
        for first in range(0, len(block.samples), size):
            samples = np.require(block.samples[first : first + size], None, ["C", "W"])
            yield Block(samples, block.lead_off)


class ReplaySource:
    """A `Source`. Each block is due at a time fixed from the start, so delays never add up."""

    def __init__(
        self, recording: Recording, *, speed: float = 1.0, loop: bool = False, start_s: float = 0.0
    ) -> None:
        if not speed > 0:
            raise UsageError(
                "--speed must be above zero: 1 is real time, and 10 is ten times that."
            )
        self.link = Link()
        self.clock = SteadyClock(recording.true_fs, time.time())
        self._recording, self._loop, self._start_s = recording, loop, start_s
        self._pieces = looped(recording, start_s) if loop else recording.blocks(start_s)
        self._samples_per_s = recording.true_fs * speed
        self._block_size = math.ceil(recording.true_fs * min(TICK_S * speed, MAX_BLOCK_S))
        self._next: asyncio.Future[Block | None] | None = None

    async def open(self) -> SignalInfo:
        await self._read_ahead()
        self.clock.origin = time.time()
        self.link.state = "connected"
        return self._recording.info

    async def blocks(self) -> AsyncIterator[Block]:
        began, sent = time.monotonic(), 0
        self.clock.origin = time.time()
        while self._next and (piece := await self._next):
            self._read_ahead()
            for block in sliced([piece], self._block_size):
                sent += len(block.samples)
                await asyncio.sleep(began + sent / self._samples_per_s - time.monotonic())
                if self._next is None:
                    return
                self.link.packets += 1
                yield block
        self.link.state = "ended"

    def again(self, sample: int) -> Iterator[Block]:
        """What was played, from that sample on."""
        recording = self._recording
        first = round(self._start_s * recording.true_fs)
        if self._loop:
            length = recording.length or sum(len(block.samples) for block in recording.blocks())
            # One round is a sample longer, for its seam.
            sample %= length - first + 1
        if not self._loop or first + sample < length:
            yield from recording.blocks((first + sample) / recording.true_fs)
        if self._loop:
            yield Block(np.full(1, np.nan))
            yield from looped(recording, self._start_s)

    async def close(self) -> None:
        self.link.state = "ended"
        pending, self._next = self._next, None
        if pending and not pending.cancel() and not pending.cancelled():
            pending.exception()  # marks a failure in signal that was never played as seen

    def _read_ahead(self) -> asyncio.Future[Block | None]:
        """Read the next piece in a thread while this one plays."""
        self._next = asyncio.get_running_loop().run_in_executor(None, next, self._pieces, None)
        return self._next
