"""A proxy on loopback that gives a real broker, or a device, the faults of other ones."""

import asyncio
from contextlib import suppress
from functools import partial

from scripts.rig.processes import HOST

CONNECT, PUBLISH, SUBSCRIBE = 1, 3, 8
UNSUPPORTED_VERSION = b"\x20\x02\x00\x01"


class Proxy:
    """`rule(kind, body)` sees each MQTT packet of a client, and may say "hang up" or "swallow".

    An `old` one refuses MQTT 5. A `raw` one passes on any bytes.
    """

    def __init__(self, target, *, old=False, rule=None, tls=None, raw=False):
        self.rule = rule or (lambda kind, body: None)
        self.connections = 0
        self.down = False
        self._target, self._old, self._tls = target, old, tls
        self._raw = raw
        self._writers = set()

    async def __aenter__(self):
        self._server = await asyncio.start_server(self._serve, HOST, 0, ssl=self._tls)
        self.port = self._server.sockets[0].getsockname()[1]
        self.url = f"mqtt://{HOST}:{self.port}"
        return self

    async def __aexit__(self, *_):
        self._server.close()
        self.cut()

    def cut(self):
        for writer in self._writers:
            writer.transport.abort()

    async def _serve(self, reader, writer):
        self.connections += 1
        writers, tasks = {writer}, []
        with suppress(OSError, asyncio.CancelledError):
            if not self.down:
                far_reader, far_writer = await asyncio.open_connection(HOST, self._target)
                writers.add(far_writer)
                self._writers |= writers
                up = self._copy if self._raw else partial(self._judge, back=writer)
                jobs = (up(reader, far_writer), self._copy(far_reader, writer))
                tasks = [asyncio.create_task(job) for job in jobs]
                await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        self._writers -= writers
        for task in tasks:
            task.cancel()
        for one in writers:
            one.close()

    async def _copy(self, reader, writer):
        with suppress(OSError):
            while data := await reader.read(65536):
                writer.write(data)

    async def _judge(self, reader, writer, back):
        with suppress(OSError, asyncio.IncompleteReadError):
            while True:
                head = await reader.readexactly(2)
                while head[-1] & 128:
                    head += await reader.readexactly(1)
                size = sum((byte & 127) << 7 * place for place, byte in enumerate(head[1:]))
                kind, body = head[0] >> 4, await reader.readexactly(size)
                if kind == CONNECT and self._old and body[6] == 5:
                    return back.write(UNSUPPORTED_VERSION)
                verdict = self.rule(kind, body)
                if verdict == "hang up":
                    return
                if verdict != "swallow":
                    writer.write(head + body)
