"""A BLE link in one process: bumble's stack on both ends, and bleak backends on the central."""

import asyncio
import contextlib

from bleak.backends.characteristic import BleakGATTCharacteristic
from bleak.backends.client import BaseBleakClient
from bleak.backends.scanner import AdvertisementData, BaseBleakScanner
from bleak.backends.service import BleakGATTService, BleakGATTServiceCollection
from bleak.exc import BleakError, BleakGATTProtocolError
from bleak.uuids import normalize_uuid_str
from bumble.controller import Controller
from bumble.core import AdvertisingData, ProtocolError
from bumble.device import Device, Peer
from bumble.gatt import Characteristic, CharacteristicValue, Service
from bumble.hci import Address
from bumble.host import Host
from bumble.transport.common import AsyncPipeSink

from drivers.emulator.ports import Port
from tests.drivers.device.helpers import until

Can = Characteristic.Properties


async def node(link, address):
    controller = Controller(address, link=link, public_address=address)
    device = Device(address=Address(address), host=Host(controller, AsyncPipeSink(controller)))
    await device.power_on()
    return device


def uuid_of(attribute):
    return normalize_uuid_str(attribute.uuid.to_hex_str("-"))


class Sensor(Port):
    """The emulator's port, as a peripheral. Subclasses lay out the service."""

    carries_messages = True

    def __init__(self, device, name):
        self.device = device
        self.address = f"ble://{name}"
        self.commands = []
        device.advertising_data = bytes(
            AdvertisingData([(AdvertisingData.COMPLETE_LOCAL_NAME, name.encode())])
        )
        self.value = CharacteristicValue(write=self._on_write)
        device.add_service(self.service())
        self.data.on("subscription", lambda _, notify, indicate: self._set_connected(notify))
        device.on("connection", self._on_connection)

    def _on_connection(self, connection):
        connection.on("disconnection", lambda _: self._set_connected(False))

    def _set_connected(self, connected):
        self.connected = connected

    def _on_write(self, _, data):
        self.commands.append(bytes(data))
        self._on_command(bytes(data))

    async def plug(self, on_command):
        self._on_command = on_command
        await self.device.start_advertising(
            auto_restart=True, advertising_interval_min=20, advertising_interval_max=20
        )

    async def unplug(self):
        for connection in list(self.device.connections.values()):
            await connection.disconnect()
            await until(lambda: self.device.is_advertising)
        await self.device.stop_advertising()


class UartSensor(Sensor):
    def service(self):
        uuid = "6E40000{}-B5A3-F393-E0A9-E50E24DCCA9E".format
        self.data = Characteristic(uuid(3), Can.NOTIFY, Characteristic.READABLE)
        written = Characteristic(
            uuid(2), Can.WRITE_WITHOUT_RESPONSE, Characteristic.WRITEABLE, self.value
        )
        return Service(uuid(1), [written, self.data])

    async def send(self, data):
        # Every packet straddles two notifications.
        for piece in (data[:13], data[13:]):
            await self.device.notify_subscribers(self.data, piece)


class PolarSensor(Sensor):
    access = Characteristic.WRITEABLE

    def service(self):
        uuid = "FB005C8{}-02E7-F387-1CAD-8ACD2D8DF0C8".format
        self.control = Characteristic(uuid(1), Can.WRITE | Can.INDICATE, self.access, self.value)
        self.data = Characteristic(uuid(2), Can.NOTIFY, Characteristic.READABLE)
        return Service(uuid(0), [self.control, self.data])

    async def send(self, data):
        if data[0] == 0xF0:
            await self.device.indicate_subscribers(self.control, data)
        else:
            await self.device.notify_subscribers(self.data, data)


class GuardedPolarSensor(PolarSensor):
    access = Characteristic.WRITEABLE | Characteristic.WRITE_REQUIRES_AUTHENTICATION


class MovesenseSensor(Sensor):
    uuids = (
        "34802252-7185-4d5d-b431-630e7050e8f0",
        "34800001-7185-4d5d-b431-630e7050e8f0",
        "34800002-7185-4d5d-b431-630e7050e8f0",
    )

    def service(self):
        service, commands, data = self.uuids
        written = Characteristic(commands, Can.WRITE, Characteristic.WRITEABLE, self.value)
        # Writable too, so that only its UUID says that commands do not go here.
        self.data = Characteristic(data, Can.NOTIFY | Can.WRITE, Characteristic.WRITEABLE)
        return Service(service, [written, self.data])

    async def send(self, data):
        await self.device.notify_subscribers(self.data, data)


class BitalinoSensor(MovesenseSensor):
    carries_messages = False
    uuids = (
        "c566488a-0882-4e1b-a6d0-0b717e652234",
        "4051eb11-bf0a-4c74-8730-a48f4193fcea",
        "40fdba6b-672e-47c4-808a-e529adff3633",
    )

    async def send(self, data):
        for at in range(0, len(data), 200):
            await super().send(data[at : at + 200])


@contextlib.contextmanager
def as_bleak_raises():
    try:
        yield
    except ProtocolError as error:
        raise BleakGATTProtocolError(error.error_code) from None


class Scanner(BaseBleakScanner):
    central = None

    def __init__(self, detection_callback, service_uuids, *_, **__):
        super().__init__(detection_callback, service_uuids)

    def _on_advertisement(self, advertisement):
        name = advertisement.data.get(AdvertisingData.COMPLETE_LOCAL_NAME)
        address = advertisement.address.to_string(False)
        seen = AdvertisementData(name, {}, {}, [], None, -50, ())
        device = self.create_or_update_device(address, address, name, advertisement.address, seen)
        self.call_detection_callbacks(device, seen)

    async def start(self):
        self.central.on("advertisement", self._on_advertisement)
        await self.central.start_scanning(active=False)

    async def stop(self):
        self.central.remove_listener("advertisement", self._on_advertisement)
        await self.central.stop_scanning()


class Client(BaseBleakClient):
    central = None
    name = "virtual"
    mtu_size = 232
    is_connected = False
    unpair = read_gatt_char = stop_notify = None
    read_gatt_descriptor = write_gatt_descriptor = None

    def __init__(self, device, **options):
        super().__init__(device, **options)
        self._peer_address = device.details

    async def connect(self, pair, **_):
        self._connection = await asyncio.wait_for(self.central.connect(self._peer_address), 10)
        self._connection.on("disconnection", self._on_disconnection)
        self.is_connected = True
        peer = Peer(self._connection)
        await peer.request_mtu(self.mtu_size)
        self.services = BleakGATTServiceCollection()
        for remote in await peer.discover_services():
            service = BleakGATTService(remote, remote.handle, uuid_of(remote))
            self.services.add_service(service)
            for one in await remote.discover_characteristics():
                can = [flag.name.lower().replace("_", "-") for flag in Can(one.properties)]
                self.services.add_characteristic(
                    BleakGATTCharacteristic(one, one.handle, uuid_of(one), can, int, service)
                )

    def _on_disconnection(self, _):
        self.is_connected = False
        self._disconnected_callback()

    async def disconnect(self):
        if self.is_connected:
            await self._connection.disconnect()

    async def pair(self):
        await self._connection.pair()

    async def start_notify(self, characteristic, callback, **_):
        await characteristic.obj.subscribe(lambda data: callback(bytearray(data)))

    async def write_gatt_char(self, characteristic, data, response):
        if not self.is_connected:
            raise BleakError("Not connected")
        with as_bleak_raises():
            await characteristic.obj.write_value(bytes(data), with_response=response)
