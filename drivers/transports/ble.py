"""A Bluetooth Low Energy device, through bleak.

Every characteristic of one service that notifies is read, and the one that can be written takes
the commands. Going by properties copes with firmware that swaps Nordic UART's RX and TX.
"""

import asyncio
import contextlib
import sys
from collections.abc import Iterator
from typing import NamedTuple

from bleak import BleakClient, BleakScanner
from bleak.backends.characteristic import BleakGATTCharacteristic
from bleak.backends.device import BLEDevice
from bleak.backends.scanner import AdvertisementData
from bleak.exc import BleakError

from drivers.errors import EcgError, UsageError
from drivers.transports.base import MissingServiceError, Transport

SCAN_S = 10.0
CONNECT_TIMEOUT_S = 20.0
# Minutes of signal. Notifications cannot be paused, so any more are lost, and show as a gap.
MAX_WAITING = 8192
_FAILURES = (BleakError, OSError, EOFError)


class Advertiser(NamedTuple):
    name: str
    address: str
    rssi: int
    services: list[str]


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
    def __init__(self, target: str, service: str) -> None:
        if not target:
            raise UsageError("Name the sensor: ble://NAME or ble://ADDRESS.")
        self._target = target
        self._service = service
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
                f"Cannot connect to {self._target}: {str(error) or 'no answer'}. "
                "Move closer, or pair it in the system's Bluetooth settings."
            ) from None

    async def _subscribe(self, client: BleakClient) -> None:
        service = client.services.get_service(self._service)
        if service is None:
            raise MissingServiceError(
                f"{self._target} lacks the BLE service of this protocol ({self._service}).",
                [other.uuid for other in client.services],
            )
        for characteristic in service.characteristics:
            if {"notify", "indicate"} & set(characteristic.properties):
                await client.start_notify(characteristic, self._on_notification)
            if {"write", "write-without-response"} & set(characteristic.properties):
                self._commands = characteristic

    def _on_notification(self, _: BleakGATTCharacteristic, data: bytearray) -> None:
        if data and self._waiting.qsize() < MAX_WAITING:
            self._waiting.put_nowait(bytes(data))

    async def read(self) -> bytes:
        return await self._waiting.get()

    async def write(self, data: bytes) -> None:
        if self._client and self._commands:
            try:
                confirmed = "write" in self._commands.properties
                await self._client.write_gatt_char(self._commands, data, confirmed)
            except _FAILURES as error:
                raise ConnectionError(str(error)) from error

    async def close(self) -> None:
        client, self._client = self._client, None
        if client:
            with contextlib.suppress(*_FAILURES):
                await client.disconnect()
