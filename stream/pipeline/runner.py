"""Starts, supervises and ends the streams of one process."""

import asyncio
import logging
import time
from collections.abc import Callable, Coroutine, Sequence
from contextlib import aclosing
from dataclasses import dataclass, field
from typing import Any, cast

from drivers.device import PacketSource
from drivers.errors import EcgError
from drivers.lag import LAG
from drivers.source import SignalInfo, Source
from stream.outputs.fanout import Fanout
from stream.pipeline.live_stream import LiveStream
from stream.rhythm.limits import AlarmLimits
from stream.settings import Methods

log = logging.getLogger(__name__)

REOPEN_S = 3.0
# A stream holds its first samples back this long at most, so that `online` precedes its beats.
ANNOUNCE_S = 0.5
_POLL_S = 0.02

Job = Coroutine[Any, Any, None]


@dataclass(frozen=True, slots=True)
class Feed:
    """A source to be monitored."""

    name: str
    make_source: Callable[[], Source]
    limits: AlarmLimits = field(default_factory=AlarmLimits)
    # A recording can wait for a slow output. A device cannot.
    can_wait: bool = False


class Pipeline:
    def __init__(self, fanout: Fanout, methods: Methods, duration_s: float | None = None) -> None:
        self.fanout = fanout
        self.duration_s = duration_s
        # Why each stream that should be running is not.
        self.faults: dict[str, EcgError] = {}
        self._methods = methods
        self._stopping = asyncio.Event()
        self._jobs = 0
        self._unopened: set[str] = set()

    def stop(self) -> None:
        """Flush and end."""
        self._stopping.set()

    async def run(self, jobs: Sequence[Callable[[], Job]]) -> None:
        """Run the jobs, which call `monitor` or `serve`, until they end or `stop` is called."""
        tasks: list[asyncio.Task[Any]] = []
        try:
            await self.fanout.start()
            tasks += [asyncio.create_task(output.watch()) for output in self.fanout.queued]
            tasks.append(asyncio.create_task(LAG.watch()))
            self._jobs = len(jobs)
            running = [asyncio.create_task(self._run_job(job)) for job in jobs]
            endings = [
                asyncio.create_task(self._finish(running)),
                asyncio.create_task(self._stopping.wait()),
            ]
            tasks += running + endings
            pending = set(tasks)
            while not any(ending.done() for ending in endings):
                done, pending = await asyncio.wait(pending, return_when=asyncio.FIRST_COMPLETED)
                for task in done:
                    task.result()
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)
            await self.fanout.close()
        self._raise_faults()

    async def _run_job(self, job: Callable[[], Job]) -> None:
        try:
            await job()
        finally:
            self._jobs -= 1

    async def _finish(self, running: list[asyncio.Task[None]]) -> None:
        if running:
            await asyncio.wait(running)
        await _until(lambda: not any(output.delivering for output in self.fanout.queued))

    def _raise_faults(self) -> None:
        if len(self.faults) == 1:
            raise next(iter(self.faults.values()))
        if self.faults:
            raise EcgError(f"These streams failed, as said above: {', '.join(self.faults)}.")
        if self.fanout.failures:
            raise EcgError(f"An output failed, as said above: {', '.join(self.fanout.failures)}.")

    async def monitor(self, feed: Feed) -> None:
        """Run a source to its end. One that will not open is tried again while any other runs."""
        opened = False

        def note_open() -> None:
            nonlocal opened
            opened = True
            self._unopened.discard(feed.name)
            self.faults.pop(feed.name, None)

        while True:
            try:
                return await self.serve(feed, note_open)
            except EcgError as error:
                if feed.name not in self.faults and (self._jobs > 1 or self.faults):
                    log.error("%s: %s", feed.name, error)
                self.faults[feed.name] = error
            if opened:
                return
            self._unopened.add(feed.name)
            await _until(lambda: self._jobs <= len(self._unopened), REOPEN_S, poll_s=0.1)
            if self._jobs <= len(self._unopened):
                return

    async def serve(self, feed: Feed, on_open: Callable[[], None] = lambda: None) -> None:
        """Open a source and run it once. Any failure is an `EcgError`."""
        source = feed.make_source()
        try:
            info = await source.open()
            on_open()
            await self._read(feed, source, info)
        except EcgError:
            raise
        except Exception as error:
            raise EcgError(f"The stream stopped on an unexpected {error!r}.") from error
        finally:
            await source.close()

    async def _read(self, feed: Feed, source: Source, info: SignalInfo) -> None:
        live = LiveStream(
            feed.name,
            source,
            info,
            self.fanout,
            methods=self._methods,
            limits=feed.limits,
            duration_s=self.duration_s,
        )
        queued = self.fanout.queued
        live.begin()
        try:
            await _until(lambda: not any(out.announcing(live.stream) for out in queued), ANNOUNCE_S)
            at_once = isinstance(source, PacketSource) and self.duration_s is None
            reading = cast(Any, source).blocks(live.push) if at_once else source.blocks()
            async with aclosing(cast(Any, reading)) as blocks:
                async for block in blocks:
                    if block.is_gap:
                        await live.pass_gap(block)
                    else:
                        live.push(block)
                    if live.complete:
                        break
                    if feed.can_wait:
                        await _until(lambda: not any(output.congested for output in queued))
        finally:
            live.end()


async def _until(
    condition: Callable[[], bool], at_most_s: float = float("inf"), poll_s: float = _POLL_S
) -> None:
    deadline = time.monotonic() + at_most_s
    while not condition() and time.monotonic() < deadline:  # noqa: ASYNC110
        await asyncio.sleep(poll_s)
