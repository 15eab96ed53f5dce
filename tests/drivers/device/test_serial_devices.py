"""Emulator and driver, joined by a real pseudo-terminal or socket."""

import asyncio
import contextlib
import logging
import math
import os
import random
import socket
import subprocess
import sys
import time
from itertools import islice

import numpy as np
import pytest

from drivers.device import DeviceSource, PacketSource, connection
from drivers.device import packets as packet_source
from drivers.emulator import Emulator, Fault
from drivers.errors import EcgError, UsageError
from drivers.protocols import DEVICES
from drivers.source import Block
from drivers.transports.serial_port import SerialTransport
from tests.drivers.device.helpers import LOOPBACK, likeness, opened, packets, read, until, wave

termios = pytest.importorskip("termios", reason="needs pseudo-terminals")


def emulator(protocol, samples, **options):
    fs = DEVICES[protocol].firmware.fs
    return Emulator([Block(wave(samples))], fs, protocol=protocol, **options)


@contextlib.contextmanager
def pty():
    master, slave = os.openpty()
    os.set_blocking(master, False)
    try:
        yield master, os.ttyname(slave)
    finally:
        os.close(master)
        os.close(slave)


@contextlib.asynccontextmanager
async def writing(master, next_bytes):
    async def write():
        while True:
            with contextlib.suppress(BlockingIOError):
                os.write(master, next_bytes())
            await asyncio.sleep(0.02)

    task = asyncio.create_task(write())
    try:
        yield
    finally:
        task.cancel()


async def failure(address, **options):
    with pytest.raises(EcgError) as caught:
        await DeviceSource(address, **options).open()
    return str(caught.value)


@pytest.mark.parametrize(
    ("protocol", "tcp"), [*((name, None) for name in DEVICES), ("chords", LOOPBACK)]
)
async def test_every_protocol_arrives_whole(protocol, tcp):
    fs = DEVICES[protocol].firmware.fs
    given = fs if protocol == "text" else None
    async with (
        emulator(protocol, 7300, speed=math.inf, tcp=tcp) as device,
        opened(device.address, protocol=protocol, fs=given) as (source, info),
    ):
        got = await read(source, 7300)
    assert np.isfinite(got).all()
    assert likeness(got, wave(7300)) > 0.9999
    assert info.fs == fs
    if info.calibrated:
        np.testing.assert_allclose(got, wave(7300), atol=0.51 * info.resolution)


async def test_a_late_and_slow_reader_loses_nothing_even_at_the_end():
    async with emulator("nrf51", 100_000, speed=math.inf) as device:
        await asyncio.sleep(0.2)
        async with opened(device.address) as (source, _):
            await until(lambda: source.link.packets > 1500)
            assert source.link.packets < 10_000
            got, _ = await asyncio.gather(read(source, 100_000), device.finished())
    np.testing.assert_allclose(got, wave(100_000), atol=0.0026)


@pytest.mark.parametrize("protocol", ["olimex", "protocentral", "ad8232"])
async def test_a_device_that_streams_needs_no_protocol_named(protocol):
    async with (
        emulator(protocol, 500, speed=20) as device,
        opened(device.address) as (source, info),
    ):
        assert likeness(await read(source, 500), wave(500)) > 0.9999
    assert protocol in info.description.lower()


async def test_text_without_fs_is_measured_and_says_so():
    async with (
        Emulator([Block(wave(9000))], 300, protocol="text", rate=300) as device,
        opened(device.address, protocol="text", units="uV") as (source, info),
    ):
        got = await read(source, 100)
    assert info.fs == pytest.approx(300, rel=0.05)
    assert "measured" in info.description
    np.testing.assert_allclose(got, (512 + wave(100) / 0.008) / 1000, atol=0.00051)


@pytest.mark.parametrize("kind", ["silence", "junk", "lead-off"])
async def test_a_fault_costs_exactly_its_samples(kind):
    async with (
        emulator("nrf51", 5000, speed=40, faults=[Fault(kind, 6, 4)]) as device,
        opened(device.address) as (source, _),
    ):
        got = await read(source, 5000)
    expected = wave(5000)
    expected[1500:2500] = np.nan
    np.testing.assert_allclose(got, expected, atol=0.0026)
    assert source.link.lost_samples == (0 if kind == "lead-off" else 1000)
    assert (source.link.corrupt_packets > 0) == (kind == "junk")


@pytest.mark.parametrize(
    ("protocol", "kind", "tcp"),
    [("nrf51", "unplug", None), ("chords", "unplug", LOOPBACK), ("cyton", "restart", None)],
)
async def test_the_timeline_stays_true_through_a_power_cut(protocol, kind, tcp, monkeypatch):
    monkeypatch.setattr(connection, "RESTART_AFTER_S", 0.3)
    # A ramp, so that each sample tells when it was taken.
    ramp = Block(np.arange(15_000) * 0.0005 - 3.5)
    async with (
        Emulator([ramp], 250, protocol=protocol, tcp=tcp, faults=[Fault(kind, 0.4, 0.6)]) as device,
        opened(device.address, protocol=protocol) as (source, info),
    ):
        got = []
        async with asyncio.timeout(60):
            async for block in source.blocks():
                got += block.samples.tolist()
                if np.isnan(got).any() and np.isfinite(got[-1]):
                    break
    rise_mv = (got[-1] - got[0]) * (1 if info.calibrated else 0.008)
    assert len(got) / 250 == pytest.approx(rise_mv / 0.0005 / 250, abs=0.4)
    assert np.isnan(got).sum() >= 0.3 * 250
    assert source.link.reconnects == (kind == "unplug")


async def test_a_stalled_event_loop_loses_nothing_but_real_silence_gives_nan():
    sent = packets("nrf51", 85)
    with pty() as (master, port):
        source = DeviceSource(port)
        opening = asyncio.create_task(source.open())
        await until(lambda: termios.tcgetattr(master)[4] == termios.B115200 and source._connected)
        os.write(master, b"".join(sent[:10]))
        await opening
        os.write(master, b"".join(sent[10:]))
        time.sleep(3)  # noqa: ASYNC251
        got = await read(source, 900)
        await source.close()
    np.testing.assert_allclose(got[:850], wave(850), atol=0.0026)
    assert np.isnan(got[850:]).all()


async def test_the_stop_command_is_sent_on_closing():
    async with emulator("cyton", 50_000) as device:
        async with opened(device.address, protocol="cyton"):
            assert device._firmware.streaming
        await until(lambda: not device._firmware.streaming)


@pytest.mark.parametrize(
    ("device", "baud", "protocol"), [("olimex", 115200, "olimex"), ("text", 9600, "auto")]
)
async def test_the_baud_rate_is_found(device, baud, protocol):
    good, junk = iter(packets(device, 5000)), random.Random(0).randbytes
    with pty() as (master, port):

        def next_bytes():
            right = termios.tcgetattr(master)[4] == getattr(termios, f"B{baud}")
            return b"".join(islice(good, 4)) if right else junk(17)

        async with (
            writing(master, next_bytes),
            opened(port, protocol=protocol, fs=200) as (source, _),
        ):
            assert np.isfinite(await read(source, 2)).all()


async def test_a_url_without_a_descriptor_is_read_by_a_thread():
    transport = SerialTransport("loop://", 115200)
    await transport.open()
    await transport.write(b"hello")
    got = b""
    while len(got) < 5:
        got += await transport.read()
    await transport.close()
    assert got == b"hello"


async def test_a_wrong_protocol_says_what_the_bytes_look_like():
    async with emulator("olimex", 5000) as device:
        assert "use --protocol olimex" in await failure(device.address, protocol="nrf51")


async def test_a_wrong_baud_rate(monkeypatch):
    monkeypatch.setattr(connection, "JUNK_TIMEOUT_PER_BAUD_S", 0.2)
    junk = random.Random(0).randbytes
    with pty() as (master, port):
        async with writing(master, lambda: junk(100)):
            assert "wrong baud rate" in await failure(port, baud=9600)


async def test_a_silent_port(monkeypatch):
    monkeypatch.setattr(packet_source, "OPEN_TIMEOUT_S", 0.2)
    with pty() as (_, port):
        assert "sent nothing" in await failure(port)


async def test_a_server_that_hangs_up(monkeypatch):
    monkeypatch.setattr(packet_source, "OPEN_TIMEOUT_S", 0.5)
    async with await asyncio.start_server(lambda _, writer: writer.close(), *LOOPBACK) as server:
        said = await failure(f"socket://127.0.0.1:{server.sockets[0].getsockname()[1]}")
    assert "nothing else is connected" in said


async def test_a_busy_port():
    async with emulator("nrf51", 5000) as device, opened(device.address):
        assert "is busy" in await failure(device.address)


async def test_addresses_that_lead_nowhere(tmp_path):
    assert "There is no port" in await failure(str(tmp_path / "ttyUSB0"))
    (tmp_path / "ecg.csv").write_text("1\n")
    assert "ecg-stream replay" in await failure(str(tmp_path / "ecg.csv"))
    with socket.socket() as unused:
        unused.bind(LOOPBACK)
        assert "nothing listens" in await failure(f"socket://127.0.0.1:{unused.getsockname()[1]}")
    for address in ("socket://127.0.0.1", "socket://127.0.0.1:99999", "usb://1", "ble://"):
        with pytest.raises(UsageError):
            await DeviceSource(address).open()


def test_a_forbidden_port():
    # Root may open anything, so the attempt is made as another user.
    attempt = (
        "import os, sys; from drivers.transports.serial_port import open_port\n"
        "if not os.geteuid(): os.seteuid(65534)\n"
        "try: open_port(sys.argv[1], 9600)\n"
        "except Exception as error: print(error)"
    )
    with pty() as (_, port):
        os.chmod(port, 0)
        said = subprocess.check_output([sys.executable, "-c", attempt, port], text=True)
    assert "You lack permission" in said
    assert "dialout" in said


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux is checked")
async def test_a_terminal_in_use_is_left_alone():
    take = "import os, sys; os.setsid(); os.open(sys.argv[1], os.O_RDWR); print(); input()"
    with pty() as (_, port):
        shell = await asyncio.create_subprocess_exec(
            sys.executable, "-uc", take, port, stdin=subprocess.PIPE, stdout=subprocess.PIPE
        )
        await shell.stdout.readline()
        assert "terminal in use" in await failure(port)
        await shell.communicate(b"\n")


async def test_payloads_may_come_before_and_after_opening():
    source, sent = PacketSource(), packets("nrf51", 10)
    source.feed(b"".join(sent[:5]))
    await source.open()
    source.feed(b"".join(sent[5:]))
    await source.close()
    got = np.concatenate([block.samples async for block in source.blocks()])
    np.testing.assert_allclose(got, wave(100), atol=0.0026)
    assert source.clock.unix_time(50) == pytest.approx(time.time(), abs=5)


async def test_payloads_of_another_protocol_are_reported_once(caplog):
    source = PacketSource(name="bed1")
    await source.open()
    with caplog.at_level(logging.WARNING):
        for packet in packets("olimex", 300):
            source.feed(packet)
    await source.close()
    [message] = caplog.messages
    assert message.startswith("bed1 sends no nrf51 samples")
    assert "--protocol olimex" in message


async def test_a_gateway_whose_device_starts_late_on_a_bad_link_is_still_read(monkeypatch, caplog):
    monkeypatch.setattr(packet_source, "OPEN_TIMEOUT_S", 0.1)
    source, sent = PacketSource(protocol="auto"), packets("nrf51", 4)
    opening = asyncio.create_task(source.open())
    source.feed(b"gateway up")
    await until(lambda: "sends no known samples" in caplog.text)
    source.feed(sent[0] + sent[1] + sent[2][:-1] + sent[3])
    assert (await opening).description == "nRF51, 250 Hz, in mV"
    np.testing.assert_allclose(await read(source, 20), wave(20), atol=0.0026)
    await source.close()
