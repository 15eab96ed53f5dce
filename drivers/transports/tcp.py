"""`socket://HOST:PORT`. pyserial's own handler would drop the first bytes, and block on closing."""

import asyncio
import socket
from urllib.parse import urlsplit

from drivers.errors import EcgError, UsageError
from drivers.transports.base import Transport, read_some

CONNECT_TIMEOUT_S = 5.0


class TcpTransport(Transport):
    def __init__(self, url: str) -> None:
        self._url = url
        try:
            parts = urlsplit(url)
            self._host, self._port = parts.hostname, parts.port
        except ValueError:
            self._host = self._port = None
        if not self._host or not self._port:
            raise UsageError(f"{url} is not an address. Write it as socket://HOST:PORT.")
        self._reader: asyncio.StreamReader | None = None
        self._writer: asyncio.StreamWriter | None = None

    async def open(self) -> None:
        try:
            async with asyncio.timeout(CONNECT_TIMEOUT_S):
                self._reader, self._writer = await asyncio.open_connection(self._host, self._port)
        except (socket.gaierror, UnicodeError):
            raise EcgError(f"The host in {self._url} is unknown. Check its name.") from None
        except OSError as error:
            refused = isinstance(error, ConnectionRefusedError)
            cause = "nothing listens there" if refused else error.strerror or "no answer"
            raise EcgError(
                f"Cannot connect to {self._url}: {cause}. "
                "Start the device or the emulator, and check the host and port."
            ) from None

    async def read(self) -> bytes:
        return await read_some(self._reader)

    async def write(self, data: bytes) -> None:
        if self._writer:
            self._writer.write(data)
            await self._writer.drain()

    async def close(self) -> None:
        if self._writer:
            self._writer.close()
        self._reader = self._writer = None
