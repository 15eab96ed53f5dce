"""Opens a stream for each device that appears on an `mqtt://` source."""

import asyncio
import logging
import re
import time
import zlib
from collections.abc import Callable, Iterable

from drivers.device import PacketSource
from drivers.errors import EcgError
from drivers.gateway import Gateway, Receiver
from stream.outputs.events import DEFAULT_PREFIX, MAX_NAME, safe_name
from stream.outputs.queued import KEPT_TYPES
from stream.pipeline.runner import Feed, Pipeline
from stream.rhythm.limits import AlarmLimits

log = logging.getLogger(__name__)

# Behind a wildcard, a device that is silent for this long gives up its stream.
FORGET_S = 600.0
# A topic whose packets could not be read keeps its place for this long before the next try.
RETRY_S = 30.0
_PUBLISHED_TYPES = "|".join((*KEPT_TYPES, "vitals", "template", "wave", "status", "bookmark"))


class Names:
    """The names in use in this process, and so the number of its streams."""

    def __init__(self, taken: Iterable[str], limit: int) -> None:
        self._taken = set(taken)
        self._limit = limit
        self._warned = False

    def claim(self, wanted: str, topic: str) -> str | None:
        if len(self._taken) >= self._limit:
            if not self._warned:
                self._warned = True
                log.warning(
                    "Ignoring %r and any further device: the limit of %d streams is reached. "
                    "Raise --max-streams, or divide the topics among workers.",
                    topic,
                    self._limit,
                )
            return None
        name = safe_name(wanted)
        if name != wanted or name in self._taken:
            name = f"{name[: MAX_NAME - 9]}-{zlib.crc32(topic.encode()):08x}"
        if name in self._taken:
            return None
        self._taken.add(name)
        return name

    def release(self, name: str) -> None:
        self._taken.discard(name)


class GatewayStreams:
    def __init__(
        self,
        gateway: Gateway,
        name: str | None,
        make_source: Callable[..., PacketSource],
        limits: AlarmLimits,
        prefix: str = DEFAULT_PREFIX,
    ) -> None:
        """Behind a wildcard, `name` goes in front of each device's own."""
        self.gateway = gateway
        self._name = name
        self._make_source = make_source
        self._limits = limits
        # A wide wildcard also matches what this program publishes.
        self._own_topic = re.compile(
            f"({DEFAULT_PREFIX}|{re.escape(prefix)})/[^/]+/({_PUBLISHED_TYPES})|homeassistant/.*"
        )
        self._tasks: dict[str, asyncio.Task[None]] = {}
        self._sources: dict[str, PacketSource] = {}
        self._ending = False

    async def run(self, pipeline: Pipeline, names: Names) -> None:
        """Devices come and go, so here the pipeline's duration is also one of wall time."""
        if self.gateway.catch_up:
            self.gateway.catch_up.busy = lambda: (
                any(source.has_unread for source in self._sources.values())
                or any(output.sending for output in pipeline.fanout.queued)
            )
        receiving = asyncio.create_task(
            self.gateway.run(lambda topic: self._admit(pipeline, names, topic))
        )
        deadline = time.monotonic() + (pipeline.duration_s or float("inf"))
        try:
            while not receiving.done() and (left := deadline - time.monotonic()) > 0:
                await asyncio.wait([receiving], timeout=min(left, FORGET_S / 10))
                if self.gateway.has_wildcard:
                    for topic in self.gateway.silent_topics(FORGET_S):
                        self._tasks[topic].cancel()
            if receiving.done():
                receiving.result()
        finally:
            tasks = [receiving, *self._tasks.values()]
            self._ending = True
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)

    def _admit(self, pipeline: Pipeline, names: Names, topic: str) -> Receiver | None:
        if self._ending or (self.gateway.has_wildcard and self._own_topic.fullmatch(topic)):
            return None
        wanted = self.gateway.device_name(topic)
        if self._name:
            wanted = f"{self._name}.{wanted}" if self.gateway.has_wildcard else self._name
        name = names.claim(wanted, topic)
        if name is None:
            return None
        source = self._make_source(name=f"The device on {topic!r}", now=self.gateway.now)
        self._sources[topic] = source
        task = asyncio.create_task(self._serve(pipeline, Feed(name, lambda: source, self._limits)))
        self._tasks[topic] = task

        def forget(_: object) -> None:
            del self._tasks[topic], self._sources[topic]
            self.gateway.forget(topic)
            names.release(name)

        task.add_done_callback(forget)
        return source.feed

    async def _serve(self, pipeline: Pipeline, feed: Feed) -> None:
        try:
            await pipeline.serve(feed)
        except EcgError as error:
            log.error("%s: %s", feed.name, error)
            await asyncio.sleep(RETRY_S)
        else:
            # The duration is reached. Holding the topic keeps its packets from opening it again.
            await asyncio.Event().wait()
