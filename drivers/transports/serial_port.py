"""A serial port or a pyserial URL.

The event loop watches a POSIX port itself, so that hundreds cost no threads. Windows ports and
pyserial's URL handlers have no descriptor to watch, and are read by a thread each.
"""

import asyncio
import contextlib
import errno
import os
import stat
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import serial
from serial.tools import list_ports

from drivers.errors import EcgError, UsageError
from drivers.transports.base import READ_SIZE, Transport, read_some

THREAD_TIMEOUT_S = 0.1


class SerialTransport(Transport):
    def __init__(self, address: str, baud: int) -> None:
        self._address = address
        self._baud = baud
        self._port: serial.Serial | None = None
        self._reader: asyncio.StreamReader | None = None
        self._watcher: asyncio.BaseTransport | None = None
        self._thread: ThreadPoolExecutor | None = None

    async def open(self) -> None:
        self._port = port = await asyncio.to_thread(open_port, self._address, self._baud)
        if os.name != "posix" or "://" in self._address:
            self._thread = ThreadPoolExecutor(1, "serial")
            return
        self._reader = reader = asyncio.StreamReader()
        self._watcher, _ = await asyncio.get_running_loop().connect_read_pipe(
            lambda: asyncio.StreamReaderProtocol(reader), port
        )

    async def read(self) -> bytes:
        while self._thread and self._port:
            loop = asyncio.get_running_loop()
            if data := await loop.run_in_executor(self._thread, _read_waiting, self._port):
                return data
        return await read_some(self._reader)

    async def write(self, data: bytes) -> None:
        if self._port and self._watcher:
            # Commands are a few bytes. pyserial's write fails on descriptors above 1023.
            os.write(self._port.fileno(), data)
        elif self._port:
            await asyncio.to_thread(self._port.write, data)

    def set_baud(self, baud: int) -> None:
        if self._port and baud != self._baud:
            # An adapter that lacks this rate stays at the last one.
            with contextlib.suppress(Exception):
                self._port.baudrate = baud
                self._baud = baud

    async def close(self) -> None:
        port, watcher, thread = self._port, self._watcher, self._thread
        self._port = self._reader = self._watcher = self._thread = None
        if watcher:
            # It closes the port on the loop's next turn.
            watcher.close()
            await asyncio.sleep(0)
        elif port:
            with contextlib.suppress(OSError):
                await asyncio.get_running_loop().run_in_executor(thread, port.close)
        if thread:
            thread.shutdown(wait=False)


def _read_waiting(port: serial.Serial) -> bytes:
    first = port.read(1)
    return first + port.read(min(port.in_waiting, READ_SIZE)) if first else b""


def open_port(address: str, baud: int) -> serial.Serial:
    if _is_someones_terminal(address):
        raise EcgError(f"{address} is a terminal in use, not a device. Check the port's name.")
    try:
        return serial.serial_for_url(address, baud, timeout=THREAD_TIMEOUT_S, exclusive=True)
    except (ValueError, OverflowError) as error:
        raise UsageError(
            f"Cannot open {address} at {baud} baud: {error}. "
            "A source is a port, socket://HOST:PORT, another pyserial URL or ble://NAME."
        ) from None
    # Besides OSError, a port that vanishes while it is set up raises termios.error.
    except Exception as error:
        raise EcgError(_explain(address, error)) from None


def _explain(address: str, error: Exception) -> str:
    code, text = getattr(error, "errno", None), str(error)
    # On Windows the cause is only in the text, and a port in use is "access denied".
    if code in (errno.ENOENT, errno.ENXIO, errno.ENODEV) or "FileNotFoundError" in text:
        ports = ", ".join(sorted(port.device for port in list_ports.comports())) or "none"
        return (
            f"There is no port {address}. Plug the device in, or pick another. Ports here: {ports}."
        )
    if code in (errno.EBUSY, errno.EAGAIN) or "PermissionError" in text:
        return (
            f"{address} is busy. Close the program that has it open, "
            "such as a serial monitor or another ecg-stream."
        )
    if code in (errno.EACCES, errno.EPERM):
        return f"You lack permission to open {address}. {_how_to_get_access(address)}"
    if os.path.isfile(address):
        return f"{address} is a file, not a port. Play a recording with: ecg-stream replay FILE"
    cause = os.strerror(code) if isinstance(code, int) else text
    return (
        f"Cannot open {address} as a serial port ({cause}). `ecg-stream devices` lists the ports."
    )


def _how_to_get_access(address: str) -> str:
    with contextlib.suppress(OSError, KeyError):
        path = Path(address)
        if path.stat().st_mode & stat.S_IRGRP and (group := path.group()) != "root":
            return f"Run `sudo usermod -aG {group} $USER`, then log in again."
    return "Give your user read and write access to it; on Linux, join the dialout group."


def _is_someones_terminal(address: str) -> bool:
    """When an emulator ends, Linux gives its port's name to the next terminal window."""
    if not os.path.realpath(address).startswith("/dev/pts/"):
        return False
    try:
        device = os.stat(address).st_rdev
    except OSError:
        return False
    for status in Path("/proc").glob("[0-9]*/stat"):
        with contextlib.suppress(OSError, IndexError):
            # The fifth field after the command is the process's controlling terminal.
            if int(status.read_bytes().rpartition(b")")[2].split()[4]) == device:
                return True
    return False
