"""The real BleakClient and BleakScanner, over a virtual link."""

import asyncio
import json

import bleak
import numpy as np
import pytest
from bleak.exc import BleakDBusError, BleakError
from bumble.link import LocalLink

from drivers.device import packets
from drivers.emulator import Emulator, Fault
from drivers.errors import EcgError
from drivers.protocols import DEVICES, polar
from drivers.source import Block
from drivers.transports import ble
from stream.cli import devices
from tests.drivers.device import virtual_ble
from tests.drivers.device.helpers import opened, read, until, wave

ADDRESS = "F1:F1:F1:F1:F1:F1"


@pytest.fixture
async def peripheral(monkeypatch):
    link = LocalLink()
    central = await virtual_ble.node(link, "F0:F0:F0:F0:F0:F0")
    for role, backend in (("client", virtual_ble.Client), ("scanner", virtual_ble.Scanner)):
        monkeypatch.setattr(backend, "central", central)
        monkeypatch.setattr(bleak, f"get_platform_{role}_backend_type", lambda b=backend: (b, ""))
    return await virtual_ble.node(link, ADDRESS)


def h10(peripheral, samples=1460, **options):
    sensor = virtual_ble.PolarSensor(peripheral, "Polar H10 1A2B3C4D")
    fs = options.get("rate", 130)
    return sensor, Emulator([Block(wave(samples))], fs, protocol="polar", port=sensor, **options)


@pytest.mark.parametrize("target", ["ECG bed1", ADDRESS.lower()])
async def test_nrf51_packets_straddle_notifications(peripheral, target):
    sensor = virtual_ble.UartSensor(peripheral, "ECG bed1")
    async with (
        Emulator([Block(wave(1000))], 250, port=sensor, speed=20),
        opened(f"ble://{target}") as (source, _),
    ):
        np.testing.assert_allclose(await read(source, 1000), wave(1000), atol=0.0026)


@pytest.mark.parametrize("protocol", ["polar", "auto"])
async def test_polar_is_started_followed_and_stopped(peripheral, protocol):
    sensor, emulator = h10(peripheral, speed=30, rate=128)
    async with emulator:
        async with opened("ble://Polar H10", protocol=protocol) as (source, info):
            np.testing.assert_allclose(await read(source, 1460), wave(1460), atol=0.00051)
            assert (info.fs, info.calibrated) == (130, True)
            assert source.clock.true_fs == pytest.approx(128)
        assert sensor.commands[0] == bytes.fromhex("02 00 00 01 82 00 01 01 0E 00")
        assert sensor.commands[-1] == polar.STOP
        await until(lambda: not peripheral.connections)


async def test_polar_is_started_again_after_a_disconnection(peripheral):
    sensor, emulator = h10(peripheral, 130 * 120, speed=2, faults=[Fault("unplug", 2, 1)])
    async with emulator, opened(sensor.address, protocol="polar") as (source, _):
        await until(lambda: source.link.reconnects and source.link.packets > 5)
        got = await read(source, 5 * 73)
    assert sensor.commands.count(polar.START) >= 2
    np.testing.assert_allclose(got[:219], wave(219), atol=0.00051)
    assert np.isnan(got[219])


async def test_the_wrong_protocol_names_the_right_one(peripheral):
    sensor, emulator = h10(peripheral)
    async with emulator:
        with pytest.raises(EcgError, match="--protocol polar"):
            async with opened(sensor.address, protocol="nrf51"):
                pass


@pytest.mark.parametrize(
    ("protocol", "kind", "start", "stop"),
    [
        ("movesense", virtual_ble.MovesenseSensor, [b"\x01d/Meas/ECG/250"], b"\x02d"),
        ("bitalino", virtual_ble.BitalinoSensor, [b"\xff", b"\x07", b"\xc3", b"\x09"], b"\x00"),
    ],
)
async def test_a_sensor_is_known_by_its_service(peripheral, protocol, kind, start, stop):
    sensor, fs = kind(peripheral, "Sensor 17"), DEVICES[protocol].firmware.fs
    async with (
        Emulator([Block(wave(2400))], fs, protocol=protocol, port=sensor, speed=10),
        opened(sensor.address) as (source, info),
    ):
        np.testing.assert_allclose(await read(source, 2400), wave(2400), atol=info.resolution)
    assert sensor.commands == [*start, stop]


def guarded_h10(peripheral):
    sensor = virtual_ble.GuardedPolarSensor(peripheral, "Polar H10 1A2B3C4D")
    return Emulator([Block(wave(1460))], 130, protocol="polar", port=sensor, speed=30)


async def test_a_polar_that_wants_pairing_is_paired_however_long_it_takes(peripheral, monkeypatch):
    pair = virtual_ble.Client.pair

    async def hesitate(client):
        await asyncio.sleep(2.5)
        await pair(client)

    monkeypatch.setattr(packets, "OPEN_TIMEOUT_S", 2.0)
    monkeypatch.setattr(virtual_ble.Client, "pair", hesitate)
    async with guarded_h10(peripheral), opened("ble://Polar H10") as (source, _):
        np.testing.assert_allclose(await read(source, 1460), wave(1460), atol=0.00051)


@pytest.mark.parametrize(
    ("error", "words"),
    [
        (BleakError("Could not pair with device: REJECTED"), "REJECTED"),
        (NotImplementedError(), "GATT Protocol Error: Insufficient Authentication"),
    ],
)
async def test_a_failed_pairing_is_explained_in_words(peripheral, monkeypatch, error, words):
    async def fail(_):
        raise error

    monkeypatch.setattr(virtual_ble.Client, "pair", fail)
    async with guarded_h10(peripheral):
        with pytest.raises(EcgError, match=rf"must be paired with.*{words}\)\. Remove") as caught:
            async with opened("ble://Polar H10"):
                pass
    assert "(5," not in str(caught.value)


@pytest.mark.parametrize(
    "error",
    [
        BleakDBusError("org.bluez.Error.NotPermitted", ["Not paired"]),
        BleakError("Could not start notify on 0010: Protocol Error 0x0F: Insufficient Encryption"),
    ],
)
async def test_pairing_may_be_wanted_for_subscribing_too(peripheral, monkeypatch, error):
    subscribe = virtual_ble.Client.start_notify

    async def guarded(client, *arguments, **options):
        if not client._connection.is_encrypted:
            raise error
        await subscribe(client, *arguments, **options)

    monkeypatch.setattr(virtual_ble.Client, "start_notify", guarded)
    async with h10(peripheral, speed=30)[1], opened("ble://Polar H10") as (_, info):
        assert info.fs == 130


async def test_a_name_is_not_matched_by_its_first_letters(peripheral, monkeypatch):
    monkeypatch.setattr(ble, "SCAN_S", 0.3)
    async with Emulator([], 250, port=virtual_ble.UartSensor(peripheral, "bed12")):
        with pytest.raises(EcgError, match=r"No BLE sensor 'bed1'.*ecg-stream devices"):
            async with opened("ble://bed1"):
                pass


async def test_devices_lists_a_sensor(peripheral, monkeypatch, capsys):
    async with h10(peripheral)[1], asyncio.timeout(60):
        while not (heard := await ble.scan(0.2)):
            pass

    async def scanned(_):
        return [*heard, ble.Advertiser("\x1b[2Jtv", "AA:BB", -90, [])]

    monkeypatch.setattr(ble, "scan", scanned)
    await asyncio.to_thread(devices.devices)
    shown = capsys.readouterr().out
    assert f"ble://{ADDRESS}  Polar H10 1A2B3C4D  (--protocol polar)" in shown
    assert "\x1b" not in shown
    await asyncio.to_thread(devices.devices, as_json=True)
    found = [json.loads(line) for line in capsys.readouterr().out.splitlines()]
    assert [one["protocol"] for one in found if one["kind"] == "ble"] == ["polar", None]


@pytest.mark.parametrize("error", [FileNotFoundError(), BleakError("No Bluetooth adapters found.")])
async def test_a_missing_adapter_is_explained(peripheral, monkeypatch, error):
    async def fail(_):
        raise error

    monkeypatch.setattr(virtual_ble.Scanner, "start", fail)
    with pytest.raises(EcgError, match=r"No Bluetooth adapter.*switch Bluetooth on"):
        await ble.scan(1)
