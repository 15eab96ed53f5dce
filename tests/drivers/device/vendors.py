"""Packets and boards written from the vendors' layouts. Nothing here uses our emulated firmware."""

import asyncio
import contextlib
import re
import struct

import numpy as np

from drivers.synthetic import synthesize


def ecg(fs, seconds=6, **options):
    return synthesize(seconds, fs, wander_mv=0.1, **options).samples


def counts(mv, mv_per_count):
    return np.rint(mv / mv_per_count).astype(int).tolist()


def protocentral(payload, kind=2, footer=b"\x00\x0b"):
    return b"\x0a\xfa" + struct.pack("<HB", len(payload), kind) + payload + footer


CYTON_MV = 2.235174e-5


def cyton(number, channels, footer=0xC0):
    fields = b"".join(count.to_bytes(3, "big", signed=True) for count in channels)
    return bytes([0xA0, number % 256]) + fields.ljust(24, b"\0") + bytes(6) + bytes([footer])


def cyton_with_daisy(board, daisy):
    """From a row of counts for each 8 ms. The first packet is not valid."""
    sent = [cyton(0, [0x123456] * 8)]
    for n, (lower, upper) in enumerate(zip(board, daisy, strict=True)):
        sent += cyton(2 * n + 1, lower), cyton(2 * n + 2, upper)
    return sent


BITALINO_MV = 0.0029296875


def bitalino(number, value, digital=0):
    frame = bytearray([(value & 0x3F) << 2, digital << 4 | value >> 6, number % 16 << 4])
    register = 0
    for bit in f"{int.from_bytes(frame):024b}":
        register <<= 1
        if register & 0x10:
            register ^= 3
        register ^= int(bit)
    frame[2] |= register & 0x0F
    return bytes(frame)


def movesense(mv, fs, *, microvolts=False, reference=100, first_ms=5000):
    code, values = ("h", counts(mv, 0.001)) if microvolts else ("i", counts(mv, 0.000381469726563))
    return [
        struct.pack(
            f"<BBI16{code}", 2, reference, int(first_ms + at * 1000 / fs) % 2**32, *values[at:][:16]
        )
        for at in range(0, len(values) - 15, 16)
    ]


class Board:
    """Sends `packets()` at about four times their rate while it is `streaming`."""

    streaming = False

    def __init__(self):
        self.heard = b""

    @contextlib.asynccontextmanager
    async def plugged_in(self):
        async with await asyncio.start_server(self._serve, "127.0.0.1", 0) as server:
            yield f"socket://127.0.0.1:{server.sockets[0].getsockname()[1]}"

    async def _serve(self, reader, writer):
        sending = asyncio.create_task(self._send(writer))
        with contextlib.closing(writer), contextlib.suppress(OSError):
            while byte := await reader.read(1):
                self.heard += byte
                writer.write(self.obey(byte) or b"")
        sending.cancel()

    def start(self):
        self.streaming, self._waiting = True, self.packets()

    async def _send(self, writer):
        while not writer.is_closing():
            if self.streaming:
                writer.write(b"".join(self._waiting[: self.burst]))
                del self._waiting[: self.burst]
            await asyncio.sleep(0.02)


class Cyton(Board):
    """Channel 1 shows the ECG. With `pair`, only once it is freed from SRB2."""

    burst = 20

    def __init__(self, *, daisy, pair=False):
        super().__init__()
        self.fitted = self.daisy = daisy
        self.pair, self.freed = pair, False

    def packets(self):
        shown = ecg(125 if self.daisy else 250, 30) * (self.freed or not self.pair)
        rows = [[count] for count in counts(shown + 12, CYTON_MV)]
        if self.daisy:
            return cyton_with_daisy(rows, [[count] for count in counts(-shown, CYTON_MV)])
        return [cyton(n, row) for n, row in enumerate(rows)]

    def obey(self, byte):
        if re.search(rb"x\d{0,7}$", self.heard):
            return None
        if byte == b"X":
            self.freed = self.heard.endswith(b"x1060100X")
            return b"Success: Channel set for 1$$$"
        if byte == b"v":
            self.streaming, self.freed, self.daisy = False, False, self.fitted
            module = b"On Daisy ADS1299 Device ID: 0x3E\n" * self.fitted
            return b"OpenBCI V3 8-16 channel\n" + module + b"Firmware: v3.1.2\n$$$"
        if byte == b"c":
            self.daisy = False
            return b"daisy removed$$$"
        if byte == b"b":
            self.start()
        self.streaming &= byte != b"s"
        return None


class Bitalino(Board):
    """The ECG sensor is on A2. Firmware before 4.2 does not stop at FF."""

    burst = 80

    def __init__(self, version):
        super().__init__()
        self.version, self.fs, self.mask = version, 100, 1

    def packets(self):
        values = counts(ecg(self.fs, 10) * (self.mask == 2), BITALINO_MV)
        return [bitalino(n, 512 + value, digital=0b1100) for n, value in enumerate(values)]

    def obey(self, byte):
        [command] = byte
        if self.streaming:
            self.streaming = not (command == 0 or (command == 0xFF and self.version >= 4.2))
        elif command == 7:
            return f"BITalino_v{self.version}\n".encode()
        elif command & 0x3F == 3:
            self.fs = 10 ** (command >> 6)
        elif command & 3 == 1:
            self.mask = command >> 2
            self.start()
        return None
