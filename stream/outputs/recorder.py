"""Records raw samples, gaps and beats as WFDB. A thread does all the writing."""

import asyncio
import logging
import os
import tempfile
import threading
import time
from collections.abc import Iterator
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from drivers.errors import EcgError
from drivers.files import open_recording
from drivers.files.marks import Mark
from drivers.files.wfdb_writer import RecordWriter
from drivers.source import Block
from stream.beats.records import Event
from stream.outputs import queued
from stream.outputs.base import Stream
from stream.outputs.events import safe_name
from stream.outputs.queued import QueuedOutput

log = logging.getLogger(__name__)

WRITE_EVERY_S = 0.5
# What may wait for a slow disk, in all. Past it, samples are dropped and recorded as a gap.
MAX_WAITING_BYTES = 2**27
_BLOCK_OVERHEAD_BYTES = 200


@dataclass(slots=True)
class _Batch:
    blocks: list[tuple[int, Block]] = field(default_factory=list)
    beats: list[tuple[int, str]] = field(default_factory=list)
    marks: list[Mark] = field(default_factory=list)

    @property
    def size(self) -> int:
        return len(self.beats) + len(self.marks) + sum(_size(block) for _, block in self.blocks)


@dataclass(slots=True)
class _Take:
    """The record of one stream."""

    stream: Stream
    path: Path
    waiting: _Batch = field(default_factory=_Batch)
    started: datetime | None = None
    writer: RecordWriter | None = None
    ended: bool = False
    # Why the last write failed.
    failure: str | None = None
    # Samples that are on disk, but that the header does not count yet.
    uncommitted: int = 0

    def read(self, sample: int) -> Iterator[Block]:
        if self.writer:
            recording = open_recording(self.writer.path.with_suffix(".hea"))
            yield from recording.blocks(sample / recording.true_fs)


# A take, what is to be added to it, and its device's true rate.
_Work = tuple[_Take, _Batch, float]


class Recorder(QueuedOutput):
    """Writes to `path/<stream>` if `path` is a folder, and otherwise to `path`.

    With `per_stream`, or for a second stream, that becomes `path_<stream>`.
    """

    name = "recorder"
    wants_samples = True

    def __init__(self, path: str | Path, *, per_stream: bool = False) -> None:
        self._path = Path(path)
        self._is_folder = os.fspath(path).endswith(("/", os.sep)) or os.path.isdir(path)
        self._per_stream = per_stream
        self._first_name: str | None = None
        self._takes: dict[tuple[str, str], _Take] = {}
        self._waiting_bytes = 0
        self._writing: list[_Work] = []
        self._writing_since = 0.0
        self._closing = False
        self._wake = asyncio.Event()
        self._task: asyncio.Task[None] | None = None

    async def start(self) -> None:
        folder = self._path if self._is_folder else self._path.parent
        try:
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError as error:
            raise EcgError(
                f"Cannot record in {folder}: {error.strerror}. "
                "Give --record a path in a folder that can be written to."
            ) from error
        self._task = asyncio.create_task(self._keep_writing())

    @property
    def problems(self) -> list[str]:
        failures = {take.failure for take in self._takes.values() if take.failure}
        stalled = self._writing and time.monotonic() - self._writing_since > queued.STALLED_S
        if stalled or self._waiting_bytes > MAX_WAITING_BYTES:
            failures.add("the disk is too slow")
        return [f"cannot write: {failure}" for failure in sorted(failures)]

    @property
    def backlog(self) -> int:
        waiting = sum(take.waiting.size + take.uncommitted for take in self._takes.values())
        return waiting + sum(batch.size for _, batch, _ in self._writing)

    @property
    def congested(self) -> bool:
        return self._waiting_bytes > MAX_WAITING_BYTES // 8

    def open_stream(self, stream: Stream) -> None:
        name = safe_name(stream.name)
        self._first_name = self._first_name or name
        if self._is_folder:
            path = self._path / name
        elif self._per_stream or name != self._first_name:
            path = self._path.with_name(f"{self._path.stem}_{name}")
        else:
            path = self._path
        take = self._takes[stream.name, stream.run] = _Take(stream, path)
        stream.handles.recording = take.read

    def raw(self, stream: Stream, start: int, block: Block) -> None:
        if self._waiting_bytes > MAX_WAITING_BYTES:
            self.dropped += _size(block)
        elif len(block.samples):
            take = self._takes[stream.name, stream.run]
            take.started = take.started or datetime.fromtimestamp(stream.clock.unix_time(0), UTC)
            take.waiting.blocks.append((start, block))
            self._waiting_bytes += _size(block) * block.samples.itemsize + _BLOCK_OVERHEAD_BYTES
            if self.congested:
                self._wake.set()

    def event(self, stream: Stream, event: Event) -> None:
        if event["type"] == "mark":
            marks = self._takes[stream.name, stream.run].waiting.marks
            marks.append(Mark(event["sample"], event["note"]))
        if event["type"] != "beat":
            return
        if self._waiting_bytes > MAX_WAITING_BYTES:
            self.dropped += 1
        else:
            take = self._takes[stream.name, stream.run]
            take.waiting.beats.append((event["sample"], event["label"]))

    def close_stream(self, stream: Stream) -> None:
        self._takes[stream.name, stream.run].ended = True

    async def close(self) -> None:
        self._closing = True
        self._wake.set()
        if self._task:
            await asyncio.wait([self._task], timeout=queued.LONGEST_CLOSE_S)
            self._task.cancel()
        self.dropped += self.backlog
        if self.dropped:
            log.warning("%d samples and beats could not be recorded.", self.dropped)

    async def _keep_writing(self) -> None:
        last = False
        while not last:
            with suppress(TimeoutError):
                await asyncio.wait_for(self._wake.wait(), WRITE_EVERY_S)
            self._wake.clear()
            last, ended = self._closing, [key for key, take in self._takes.items() if take.ended]
            for take in self._takes.values():
                if take.waiting.blocks or take.waiting.size or take.uncommitted:
                    self._writing.append((take, take.waiting, take.stream.clock.true_fs))
                    take.waiting = _Batch()
            self._waiting_bytes, self._writing_since = 0, time.monotonic()
            if self._writing:
                lost = await _save_in_a_thread(self._writing)
                self.dropped += lost
                self._writing = []
            for key in ended:
                if not self._takes[key].uncommitted:
                    del self._takes[key]


def _size(block: Block) -> int:
    """A gap holds nothing that takes room, or that could be lost."""
    return 0 if block.is_gap else len(block.samples)


def _save_in_a_thread(work: list[_Work]) -> asyncio.Future[int]:
    """Not the loop's executor, whose threads a disk that hangs would keep from exiting."""
    lost: Future[int] = Future()
    lost.set_running_or_notify_cancel()
    threading.Thread(
        target=lambda: lost.set_result(sum(_save(*one) for one in work)), daemon=True
    ).start()
    return asyncio.wrap_future(lost)


def _save(take: _Take, batch: _Batch, true_fs: float) -> int:
    """Write a batch, and return how many of its samples and beats were lost."""
    lost, stream = batch.size, take.stream
    try:
        if take.writer is None:
            take.writer = RecordWriter(take.path, stream.info, take.started, stream=stream.name)
            log.info("Recording %s to %s.", stream.name, take.writer.path.with_suffix(".hea"))
        for start, block in _joined(batch.blocks):
            take.writer.write(start, block.samples, block.lead_off)
            lost -= _size(block)
            take.uncommitted += _size(block)
        take.writer.beats.append(batch.beats)
        take.writer.add_marks(batch.marks)
        lost -= len(batch.beats) + len(batch.marks)
        take.writer.commit(true_fs)
        take.uncommitted = 0
    except Exception as error:  # whatever it is, the other records go on
        failure = getattr(error, "strerror", None) or repr(error)
        if not take.failure:
            log.warning(
                "Cannot record to %s: %s. Monitoring goes on. Recording resumes, after a gap, "
                "once there is room to write.",
                take.writer.path if take.writer else take.path,
                failure,
            )
        take.failure = failure
    else:
        if take.failure:
            log.info("Recording of %s has resumed.", stream.name)
        take.failure = None
    return lost


def _joined(blocks: list[tuple[int, Block]]) -> Iterator[tuple[int, Block]]:
    """Runs of blocks that follow each other and are of one kind, each as one block."""
    first = 0
    for end, (start, block) in enumerate(blocks, 1):
        follower = (start + len(block.samples), block.lead_off, False)
        if block.is_gap:
            yield start, block
            first = end
        elif end == len(blocks) or follower != _kind(*blocks[end]):
            samples = np.concatenate([part.samples for _, part in blocks[first:end]])
            yield blocks[first][0], Block(samples, block.lead_off)
            first = end


def _kind(start: int, block: Block) -> tuple[int, bool, bool]:
    return start, block.lead_off, block.is_gap
