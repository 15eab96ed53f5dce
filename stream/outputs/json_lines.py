"""Lines of text on standard output, written by a thread so that a slow reader stalls nothing."""

import asyncio
import errno
import logging
import os
import threading
import time
from collections import deque
from collections.abc import Callable

from stream.beats.records import Event
from stream.outputs.base import Stream
from stream.outputs.events import to_json
from stream.outputs.queued import KEPT_TYPES, STALLED_S, QueuedOutput, wait_while

log = logging.getLogger(__name__)

LIMIT = 200_000
_LINES_A_WRITE = 10
# Writing to a pipe whose reader has left. Windows gives the second.
_READER_LEFT = (errno.EPIPE, errno.EINVAL)


class LineOutput(QueuedOutput):
    name = "stdout"

    def __init__(self, descriptor: int = 1, *, limit: int = LIMIT) -> None:
        # Called when nothing more can be written, as when the reader of a pipe has left.
        self.on_closed: Callable[[], None] = lambda: None
        self._descriptor = descriptor
        self._limit = limit
        self._lines: deque[bytes] = deque()
        self._wake = threading.Event()
        self._open = True
        self._error: OSError | None = None
        self._accepted = 0
        self._written = 0
        self._moved_at = 0.0

    async def start(self) -> None:
        loop = asyncio.get_running_loop()
        threading.Thread(target=self._write_all, args=(loop,), daemon=True).start()

    @property
    def backlog(self) -> int:
        return self._accepted - self._written

    @property
    def reachable(self) -> bool:
        return self._open

    @property
    def problems(self) -> list[str]:
        stalled = self.backlog and time.monotonic() - self._moved_at > STALLED_S
        if self._open and (stalled or self.backlog >= self._limit // 2):
            return ["is read too slowly"]
        return super().problems

    @property
    def congested(self) -> bool:
        return self._open and self.backlog > self._limit // 20

    @property
    def delivering(self) -> bool:
        return self._open and self.backlog > 0

    def write(self, line: str, *, keep: bool) -> None:
        """Lines that need not be kept are dropped once half the room is taken."""
        if not self._open or self.backlog >= (self._limit if keep else self._limit // 2):
            self.dropped += 1
            return
        if not self.backlog:
            self._moved_at = time.monotonic()
        self._accepted += 1
        self._lines.append(line.encode() + b"\n")
        self._wake.set()

    def _write_all(self, loop: asyncio.AbstractEventLoop) -> None:
        try:
            while self._open:
                self._wake.wait()
                self._wake.clear()
                while self._open and self._lines:
                    count = min(len(self._lines), _LINES_A_WRITE)
                    data = b"".join(self._lines.popleft() for _ in range(count))
                    while data:
                        try:
                            data = data[os.write(self._descriptor, data) :]
                        except BlockingIOError:  # some parents hand down a non-blocking pipe
                            time.sleep(0.01)
                    self._written += count
                    self._moved_at = time.monotonic()
        except OSError as error:
            if self._open:
                self._open = False
                loop.call_soon_threadsafe(self._failed, error)

    def _failed(self, error: OSError) -> None:
        self.dropped += self.backlog
        self._accepted = self._written
        if error.errno not in _READER_LEFT:
            log.warning("Cannot write to standard output: %s.", error.strerror)
            self._error = error
        self.on_closed()

    async def close(self) -> None:
        await wait_while(lambda: self.delivering, lambda: self._written)
        if self._open and (lost := self.dropped + self.backlog):
            log.warning("%d lines were not written: standard output was read too slowly.", lost)
        self._open = False
        self._wake.set()
        if self._error:
            raise self._error


class JsonLines(LineOutput):
    name = "json"

    def event(self, stream: Stream, event: Event) -> None:
        self.write(to_json(event), keep=event["type"] in (*KEPT_TYPES, "status"))
