"""Whole messages over a byte stream, framed by SLIP (RFC 1055).

A protocol made for BLE notifications thus also runs over a serial port or a socket.
"""

from collections import deque

from drivers.transports.base import Transport

END, ESCAPE = b"\xc0", b"\xdb"
ESCAPED_END, ESCAPED_ESCAPE = b"\xdb\xdc", b"\xdb\xdd"
MAX_MESSAGE = 2048


def frame(message: bytes) -> bytes:
    return END + message.replace(ESCAPE, ESCAPED_ESCAPE).replace(END, ESCAPED_END) + END


class Unframer:
    _rest = b""

    def feed(self, data: bytes) -> list[bytes]:
        *framed, self._rest = (self._rest + data).split(END)
        if len(self._rest) > MAX_MESSAGE:
            # Not SLIP. Passing it on lets the caller say what it is.
            framed.append(self._rest)
            self._rest = b""
        return [
            message.replace(ESCAPED_END, END).replace(ESCAPED_ESCAPE, ESCAPE)
            for message in framed
            if message
        ]


class SlipTransport(Transport):
    def __init__(self, link: Transport) -> None:
        self._link = link
        self._unframer = Unframer()
        self._messages: deque[bytes] = deque()

    async def open(self) -> None:
        self._unframer = Unframer()
        await self._link.open()

    async def read(self) -> bytes:
        while not self._messages:
            if not (data := await self._link.read()):
                return b""
            self._messages += self._unframer.feed(data)
        return self._messages.popleft()

    async def write(self, data: bytes) -> None:
        await self._link.write(frame(data))

    async def close(self) -> None:
        await self._link.close()
