"""`watch`, in a script and in a running loop, on emulators behind pseudo-terminals."""

import asyncio
import json
import os
import subprocess
import sys
import threading
from pathlib import Path

import pytest

from drivers.emulator import Emulator, Fault
from drivers.errors import EcgError
from drivers.source import Block
from drivers.synthetic import synthesize
from drivers.transports.serial_port import open_port
from scripts.rig.processes import Publisher, as_nrf51, wait_for
from stream import watch
from stream.outputs.handover import Handover
from tests.drivers.device.helpers import until

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs pseudo-terminals")

MV = synthesize(600, 250, labels="NNNV").samples


def device(speed=20, **options):
    return Emulator([Block(MV)], 250, speed=speed, **options)


def assert_released(port):
    assert "ecg-watch" not in [thread.name for thread in threading.enumerate()]
    open_port(port, 115200).close()


async def test_it_gives_what_json_writes(start):
    async with device() as first, device() as second:
        monitor = start("monitor", f"bed={first.address}", "--duration=20", "--json", "--mains=50")
        events = [event async for event in watch(second.address, id="bed", duration=20, mains=50)]
        await asyncio.to_thread(monitor.finish)
    written = [json.loads(line) for line in monitor.out().splitlines()]

    def lasting(event):
        return event | dict.fromkeys({"run", "time", "link"} & event.keys())

    assert [*map(lasting, events)] == [*map(lasting, written)]
    assert {event["type"] for event in events} >= {"status", "beat", "vitals", "template"}


@pytest.mark.parametrize("how", ["break", "raise"])
async def test_leaving_a_loop_releases_the_device_and_another_may_follow(how):
    def script(port):
        events, runs = watch(Path(port)), set()
        for _ in range(2):
            try:
                for event in events:
                    if event["type"] == "beat":
                        if how == "break":
                            break
                        raise KeyError
            except KeyError:
                assert_released(port)
            assert_released(port)
            runs.add(event["run"])
        return runs

    async with device() as board:
        assert len(await asyncio.to_thread(script, board.address)) == 2


async def test_a_plain_loop_works_while_an_event_loop_is_running_as_in_a_notebook(start):
    emulator = start("emulate", "--speed=20")
    emulator.wait_for(lambda: emulator.out().endswith("\n"))
    port = emulator.out().strip()
    assert next(event for event in watch(port) if event["type"] == "beat")["label"] in "NSVQ"
    assert_released(port)


async def test_leaving_or_cancelling_an_async_loop_releases_the_device_at_once():
    async with device(protocol="cyton") as board:
        async for event in watch(board.address, protocol="cyton"):
            if event["type"] == "beat":
                break
        assert_released(board.address)
        await until(lambda: not board._firmware.streaming)

        seen = []

        async def listen():
            async for event in watch(board.address, protocol="cyton"):
                seen.append(event)

        task = asyncio.create_task(listen())
        await until(lambda: seen)
        task.cancel()
        await asyncio.wait([task])
        assert task.cancelled()
        assert_released(board.address)


async def test_events_may_be_taken_one_by_one():
    async with device() as board:
        events = watch(board.address)
        first, second = await anext(events), await anext(events)
        assert (first["status"], first["run"]) == ("online", second["run"])
        events.close()
        assert_released(board.address)


async def test_it_reconnects():
    async with device(speed=5, faults=[Fault("unplug", 5, 2)]) as board, asyncio.timeout(300):
        back = False
        async for event in watch(board.address):
            back |= event["type"] == "vitals" and event["link"]["reconnects"] == 1
            if back and event["type"] == "beat":
                break
    assert event["t"] > 5


def test_a_gateway_is_a_source_too(broker):
    def publish():
        wait_for(lambda: "gateway/+" in broker.log.read_text(), 300)
        publisher = Publisher(broker.port)
        publisher.publish("gateway/bed1", b"".join(as_nrf51(MV[:5000])[0]))
        publisher.close()

    thread = threading.Thread(target=publish)
    thread.start()
    beat = next(event for event in watch(f"{broker.url}/gateway/+") if event["type"] == "beat")
    thread.join()
    assert beat["stream"] == "bed1"


async def test_failures_reach_the_caller(tmp_path):
    for wrong in ({"protocol": "morse"}, {"fs": 5}, {"duration": 0}, {"detector": "best"}):
        with pytest.raises(ValueError):
            watch("COM3", **wrong)
    with pytest.raises(EcgError, match="There is no port"):
        list(watch(tmp_path / "ttyUSB0"))
    with pytest.raises(EcgError, match="There is no port"):
        await anext(watch(tmp_path / "ttyUSB0"))


def test_a_reader_that_falls_behind_loses_vitals_before_beats():
    events = Handover(limit=10)
    for kind in ["vitals"] * 8 + ["beat"] * 8:
        events.event(None, {"type": kind})
    events.end()
    kept = [event["type"] for event in iter(lambda: events.take(0), None)]
    assert (kept, events.dropped) == (["vitals"] * 5 + ["beat"] * 5, 6)


def test_the_example_on_standard_input():
    example = Path(__file__).parents[2] / "examples" / "heart_rate.py"
    sent = b"".join(as_nrf51(synthesize(20, 250, variability=0).samples)[0])
    printed = subprocess.check_output([sys.executable, example, "-"], input=sent, timeout=300)
    assert printed.count(b"N  72 bpm") > 18
