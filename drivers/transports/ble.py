"""A Bluetooth Low Energy device, through bleak.

Every characteristic of one service that notifies is read, and the one that can be written takes
the commands. Going by properties copes with firmware that swaps Nordic UART's RX and TX.
"""

import asyncio
import contextlib
import logging
import re
import sys
from collections.abc import Awaitable, Callable, Iterator
from functools import partial
from typing import NamedTuple

from bleak import BleakClient, BleakScanner
from bleak.backends.characteristic import BleakGATTCharacteristic
from bleak.backends.device import BLEDevice
from bleak.backends.scanner import AdvertisementData
from bleak.exc import BleakError

from drivers.errors import EcgError, UsageError
from drivers.protocols.base import Gatt
from drivers.transports.base import MissingServiceError, PairingError, Transport

log = logging.getLogger(__name__)

SCAN_S = 10.0
CONNECT_TIMEOUT_S = 20.0
PAIR_TIMEOUT_S = 60.0
# Minutes of signal. Notifications cannot be paused, so any more are lost, and show as a gap.
MAX_WAITING = 8192
_FAILURES = (BleakError, OSError, EOFError)
# Each system, and each version of bleak, has its own words for it.
_WANTS_PAIRING = re.compile(
    r"insufficient (authentication|encryption)|(authentication|encryption) is insufficient"
    r"|not paired",
    re.IGNORECASE,
)


class Advertiser(NamedTuple):
    name: str
    address: str
    rssi: int
    services: list[str]


def _in_words(error: BaseException) -> str:
    """An error that has a code beside its text would print as a tuple."""
    text = str(error)
    if text == str(error.args):
        text = " ".join(part for part in error.args if isinstance(part, str))
    return text.rstrip(".") or "no answer"


@contextlib.contextmanager
def _explaining_the_adapter() -> Iterator[None]:
    try:
        yield
    except _FAILURES as error:
        cause = error.args[0] if isinstance(error, BleakError) and error.args else ""
        advice = "Plug in an adapter or switch Bluetooth on"
        if sys.platform == "linux":
            if not cause or "DBus.Error" in str(cause):
                cause = "the BlueZ service is not running"
            advice += ", then run `sudo systemctl start bluetooth` and `bluetoothctl power on`"
        elif sys.platform == "darwin":
            advice += ", and allow this terminal to use it under Privacy & Security"
        cause = str(cause or error).rstrip(".")
        raise EcgError(f"No Bluetooth adapter is available: {cause}. {advice}.") from None


async def scan(seconds: float) -> list[Advertiser]:
    with _explaining_the_adapter():
        found = await BleakScanner.discover(seconds, return_adv=True)
    return [
        Advertiser(
            seen.local_name or device.name or "", device.address, seen.rssi, seen.service_uuids
        )
        for device, seen in found.values()
    ]


class BleTransport(Transport):
    def __init__(self, target: str, gatt: Gatt) -> None:
        if not target:
            raise UsageError("Name the sensor: ble://NAME or ble://ADDRESS.")
        self._target = target
        self._gatt = gatt
        # Once found, the address stands in for the name: another sensor may be another patient.
        self._address: str | None = None
        self._client: BleakClient | None = None
        self._commands: BleakGATTCharacteristic | None = None
        self._waiting: asyncio.Queue[bytes] = asyncio.Queue()

    def _is_target(self, device: BLEDevice, seen: AdvertisementData) -> bool:
        if self._address:
            return device.address == self._address
        wanted, name = self._target.casefold(), (seen.local_name or device.name or "").casefold()
        # "Polar H10" finds "Polar H10 1A2B3C4D", but "bed1" does not find "bed12".
        return wanted == device.address.casefold() or f" {wanted} " in f" {name} "

    async def open(self) -> None:
        with _explaining_the_adapter():
            device = await BleakScanner.find_device_by_filter(self._is_target, SCAN_S)
        if device is None:
            raise EcgError(
                f"No BLE sensor {self._target!r} was found. Wake it (a chest strap must be worn), "
                "and disconnect it from any phone. `ecg-stream devices` lists those nearby."
            )
        self._address = device.address
        self._waiting = asyncio.Queue()
        waiting = self._waiting
        self._client = BleakClient(
            device, lambda _: waiting.put_nowait(b""), timeout=CONNECT_TIMEOUT_S
        )
        try:
            await self._client.connect()
            await self._subscribe(self._client)
        except BaseException as error:
            await self.close()
            if not isinstance(error, _FAILURES):
                raise
            raise EcgError(
                f"Cannot connect to {self._target}: {_in_words(error)}. "
                "Move closer, or pair it in the system's Bluetooth settings."
            ) from None

    async def _subscribe(self, client: BleakClient) -> None:
        service = client.services.get_service(self._gatt.service)
        if service is None:
            raise MissingServiceError(
                f"{self._target} lacks the BLE service of this protocol ({self._gatt.service}).",
                [other.uuid for other in client.services],
            )
        writable = []
        for characteristic in service.characteristics:
            if {"notify", "indicate"} & set(characteristic.properties):
                subscribe = partial(client.start_notify, characteristic, self._on_notification)
                await self._pairing_if_asked(client, subscribe)
            if {"write", "write-without-response"} & set(characteristic.properties):
                writable.append(characteristic)
        named = [one for one in writable if one.uuid == self._gatt.commands]
        self._commands = (named or writable)[-1] if writable else None

    async def _pairing_if_asked(
        self, client: BleakClient, request: Callable[[], Awaitable[None]]
    ) -> None:
        try:
            return await request()
        except _FAILURES as error:
            if not _WANTS_PAIRING.search(str(error)):
                raise
        log.info("%s asks to be paired with. Accept, if the system asks you.", self._target)
        self.pairing = True
        try:
            async with asyncio.timeout(PAIR_TIMEOUT_S):
                # macOS has no call for it, and pairs by itself when the request is made.
                with contextlib.suppress(NotImplementedError):
                    await client.pair()
                await request()
        except _FAILURES as error:
            raise PairingError(
                f"The sensor must be paired with, and that failed ({_in_words(error)}). Remove it "
                "in the system's Bluetooth settings if it is listed there, and pair it again."
            ) from None
        finally:
            self.pairing = False

    def _on_notification(self, _: BleakGATTCharacteristic, data: bytearray) -> None:
        if data and self._waiting.qsize() < MAX_WAITING:
            self._waiting.put_nowait(bytes(data))

    async def read(self) -> bytes:
        return await self._waiting.get()

    async def write(self, data: bytes) -> None:
        if self._client and self._commands:
            try:
                confirmed = "write" in self._commands.properties
                write = partial(self._client.write_gatt_char, self._commands, data, confirmed)
                await self._pairing_if_asked(self._client, write)
            except _FAILURES as error:
                raise ConnectionError(_in_words(error)) from error

    async def close(self) -> None:
        client, self._client = self._client, None
        if client:
            with contextlib.suppress(*_FAILURES):
                await client.disconnect()
