"""One viewer's WebSocket.

Each frame is followed by a ping, and only a few may be unanswered. Without that, socket buffers
would hold minutes of old frames, which a slow viewer would take for live ones.
"""

import asyncio
import json
from contextlib import suppress

from aiohttp import WSCloseCode, WSMsgType, web

from stream.outputs.web.board import Frame, Viewer

FRAME_EVERY_S = 0.05
UNANSWERED_FRAMES = 8
GIVE_UP_AFTER_S = 30.0
MAX_TILES = 200
MAX_MESSAGE_BYTES = 32768


class Channel:
    def __init__(self, viewer: Viewer, stopping: asyncio.Event) -> None:
        self._viewer = viewer
        self._stopping = stopping
        self._socket = web.WebSocketResponse(
            timeout=1.0, autoping=False, compress=False, max_msg_size=MAX_MESSAGE_BYTES
        )
        self._sent = self._answered = 0

    async def serve(self, request: web.Request) -> web.WebSocketResponse:
        try:
            await self._socket.prepare(request)
        except ConnectionError:
            raise web.HTTPBadRequest from None
        sender = asyncio.create_task(self._send_frames(request))
        try:
            with suppress(ConnectionError):
                await self._listen()
        finally:
            sender.cancel()
        return self._socket

    async def _listen(self) -> None:
        async for message in self._socket:
            if message.type is WSMsgType.PING:
                await self._socket.pong(message.data)
            elif message.type is WSMsgType.PONG:
                self._answered = int.from_bytes(message.data)
            elif message.type is not WSMsgType.ERROR:
                try:
                    wish = json.loads(message.data)
                    self._viewer.show(wish["focus"], list(wish["tiles"])[:MAX_TILES])
                except (ValueError, TypeError, KeyError, RecursionError):
                    await self._socket.close(
                        code=WSCloseCode.UNSUPPORTED_DATA, message=b"expected focus and tiles"
                    )

    async def _send_frames(self, request: web.Request) -> None:
        try:
            while not self._stopping.is_set():
                async with asyncio.timeout(GIVE_UP_AFTER_S):
                    await self._send(self._viewer.frame())
                    await asyncio.sleep(FRAME_EVERY_S)
                    while self._is_behind() and not self._stopping.is_set():  # noqa: ASYNC110
                        await asyncio.sleep(FRAME_EVERY_S)
            await self._send(self._viewer.frame(last=True))
            # Closing under a viewer that lags could cost it the news that the streams have ended.
            while self._answered < self._sent:  # noqa: ASYNC110
                await asyncio.sleep(FRAME_EVERY_S)
            await self._socket.close(code=WSCloseCode.GOING_AWAY)
        except (TimeoutError, ConnectionError):
            if request.transport:
                request.transport.abort()

    def _is_behind(self) -> bool:
        return self._sent - self._answered >= UNANSWERED_FRAMES

    async def _send(self, frame: Frame) -> None:
        if frame:
            self._sent += 1
            await self._socket.send_str(json.dumps(frame, separators=(",", ":")))
            await self._socket.ping(self._sent.to_bytes(8))
