"""A source that connects to its device, starts it, and keeps it streaming."""

import asyncio
import contextlib
import logging
from itertools import cycle

from drivers.device.packets import POLL_S, PacketSource
from drivers.errors import EcgError
from drivers.protocols import advertised_protocol
from drivers.source import SignalInfo
from drivers.transports.base import MissingServiceError, PairingError, Transport
from drivers.transports.choose import make_transport

log = logging.getLogger(__name__)

FIRST_RETRY_S = 0.25
LAST_RETRY_S = 4.0
# A silent device may have restarted and be waiting for its handshake. Later, reopen the link.
RESTART_AFTER_S = 2.0
REOPEN_AFTER_S = 15.0
JUNK_TIMEOUT_PER_BAUD_S = 3.0
# With this much waiting for the reader, further bytes are left in the system's buffers.
MAX_BACKLOG_S = 60.0


class DeviceSource(PacketSource):
    """A `Source` on a serial port, a pyserial URL or `ble://NAME_OR_ADDRESS`."""

    def __init__(
        self,
        address: str,
        *,
        protocol: str = "auto",
        baud: int | None = None,
        fs: float | None = None,
        lead: str | int | None = None,
        units: str | None = None,
    ) -> None:
        super().__init__(protocol=protocol, fs=fs, lead=lead, units=units, name=address)
        self._bauds = (baud,) if baud else self._reading.protocol.bauds
        self._transport = self._make_transport()
        self._task: asyncio.Task[None] | None = None
        self._connected = False
        self._failure = ""

    async def open(self) -> SignalInfo:
        try:
            await self._connect_first()
            self._task = asyncio.create_task(self._stay_connected())
            junk_timeout_s = JUNK_TIMEOUT_PER_BAUD_S * len(self._bauds)
            return await self._identify(need_samples=True, junk_timeout_s=junk_timeout_s)
        except BaseException:
            await self.close()
            raise

    async def close(self) -> None:
        await super().close()
        task, self._task = self._task, None
        if task:
            task.cancel()
            await asyncio.wait([task])
        if self._connected and (stop := self._reading.decoder.stop_command):
            with contextlib.suppress(OSError, PairingError):
                await asyncio.wait_for(self._transport.write(stop), 2)
        await self._disconnect()

    def _make_transport(self) -> Transport:
        return make_transport(self._name, self._bauds[0], self._reading.protocol.gatt)

    @property
    def _waits_for_the_user(self) -> bool:
        return self._transport.pairing

    def _give_up(self) -> None:
        raise EcgError(self._why_no_samples())

    def _why_no_samples(self) -> str:
        if self._failure and not self._reading.unread:
            return (
                f"{self._name} sent nothing before {self._failure}. "
                "Check that nothing else is connected to it."
            )
        return super()._why_no_samples()

    async def _connect_first(self) -> None:
        try:
            await self._connect()
        except MissingServiceError as error:
            offered = advertised_protocol("", error.services)
            if not offered:
                raise EcgError(
                    f"{self._name} offers no BLE service that is known to carry an ECG. "
                    "A Polar H10 or a Movesense needs newer firmware for it."
                ) from None
            if self._reading.protocol_name != "auto":
                raise EcgError(f"{error} Use --protocol {offered}.") from None
            self._reading.use_protocol(offered)
            self._transport = self._make_transport()
            await self._connect()

    async def _connect(self) -> None:
        await self._transport.open()
        self._connected = True

    async def _disconnect(self) -> None:
        self._connected = False
        await self._transport.close()

    async def _stay_connected(self) -> None:
        retry_s, reported = FIRST_RETRY_S, False
        while True:
            packets = self.link.packets
            self._failure = await self._stream()
            await self._disconnect()
            self._interrupt()
            if self.link.packets > packets:
                retry_s, reported = FIRST_RETRY_S, False
            if self._timeline and not reported:
                log.warning("Lost %s: %s. Reconnecting.", self._name, self._failure)
                reported = True
            self.link.state = "reconnecting"
            while not self._connected:
                await asyncio.sleep(retry_s)
                retry_s = min(2 * retry_s, LAST_RETRY_S)
                with contextlib.suppress(EcgError):
                    await self._connect()
            self._reading.decoder.reset()

    async def _stream(self) -> str:
        """Read until the link fails, and return why it did."""
        tasks = [asyncio.create_task(job) for job in (self._read(), self._supervise())]
        try:
            done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            return done.pop().result()
        except PairingError as error:
            self._reading.decoder.complaint = str(error)
            return str(error).rstrip(".")
        except OSError as error:
            return f"the link failed ({error.strerror or error})"
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)

    @property
    def _backed_up(self) -> bool:
        return self._timeline is not None and self._timeline.queued_s > MAX_BACKLOG_S

    async def _read(self) -> str:
        while data := await self._transport.read():
            was_lost = self.link.state == "reconnecting"
            self.feed(data)
            if was_lost and self.link.state == "connected":
                self.link.reconnects += 1
                log.info("%s is back.", self._name)
            while self._backed_up:  # noqa: ASYNC110 (rare, and cheaper than an event for each block)
                await asyncio.sleep(0.005)
        return "it was unplugged or closed"

    async def _supervise(self) -> str:
        while await self._start_stream():
            packets = -1
            while packets != self.link.packets or self._backed_up:
                packets = self.link.packets
                await asyncio.sleep(RESTART_AFTER_S)
        return f"no samples for {REOPEN_AFTER_S:g} s"

    async def _start_stream(self) -> bool:
        """Repeat the handshake, at each baud rate in turn, until samples come or time is up."""
        packets, waited_s = self.link.packets, 0.0
        bauds = cycle(self._bauds[1:] + self._bauds[:1])
        junk_attempts = 0
        while waited_s < REOPEN_AFTER_S:
            decoder = self._reading.decoder
            asked, unread, understood = False, self._reading.unread, decoder.packets
            for command, wait_s in decoder.handshake():
                decoder.answered = False
                if command:
                    asked = True
                    await self._transport.write(command)
                for _ in range(round(wait_s / POLL_S)):
                    await asyncio.sleep(POLL_S)
                    waited_s += POLL_S
                    if self.link.packets > packets:
                        return True
                    if decoder.answered:
                        break
            # A device that streams by itself may be booting: only steady junk condemns the rate.
            junk_attempts = junk_attempts + 1 if self._reading.unread is not unread else 0
            if decoder.packets > understood:
                junk_attempts = 0
            elif not packets and (asked or junk_attempts == 2):
                self._transport.set_baud(next(bauds))
                junk_attempts = 0
        return False
