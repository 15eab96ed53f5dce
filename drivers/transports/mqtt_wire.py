"""Moves MQTT packets over a socket, many in each call to the system."""

import asyncio
import ssl
from collections.abc import Callable
from typing import Any

from drivers.transports.mqtt_packets import read_sized

# At most, in a turn of the event loop. A broker takes only about 20 messages ahead of its answers,
# so a longer read would make beats faster than they can leave.
READ_BYTES, WRITE_BYTES = 4096, 65_536
_NOT_NOW = (BlockingIOError, ssl.SSLWantReadError, ssl.SSLWantWriteError)


class Wire:
    """The socket does not block. It may be under TLS, or be paho's wrapper for WebSockets."""

    def __init__(self, sock: Any, on_readable: Callable[[], None]) -> None:
        """`on_readable` should call `read`."""
        self.is_open = True
        # Whether the last read stopped at its limit.
        self.more_waiting = False
        # What the other end said by TLS, if that is why the link is no longer open.
        self.tls_alert = ""
        self._sock, self._descriptor = sock, sock.fileno()
        self._on_readable = on_readable
        self._loop = asyncio.get_running_loop()
        self._unread, self._unsent = bytearray(), bytearray()
        self._listening = self._blocked = False
        self.listen()

    def listen(self) -> None:
        if self.is_open:
            self._listening = True
            self._loop.add_reader(self._descriptor, self._on_readable)

    def pause(self, seconds: float) -> None:
        if self._listening:
            self._listening = False
            self._loop.remove_reader(self._descriptor)
            self._loop.call_later(seconds, self.listen)

    def close(self) -> None:
        """Call it before the socket is closed, since its descriptor may be given out again."""
        if self.is_open:
            self.is_open = self._listening = False
            self._loop.remove_reader(self._descriptor)
            self._loop.remove_writer(self._descriptor)

    def read(self) -> list[tuple[int, bytes]]:
        """The first byte and the body of each whole packet. Raises `ValueError` on junk."""
        limit = len(self._unread) + READ_BYTES
        self.more_waiting = True
        # Bytes that TLS has already decrypted would not wake the loop again.
        while self.is_open and (
            (self.more_waiting and len(self._unread) < limit) or self._decrypted
        ):
            self.more_waiting = self._receive()
        unread, packets, at = self._unread, [], 0
        while at < len(unread):
            try:
                start, end = read_sized(unread, at + 1)
            except IndexError:
                break
            if end > len(unread):
                break
            packets.append((unread[at], bytes(unread[start:end])))
            at = end
        del unread[:at]
        return packets

    def write(self, packet: bytes) -> None:
        """It goes out with the others of this turn of the event loop."""
        if not self._unsent:
            self._loop.call_soon(self.flush)
        self._unsent += packet

    def flush(self) -> None:
        if not (self.is_open and self._unsent):
            return
        try:
            del self._unsent[: self._sock.send(self._unsent[:WRITE_BYTES])]
        except _NOT_NOW:
            pass
        except OSError as error:
            # The reason may wait to be read: TLS 1.3 rejects a certificate after the handshake.
            self.tls_alert = tls_alert(error)
            while self._receive():
                pass
            self.close()
            self._loop.call_soon(self._on_readable)
            return
        if self._blocked != bool(self._unsent):
            self._blocked = not self._blocked
            if self._blocked:
                self._loop.add_writer(self._descriptor, self.flush)
            else:
                self._loop.remove_writer(self._descriptor)

    @property
    def _decrypted(self) -> bool:
        return hasattr(self._sock, "pending") and self._sock.pending() > 0

    def _receive(self) -> bool:
        """Whether anything came."""
        try:
            data = self._sock.recv(READ_BYTES)
        except _NOT_NOW:
            return False
        except OSError as error:
            data, self.tls_alert = b"", self.tls_alert or tls_alert(error)
        self._unread += data
        if not data:
            self.close()
        return bool(data)


def tls_alert(error: BaseException | None) -> str:
    """OpenSSL's name for the alert that the other end sent, if that is what this error is."""
    reason = getattr(error, "reason", None) if isinstance(error, ssl.SSLError) else None
    return reason if reason and "ALERT" in reason else ""
