"""`watch`: the events of `monitor`, for a Python program.

The pipeline has a thread and an event loop of its own. So it does not matter whether the caller has
a loop running, as a notebook has, or how long the caller takes over an event.
"""

import asyncio
import contextlib
import math
import os
import threading
import weakref
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from queue import Empty
from typing import Self

from drivers.errors import UsageError
from drivers.transports.mqtt_broker import TlsFiles, parse_url
from stream.beats.records import Event
from stream.engine import warm_up
from stream.outputs.fanout import Fanout
from stream.outputs.handover import Handover
from stream.pipeline.plan import Plan
from stream.pipeline.runner import Pipeline
from stream.pipeline.sources import SourceSpec, from_argument, name_sources
from stream.rhythm.limits import AlarmLimits
from stream.settings import MAX_STREAMS, Methods

# On Windows, Ctrl-C does not interrupt a wait.
_WAKE_S = 0.2

FileName = str | os.PathLike[str]


class _Run:
    """One opening of the sources. It starts at once."""

    def __init__(self, plan: Plan, methods: Methods, duration_s: float | None) -> None:
        self.events = Handover()
        self.failure: Exception | None = None
        self._lock = threading.RLock()
        self._stopped = False
        self._stop_pipeline: Callable[[], object] | None = None
        self._thread = threading.Thread(
            target=self._work, args=(plan, methods, duration_s), name="ecg-watch", daemon=True
        )
        self._thread.start()

    def _work(self, plan: Plan, methods: Methods, duration_s: float | None) -> None:
        try:
            warm_up(methods)
            # aiomqtt needs `add_reader`, which the default loop on Windows lacks.
            with asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner:
                loop = runner.get_loop()
                pipeline = Pipeline(Fanout([self.events]), methods, duration_s)
                with self._lock:
                    if self._stopped:
                        return
                    self._stop_pipeline = lambda: loop.call_soon_threadsafe(pipeline.stop)
                runner.run(pipeline.run(plan.jobs(pipeline, MAX_STREAMS)))
        except Exception as error:
            self.failure = error
        finally:
            self.events.end()

    def stop(self) -> None:
        """Return once the devices are released. Kernels that are compiling are not waited for."""
        with self._lock:
            self._stopped = True
        if self._stop_pipeline:
            with contextlib.suppress(RuntimeError):  # the loop has closed
                self._stop_pipeline()
            # The garbage collector may call this in any thread.
            if threading.current_thread() is not self._thread:
                self._thread.join()


class _Events:
    """The events of one run, which ends when Python drops this, as it does when a loop is left.

    An async generator would be closed only some time later.
    """

    def __init__(self, run: _Run) -> None:
        self._run = run
        self.close = weakref.finalize(self, run.stop)

    def __iter__(self) -> Self:
        return self

    def __aiter__(self) -> Self:
        return self

    def __next__(self) -> Event:
        with self._closing_on_error():
            while True:
                with contextlib.suppress(Empty):
                    if event := self._run.events.take(_WAKE_S):
                        return event
                    break
        raise self._run.failure or StopIteration

    async def __anext__(self) -> Event:
        loop, news, events = asyncio.get_running_loop(), asyncio.Event(), self._run.events

        def wake() -> None:
            with contextlib.suppress(RuntimeError):  # the caller's loop has closed
                loop.call_soon_threadsafe(news.set)

        with self._closing_on_error():
            # Other tasks get their turn, even while events are waiting.
            await asyncio.sleep(0)
            events.on_news = wake
            while not events.backlog:
                await news.wait()
                news.clear()
            events.on_news = None
        if event := events.take(0):
            return event
        raise self._run.failure or StopAsyncIteration

    @contextlib.contextmanager
    def _closing_on_error(self) -> Iterator[None]:
        """After Ctrl-C or cancellation, the traceback keeps this object from being dropped."""
        try:
            yield
        except BaseException:
            self.close()
            raise


class Watch:
    """Events, for `for` or `async for`. Each loop opens the sources, and releases them if left."""

    def __init__(self, start: Callable[[], _Run]) -> None:
        self._start = start
        self._opened: weakref.WeakSet[_Events] = weakref.WeakSet()
        # What `next` reads from, until a loop takes it over.
        self._kept: _Events | None = None

    def __iter__(self) -> _Events:
        events, self._kept = self._kept or _Events(self._start()), None
        self._opened.add(events)
        return events

    __aiter__ = __iter__

    def __next__(self) -> Event:
        self._kept = self.__iter__()
        return next(self._kept)

    async def __anext__(self) -> Event:
        self._kept = self.__iter__()
        return await anext(self._kept)

    def close(self) -> None:
        """Release the sources now."""
        for events in list(self._opened):
            events.close()

    async def aclose(self) -> None:
        await asyncio.to_thread(self.close)


def watch(
    *sources: FileName,
    protocol: str = "auto",
    baud: int | None = None,
    fs: float | None = None,
    lead: str | int | None = None,
    units: str | None = None,
    id: str | None = None,
    duration: float | None = None,
    baseline: str | Sequence[str] = "linear",
    detector: str = "adaptive",
    classifier: str = "template",
    mains: str | int = "auto",
    representative: str = "trimmed-mean",
    limits: AlarmLimits | None = None,
    mqtt_ca: FileName | None = None,
    mqtt_cert: FileName | None = None,
    mqtt_key: FileName | None = None,
) -> Watch:
    """The events of live sources, as the dicts that `ecg-stream monitor --json` writes.

    Use it in `for` or `async for`. Sources and keywords are those of `monitor` and of `Engine`.
    A device that goes away is reconnected, and leaving the loop releases it.
    """
    for name, value in (("duration", duration), ("baud", baud)):
        if value is not None and not 0 < value < math.inf:
            raise UsageError(f"{name} must be a number above zero, not {value}.")
    methods = Methods.of(baseline, detector, classifier, mains, representative)
    defaults = SourceSpec(
        "", id, protocol, baud, fs, None if lead is None else str(lead), units, []
    )
    specs = name_sources([from_argument(os.fspath(one), defaults) for one in sources], defaults)
    tls = TlsFiles(*(Path(file) if file else None for file in (mqtt_ca, mqtt_cert, mqtt_key)))

    def make_plan() -> Plan:
        plan = Plan(lambda url: parse_url(url, tls))
        for spec in specs:
            plan.add(spec, limits or AlarmLimits())
        return plan

    # A wrong argument is refused here, and not at the first event.
    make_plan()
    return Watch(lambda: _Run(make_plan(), methods, duration))
