"""What the live page and the review page share: the port, the gate, the headers and the files."""

import errno
import json
import logging
import socket
from collections.abc import Awaitable, Callable, Iterable
from pathlib import Path
from typing import Any

from aiohttp import web
from aiohttp.http_exceptions import HttpProcessingError

from drivers.errors import EcgError, UsageError
from stream.outputs.web.gate import Gate

log = logging.getLogger(__name__)
# A malformed request is its sender's fault, and aiohttp would log it, token and all.
log.addFilter(
    lambda line: not (line.exc_info and isinstance(line.exc_info[1], HttpProcessingError))
)

NEXT_PORTS = 20
MAX_REQUEST_BYTES = 32768
STATIC = Path(__file__).with_name("static")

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


class Site:
    """With `any_port`, a taken port gives way to the next free one.

    The files of `folders` are served beside the live page's, and in place of any of the same name.
    """

    def __init__(
        self,
        title: str,
        host: str,
        port: int,
        *,
        token: str | None,
        any_port: bool,
        folders: Iterable[Path] = (),
    ) -> None:
        if not 0 <= port <= 65535:
            raise UsageError(f"{port} is not a port for the {title}. Give one from 0 to 65535.")
        self._title, self._token = title, token
        self._host, self._port, self._any_port = host.strip("[]"), port, any_port
        self._runner: web.AppRunner | None = None
        self._files = {
            path.name: (path.read_bytes(), MEDIA_TYPES[path.suffix])
            for folder in (STATIC, *folders)
            for path in folder.iterdir()
            if path.suffix in MEDIA_TYPES
        }

    async def start(self, routes: Iterable[web.RouteDef]) -> str:
        """Return the address to open."""
        listener = self._listen()
        address, port = listener.getsockname()[:2]
        gate = Gate(self._host, address, port, self._token)
        app = web.Application(middlewares=[gate.check, _explain], client_max_size=MAX_REQUEST_BYTES)
        app.on_response_prepare.append(_add_headers)
        app.router.add_get("/", self._serve_file)
        app.router.add_get("/static/{name}", self._serve_file)
        app.router.add_routes(routes)
        # No access log: addresses may hold the token.
        self._runner = web.AppRunner(app, access_log=None, logger=log, shutdown_timeout=1.0)
        await self._runner.setup()
        await web.SockSite(self._runner, listener).start()
        return gate.url

    async def close(self) -> None:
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
                    f"The {self._title} cannot listen on {self._host}, port {port}: {error}. "
                    "Give an address of this machine, and a port above 1023."
                ) from error
            if port != self._port:
                log.info("Port %d is taken, so the %s uses %d.", self._port, self._title, port)
            return listener
        raise EcgError(
            f"Port {self._port} on {self._host} is in use. "
            f"Stop the program that holds it, or give the {self._title} another port."
        )

    async def _serve_file(self, request: web.Request) -> web.Response:
        name = request.match_info.get("name", "index.html")
        if name not in self._files:
            raise web.HTTPNotFound
        body, media_type = self._files[name]
        return web.Response(body=body, content_type=media_type, charset="utf-8")


async def posted(request: web.Request) -> dict[str, Any]:
    """The JSON object in a request. No form on another site can send that media type."""
    if request.content_type != "application/json":
        raise web.HTTPUnsupportedMediaType(text="Send JSON, as application/json.")
    try:
        fields = json.loads(await request.read())
    except (ValueError, RecursionError):
        fields = None
    if not isinstance(fields, dict):
        raise UsageError("Send one JSON object.")
    return fields


def whole(fields: Any, name: str) -> int:
    """A whole number from a query or a posted object."""
    text = str(fields.get(name))
    if not (text.isascii() and text.isdigit() and len(text) < 16):
        raise UsageError(f"{name} must be a whole number, zero or more.")
    return int(text)


@web.middleware
async def _explain(
    request: web.Request, handler: Callable[[web.Request], Awaitable[web.StreamResponse]]
) -> web.StreamResponse:
    try:
        return await handler(request)
    except EcgError as error:
        status = 400 if isinstance(error, UsageError) else 409
        return web.Response(
            status=status,
            body=str(error).encode(errors="replace"),
            charset="utf-8",
            content_type="text/plain",
        )


async def _add_headers(request: web.Request, response: web.StreamResponse) -> None:
    for name, value in HEADERS.items():
        response.headers.setdefault(name, value)
