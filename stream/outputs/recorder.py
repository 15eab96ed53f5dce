"""Records raw samples, gaps and beats as WFDB. A thread does all the writing."""

import asyncio
import logging
import os
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime
from itertools import starmap
from pathlib import Path

import numpy as np

from drivers.errors import EcgError
from drivers.files.wfdb_writer import RecordWriter
from drivers.source import Block
from stream.beats.records import Event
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


@dataclass(slots=True)
class _Take:
    """The record of one stream."""

    stream: Stream
    path: Path
    waiting: _Batch = field(default_factory=_Batch)
    started: datetime | None = None
    writer: RecordWriter | None = None
    ended: bool = False
    failing: bool = False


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
        self._takes[stream.name, stream.run] = _Take(stream, path)

    def raw(self, stream: Stream, start: int, block: Block) -> None:
        if self._waiting_bytes > MAX_WAITING_BYTES:
            self.dropped += len(block.samples)
        elif len(block.samples):
            take = self._takes[stream.name, stream.run]
            take.started = take.started or datetime.fromtimestamp(stream.clock.unix_time(0), UTC)
            take.waiting.blocks.append((start, block))
            self._waiting_bytes += block.samples.nbytes + _BLOCK_OVERHEAD_BYTES
            if self.congested:
                self._wake.set()

    def event(self, stream: Stream, event: Event) -> None:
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
            await self._task
        if self.dropped:
            log.warning("%d samples and beats could not be recorded.", self.dropped)

    async def _keep_writing(self) -> None:
        last = False
        while not last:
            with suppress(TimeoutError):
                await asyncio.wait_for(self._wake.wait(), WRITE_EVERY_S)
            self._wake.clear()
            last, work = self._closing, []
            for key, take in list(self._takes.items()):
                if take.waiting.blocks or take.waiting.beats:
                    work.append((take, take.waiting, take.stream.clock.true_fs))
                    take.waiting = _Batch()
                if take.ended:
                    del self._takes[key]
            self._waiting_bytes = 0
            # `starmap` is lazy, so the saving is done in the thread.
            lost: list[int] = await asyncio.to_thread(list, starmap(_save, work))
            self.dropped += sum(lost)


def _save(take: _Take, batch: _Batch, true_fs: float) -> int:
    """Write a batch, and return how many of its samples and beats were lost."""
    lost = len(batch.beats) + sum(len(block.samples) for _, block in batch.blocks)
    try:
        if take.writer is None:
            take.writer = RecordWriter(take.path, take.stream.info, take.started)
            log.info("Recording %s to %s.", take.stream.name, take.writer.path.with_suffix(".hea"))
        for start, block in _joined(batch.blocks):
            take.writer.write(start, block.samples, block.lead_off)
            lost -= len(block.samples)
        take.writer.beats.append(batch.beats)
        lost -= len(batch.beats)
        take.writer.commit(true_fs)
    except OSError as error:
        if not take.failing:
            log.warning(
                "Cannot record to %s: %s. Monitoring goes on. Recording resumes, after a gap, "
                "once there is room to write.",
                take.writer.path if take.writer else take.path,
                error.strerror,
            )
        take.failing = True
    else:
        if take.failing:
            log.info("Recording of %s has resumed.", take.stream.name)
        take.failing = False
    return lost


def _joined(blocks: list[tuple[int, Block]]) -> Iterator[tuple[int, Block]]:
    """Runs of blocks that follow each other and are of one kind, each as one block."""
    first = 0
    for end, (start, block) in enumerate(blocks, 1):
        follower = (start + len(block.samples), block.lead_off)
        if end == len(blocks) or (blocks[end][0], blocks[end][1].lead_off) != follower:
            samples = np.concatenate([part.samples for _, part in blocks[first:end]])
            yield blocks[first][0], Block(samples, block.lead_off)
            first = end
