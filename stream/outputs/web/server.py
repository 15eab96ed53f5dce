"""The output that serves the live page, the health route and the metrics."""

import asyncio
import time
from collections.abc import Callable
from typing import Any

from aiohttp import web

from drivers.errors import EcgError, UsageError
from drivers.files.marks import check_note
from drivers.source import Block, Samples
from stream.beats.records import Event
from stream.outputs.base import Output, Stream
from stream.outputs.queued import wait_while
from stream.outputs.web.bed import Bed
from stream.outputs.web.board import Board
from stream.outputs.web.channel import Channel
from stream.outputs.web.look_back import LookBack
from stream.outputs.web.site import Site, posted, whole
from stream.settings import Methods

MAX_VIEWERS = 64


class WebOutput(Output):
    """With `any_port`, a taken port gives way to the next free one. `url` is set by `start`."""

    name = "web"
    wants_samples = True

    def __init__(
        self,
        host: str = "127.0.0.1",
        port: int = 8080,
        *,
        token: str | None = None,
        any_port: bool = True,
        metrics: Callable[[], str] | None = None,
        health: Callable[[], dict[str, Any]] | None = None,
        methods: Methods | None = None,
    ) -> None:
        self.url = ""
        self._site = Site("live page", host, port, token=token, any_port=any_port)
        self._metrics, self._health = metrics, health
        self._board = Board()
        self._look_back = LookBack(methods or Methods())
        self._stopping = asyncio.Event()

    @property
    def dropped(self) -> int:  # type: ignore[override]
        return self._board.dropped

    async def start(self) -> None:
        self.url = await self._site.start(
            [
                web.get("/ws", self._serve_viewer),
                web.get("/excerpt", self._serve_excerpt),
                web.post("/acknowledge", self._acknowledge),
                web.post("/mark", self._mark),
                web.get("/health", self._serve_health),
                web.get("/metrics", self._serve_metrics),
            ]
        )

    def open_stream(self, stream: Stream) -> None:
        self._board.open(stream)

    def raw(self, stream: Stream, start: int, block: Block) -> None:
        bed = self._board.beds[stream.name]
        bed.heard_at = time.monotonic()
        bed.past.write(start, block)
        if tape := bed.tapes.get("raw"):
            tape.write(start, block.samples)

    def clean(self, stream: Stream, start: int, samples: Samples) -> None:
        if tape := self._board.beds[stream.name].tapes.get("clean"):
            tape.write(start, samples)

    def event(self, stream: Stream, event: Event) -> None:
        self._board.note(stream, event)

    def close_stream(self, stream: Stream) -> None:
        self._board.close(stream)

    async def close(self) -> None:
        self._stopping.set()
        await wait_while(lambda: self._board.viewers, lambda: len(self._board.viewers))
        await self._site.close()

    def _bed(self, fields: Any) -> Bed:
        number = whole(fields, "bed")
        for bed in self._board.beds.values():
            if bed.number == number:
                return bed
        raise EcgError("That stream is no longer there.")

    async def _serve_excerpt(self, request: web.Request) -> web.Response:
        excerpt = await self._look_back.excerpt(self._bed(request.query), request.query)
        return web.json_response(excerpt)

    async def _acknowledge(self, request: web.Request) -> web.Response:
        fields = await posted(request)
        self._board.tell(self._bed(fields).acknowledge(whole(fields, "number")))
        return web.json_response({})

    async def _mark(self, request: web.Request) -> web.Response:
        fields = await posted(request)
        bed, sample = self._bed(fields), whole(fields, "sample")
        if bed.ended:
            raise EcgError("This stream has ended, and takes no more marks.")
        if sample > bed.past.end:
            raise UsageError("That moment has not come yet.")
        bed.stream.handles.mark(sample, check_note(fields.get("note", "")))
        return web.json_response({})

    async def _serve_viewer(self, request: web.Request) -> web.StreamResponse:
        if len(self._board.viewers) >= MAX_VIEWERS:
            raise web.HTTPServiceUnavailable(text=f"{MAX_VIEWERS} pages are open. Close one.\n")
        with self._board.join() as viewer:
            return await Channel(viewer, self._stopping).serve(request)

    async def _serve_health(self, request: web.Request) -> web.Response:
        if self._health is None:
            raise web.HTTPNotFound
        health = self._health()
        return web.json_response(health, status=200 if health["ok"] else 503)

    async def _serve_metrics(self, request: web.Request) -> web.Response:
        if self._metrics is None:
            raise web.HTTPNotFound
        media_type = "text/plain; version=0.0.4; charset=utf-8"
        return web.Response(body=self._metrics().encode(), headers={"Content-Type": media_type})
