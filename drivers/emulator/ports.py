"""The device's end of a link: a pseudo-terminal or a TCP port, with one reader at a time."""

import asyncio
import contextlib
import os
import shutil
import struct
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

from drivers.errors import EcgError

if sys.platform != "win32":
    import fcntl
    import termios
    import tty

POLL_S = 0.01
# pyserial empties its input just after opening, so nothing is sent until that is over.
TCP_GRACE_S = 0.25
PTY_GRACE_S = 1.0
MAX_DRAIN_S = 10.0

OnCommand = Callable[[bytes], None]


class Port:
    address = ""
    # A reader has the port open, and is ready.
    connected = False
    # The link keeps the bounds of what is sent.
    carries_messages = False

    async def plug(self, on_command: OnCommand) -> None:
        """Appear, at the same address as before."""
        raise NotImplementedError

    async def send(self, data: bytes) -> None:
        """Wait while the reader's buffer is full. With no reader, the data is lost."""
        raise NotImplementedError

    async def drain(self) -> None:
        """Let the reader take what unplugging would destroy."""

    async def unplug(self) -> None:
        raise NotImplementedError

    async def close(self) -> None:
        await self.unplug()


class TcpPort(Port):
    def __init__(self, host: str, port: int) -> None:
        self._host, self._port = host, port
        self._server: asyncio.Server | None = None
        self._writer: asyncio.StreamWriter | None = None
        self._serving: asyncio.Task[None] | None = None

    async def plug(self, on_command: OnCommand) -> None:
        def accept(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
            self._serving = asyncio.create_task(self._serve(reader, writer, on_command))

        try:
            self._server = await asyncio.start_server(accept, self._host, self._port)
        except (OSError, UnicodeError) as error:
            cause = os.strerror(code) if (code := getattr(error, "errno", 0) or 0) > 0 else error
            raise EcgError(
                f"Cannot listen on {self._host}:{self._port} ({cause}). "
                "Choose another address; port 0 takes any free one."
            ) from None
        self._port = self._server.sockets[0].getsockname()[1]
        host = f"[{self._host}]" if ":" in self._host else self._host
        self.address = f"socket://{host}:{self._port}"

    async def _serve(
        self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter, on_command: OnCommand
    ) -> None:
        with contextlib.closing(writer), contextlib.suppress(OSError):
            if self._writer:
                # The last reader may have only just left.
                await asyncio.sleep(TCP_GRACE_S)
            if self._writer or not self._server:
                return
            self._writer = writer
            grace = asyncio.get_running_loop().call_later(TCP_GRACE_S, self._set_ready)
            try:
                while data := await reader.read(4096):
                    self._set_ready()
                    on_command(data)
            finally:
                grace.cancel()
                self._writer, self.connected = None, False

    def _set_ready(self) -> None:
        self.connected = True

    async def send(self, data: bytes) -> None:
        if self.connected and self._writer and not self._writer.is_closing():
            self._writer.write(data)
            with contextlib.suppress(OSError):
                await self._writer.drain()

    async def drain(self) -> None:
        if writer := self._writer:
            writer.close()
            with contextlib.suppress(OSError):
                await asyncio.wait_for(writer.wait_closed(), MAX_DRAIN_S)

    async def unplug(self) -> None:
        if self._server:
            self._server.close()
            self._server = None
        if self._writer:
            self._writer.transport.abort()
        if self._serving:
            await self._serving


class PtyPort(Port):
    """A new pseudo-terminal gets a new name, so one that will be replugged goes by a link."""

    def __init__(self, link: Path | None, *, keep_name: bool) -> None:
        self._link = link
        self._keep_name = keep_name
        self._own_folder: str | None = None
        self._master: int | None = None
        self._name = ""
        self._listening: asyncio.Task[None] | None = None

    async def plug(self, on_command: OnCommand) -> None:
        if self._keep_name and not self._link:
            self._own_folder = tempfile.mkdtemp(prefix="ecg-stream-")
            self._link = Path(self._own_folder, "tty")
        master, slave = os.openpty()
        self._master, self._name = master, os.ttyname(slave)
        tty.setraw(slave)
        os.close(slave)
        os.set_blocking(master, False)
        # In packet mode each read starts with a status byte, which tells of the reader's flush.
        fcntl.ioctl(master, termios.TIOCPKT, struct.pack("i", 1))
        self._listening = asyncio.create_task(self._listen(master, on_command))
        self.address = str(self._link or self._name)
        if self._link:
            self._make_link(self._link)

    def _make_link(self, link: Path) -> None:
        try:
            if link.is_symlink() and os.readlink(link).startswith(("/dev/pts/", "/dev/ttys")):
                # Left by an emulator that was killed.
                link.unlink()
            link.symlink_to(self._name)
        except OSError as error:
            raise EcgError(f"Cannot make {link} ({error.strerror}). Give another --link.") from None

    async def _listen(self, master: int, on_command: OnCommand) -> None:
        """Poll, since a master with no reader is always readable."""
        open_s = 0.0
        while True:
            try:
                data: bytes | None = os.read(master, 4096)
            except BlockingIOError:
                data = None
            except OSError:
                data = b""
            if data == b"":
                open_s, self.connected = 0.0, False
            elif data or open_s > PTY_GRACE_S:
                heard = bool(data and (len(data) > 1 or data[0] & termios.TIOCPKT_FLUSHREAD))
                self.connected |= heard or open_s > PTY_GRACE_S
                if data and len(data) > 1:
                    on_command(data[1:])
            poll_s = 5 * POLL_S if self.connected else POLL_S
            open_s += poll_s
            await asyncio.sleep(poll_s)

    async def send(self, data: bytes) -> None:
        rest = memoryview(data)
        while rest and self.connected and self._master is not None:
            try:
                rest = rest[os.write(self._master, rest) :]
            except BlockingIOError:
                await asyncio.sleep(POLL_S / 5)
            except OSError:
                return

    async def drain(self) -> None:
        empty_polls = 0
        for _ in range(round(MAX_DRAIN_S / POLL_S)):
            empty_polls = 0 if self._unread_bytes() else empty_polls + 1
            # The kernel hands bytes on in steps, so one empty look proves nothing.
            if empty_polls > 10 or not self.connected:
                return
            await asyncio.sleep(POLL_S)

    def _unread_bytes(self) -> int:
        with contextlib.suppress(OSError):
            slave = os.open(self._name, os.O_RDONLY | os.O_NOCTTY | os.O_NONBLOCK)
            try:
                return struct.unpack("i", fcntl.ioctl(slave, termios.FIONREAD, bytes(4)))[0]
            finally:
                os.close(slave)
        return 0

    async def unplug(self) -> None:
        self.connected = False
        if self._listening:
            self._listening.cancel()
        if self._master is not None:
            if self._link and self._link.is_symlink() and os.readlink(self._link) == self._name:
                self._link.unlink()
            os.close(self._master)
            self._master = None

    async def close(self) -> None:
        await self.unplug()
        if self._own_folder:
            shutil.rmtree(self._own_folder, ignore_errors=True)


def make_port(tcp: tuple[str, int] | None, link: Path | None, *, keep_name: bool) -> Port:
    """Windows has no pseudo-terminals, so there the default is a free TCP port."""
    if tcp or sys.platform == "win32":
        return TcpPort(*tcp or ("127.0.0.1", 0))
    return PtyPort(link, keep_name=keep_name)
