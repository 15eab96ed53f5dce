"""The output that serves the live page, the health route and the metrics."""

import asyncio
import errno
import logging
import socket
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from aiohttp import web
from aiohttp.http_exceptions import HttpProcessingError

from drivers.errors import EcgError, UsageError
from drivers.source import Block, Samples
from stream.beats.records import Event
from stream.outputs.base import Output, Stream
from stream.outputs.web.board import Board
from stream.outputs.web.channel import Channel
from stream.outputs.web.gate import Gate

log = logging.getLogger(__name__)
# A malformed request is its sender's fault, and aiohttp would log it, token and all.
log.addFilter(
    lambda line: not (line.exc_info and isinstance(line.exc_info[1], HttpProcessingError))
)

MAX_VIEWERS = 64
NEXT_PORTS = 20

# Stated here because the registry of a Windows machine may map .js to text/plain.
MEDIA_TYPES = {
    ".html": "text/html",
    ".css": "text/css",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
}
HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
        "connect-src 'self'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'; "
        "require-trusted-types-for 'script'"
    ),
    "Cache-Control": "no-store",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
}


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
    ) -> None:
        if not 0 <= port <= 65535:
            raise UsageError(f"{port} is not a port for the live page. Give one from 0 to 65535.")
        self.url = ""
        self._host, self._port, self._any_port = host.strip("[]"), port, any_port
        self._token, self._metrics, self._health = token, metrics, health
        self._board = Board()
        self._stopping = asyncio.Event()
        self._runner: web.AppRunner | None = None
        self._files = {
            path.name: (path.read_bytes(), MEDIA_TYPES[path.suffix])
            for path in Path(__file__).with_name("static").iterdir()
            if path.suffix in MEDIA_TYPES
        }

    @property
    def dropped(self) -> int:  # type: ignore[override]
        return self._board.dropped

    async def start(self) -> None:
        listener = self._listen()
        address, port = listener.getsockname()[:2]
        gate = Gate(self._host, address, port, self._token)
        app = web.Application(middlewares=[gate.check])
        app.on_response_prepare.append(_add_headers)
        app.router.add_get("/", self._serve_file)
        app.router.add_get("/static/{name}", self._serve_file)
        app.router.add_get("/ws", self._serve_viewer)
        app.router.add_get("/health", self._serve_health)
        app.router.add_get("/metrics", self._serve_metrics)
        # No access log: addresses may hold the token.
        self._runner = web.AppRunner(app, access_log=None, logger=log, shutdown_timeout=1.0)
        await self._runner.setup()
        await web.SockSite(self._runner, listener).start()
        self.url = gate.url

    def open_stream(self, stream: Stream) -> None:
        self._board.open(stream)

    def raw(self, stream: Stream, start: int, block: Block) -> None:
        bed = self._board.beds[stream.name]
        bed.heard_at = time.monotonic()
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
        if runner := self._runner:
            self._runner = None
            await runner.cleanup()

    def _listen(self) -> socket.socket:
        family = socket.AF_INET6 if ":" in self._host else socket.AF_INET
        last = min(self._port + NEXT_PORTS, 65535) if self._any_port else self._port
        for port in range(self._port, last + 1):
            try:
                listener = socket.create_server((self._host, port), family=family)
            except (OSError, TypeError) as error:
                if getattr(error, "errno", None) == errno.EADDRINUSE:
                    continue
                raise EcgError(
                    f"The live page cannot listen on {self._host}, port {port}: {error}. "
                    "Give an address of this machine, and a port above 1023."
                ) from error
            if port != self._port:
                log.info("Port %d is taken, so the live page uses %d.", self._port, port)
            return listener
        raise EcgError(
            f"Port {self._port} on {self._host} is in use. "
            "Stop the program that holds it, or give the live page another port."
        )

    async def _serve_file(self, request: web.Request) -> web.Response:
        name = request.match_info.get("name", "index.html")
        if name not in self._files:
            raise web.HTTPNotFound
        body, media_type = self._files[name]
        return web.Response(body=body, content_type=media_type, charset="utf-8")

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


async def _add_headers(request: web.Request, response: web.StreamResponse) -> None:
    response.headers.update(HEADERS)
