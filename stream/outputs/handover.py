"""Hands events to a reader in another thread, so that a slow reader stalls no device."""

import json
from collections.abc import Callable
from queue import SimpleQueue

from stream.beats.records import Event
from stream.outputs.base import Stream
from stream.outputs.events import to_json
from stream.outputs.json_lines import LIMIT
from stream.outputs.queued import KEPT_TYPES, QueuedOutput


class Handover(QueuedOutput):
    """It keeps and drops what `--json` does, and counts the drops under the same name."""

    name = "json"

    def __init__(self, limit: int = LIMIT) -> None:
        # Called in the pipeline's thread, after each event and at the end.
        self.on_news: Callable[[], None] | None = None
        self._limit = limit
        # As text, events take little memory. None marks the end.
        self._lines: SimpleQueue[str | None] = SimpleQueue()

    @property
    def backlog(self) -> int:
        return self._lines.qsize()

    @property
    def congested(self) -> bool:
        return self.backlog > self._limit // 20

    def event(self, stream: Stream, event: Event) -> None:
        keep = event["type"] in (*KEPT_TYPES, "status")
        if self.backlog >= (self._limit if keep else self._limit // 2):
            self.dropped += 1
        else:
            self._put(to_json(event))

    def end(self) -> None:
        self._put(None)

    def _put(self, line: str | None) -> None:
        self._lines.put(line)
        if on_news := self.on_news:
            on_news()

    def take(self, wait_s: float) -> Event | None:
        """The next event, or None after the last. Raises `queue.Empty` if none comes in time."""
        line = self._lines.get(timeout=wait_s)
        if line is None:
            self._lines.put(None)
            return None
        return json.loads(line)
