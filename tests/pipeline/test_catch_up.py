"""Workers whose packets the broker keeps while they are away."""

import asyncio
import json
import signal
import threading
import time
from contextlib import contextmanager
from datetime import datetime

import numpy as np
import pytest
from paho.mqtt import client as paho

from drivers import catch_up
from drivers.catch_up import CatchUp
from drivers.device import PacketSource
from drivers.gateway import Gateway
from drivers.synthetic import synthesize
from drivers.transports.mqtt_broker import TlsFiles, parse_url
from scripts.rig.processes import HOST, as_nrf51, wait_for
from stream import find_beats
from stream.outputs.fanout import Fanout
from stream.pipeline.gateways import GatewayStreams, Names
from stream.pipeline.runner import Pipeline
from stream.rhythm.limits import AlarmLimits
from stream.settings import Methods
from tests.outputs.mqtt.proxy import Proxy
from tests.pipeline.parts import FS, Collector, until
from tests.processes import needs_signals

MESSAGE_S = 0.2


class Device:
    def __init__(self, bpm, seconds):
        packets, samples = as_nrf51(synthesize(seconds, FS, bpm=bpm).samples)
        self.messages = [b"".join(packets[at : at + 5]) for at in range(0, len(packets), 5)]
        self.beats_s = find_beats(samples, FS).sample / FS
        self.stopped_s = None

    def match(self, events, began):
        """For each event, which beat it is, and how far off its time is."""
        times_s = [datetime.fromisoformat(event["time"]).timestamp() - began for event in events]
        found = np.abs(np.subtract.outer(times_s, self.beats_s)).argmin(axis=1)
        return found, np.abs(times_s - self.beats_s[found])


@contextmanager
def publisher(broker):
    client = paho.Client(paho.CallbackAPIVersion.VERSION2)
    client.max_inflight_messages_set(0)
    client.connect(HOST, broker.port)
    client.loop_start()
    try:
        yield client
    finally:
        client.disconnect()
        client.loop_stop()


@contextmanager
def sending(broker, devices, began):
    """Gateways that have been publishing at QoS 1 since `began`, and go on in real time."""
    ending, present = threading.Event(), threading.Event()

    def send(client):
        sent = None
        for turn in range(min(len(device.messages) for device in devices.values())):
            early_s = began + (turn + 1) * MESSAGE_S - time.time()
            if early_s > 0 and not present.is_set():
                if sent:
                    sent.wait_for_publish()
                present.set()
            if ending.wait(max(early_s, 0)):
                return
            for topic, device in devices.items():
                if device.stopped_s is None:
                    sent = client.publish(topic, device.messages[turn], qos=1)

    with publisher(broker) as client:
        thread = threading.Thread(target=send, args=(client,))
        thread.start()
        try:
            assert present.wait(120)
            yield
        finally:
            ending.set()
            thread.join()


@needs_signals
def test_a_killed_worker_catches_up_with_true_times_and_the_other_goes_on(
    start, broker, subscriber
):
    def worker(name):
        options = ["--mqtt", broker.url, "--mqtt-client-id", name, "--catch-up"]
        return start("monitor", f"{broker.url}/ward/{name}/+", *options)

    def beats(name):
        return subscriber.events("beat", name)

    # Slow hearts, so that a time which is off is not taken for another beat's.
    devices = {"a": Device(52, 600), "b": Device(55, 600), "c": Device(58, 600)}
    topics = dict(zip(["ward/east/a", "ward/east/b", "ward/west/c"], devices.values(), strict=True))
    east, west = worker("east"), worker("west")
    for one in (east, west):
        one.wait_for(lambda one=one: "Listening" in one.err())
    with sending(broker, topics, began := time.time()):
        wait_for(lambda: all(len(beats(name)) >= 4 for name in devices))
        east.finish(signal.SIGKILL, status=-signal.SIGKILL)
        time.sleep(6)
        devices["b"].stopped_s = time.time() - began
        # It has no spool and no other file, so it might as well be on another machine.
        east = worker("east")
        east.wait_for(lambda: "Caught up" in east.err())
        caught_up_s = time.time() - began
        for name in "ac":
            wait_for(
                lambda name=name: len(beats(name)) > (devices[name].beats_s < caught_up_s).sum()
            )

    for name, device in devices.items():
        events = beats(name)
        found, errors_s = device.match(events, began)
        runs = [event["run"] for event in events]
        seams = [at for at in range(1, len(runs)) if runs[at] != runs[at - 1]]
        skips = np.flatnonzero(np.diff(found) != 1) + 1
        assert len(seams) == (name != "c") and set(skips) <= set(seams)
        assert errors_s.max() < (0.5 if device.stopped_s else 0.3)
        assert device.beats_s[found[-1]] > (device.stopped_s or caught_up_s) - 2
        for at in seams:
            missing_s = device.beats_s[found[at - 1] + 1 : found[at]]
            print(name, f"lacks {len(missing_s)} beats, times within {errors_s.max():.3f} s")
            assert found[at] > found[at - 1] and np.ptp([*missing_s] or [0]) < 1.2
            assert events[at]["rr_ms"] is None
    assert "'ward/east/b', stopped or paused" in east.err()
    assert {e["stream"] for e in subscriber.events("alarm") if e["kind"] == "no_data"} <= {"b"}


class Worker:
    """In this process. `crash` ends it without a word to the broker."""

    def __init__(self, proxy):
        self.seen, self._proxy = Collector(), proxy
        address = parse_url(f"{proxy.url}/gateway/+", TlsFiles(), "worker")
        self.gateway = Gateway(*address, CatchUp("ecg", PacketSource))
        self._pipeline = pipeline = Pipeline(Fanout([self.seen]), Methods())
        group = GatewayStreams(self.gateway, None, PacketSource, AlarmLimits())
        self._task = asyncio.create_task(pipeline.run([lambda: group.run(pipeline, Names([], 9))]))

    async def crash(self):
        self._proxy.cut()
        self._pipeline.stop()
        await self._task


async def leave_a_session(broker, proxy, ago_s):
    """As if the worker had left so long ago."""
    worker = Worker(proxy)
    await until(lambda: not worker.gateway.problem)
    await worker.crash()
    await asyncio.sleep(0.2)
    began = time.time() - ago_s
    with publisher(broker) as client:
        bookmark = json.dumps({"time": began - catch_up.BOOKMARK_S / 2})
        topic = worker.gateway.catch_up._topic
        await asyncio.to_thread(client.publish(topic, bookmark, 1, True).wait_for_publish)
    return began


@pytest.mark.parametrize("version", ["5", "3.1.1"])
async def test_a_long_absence_loses_no_beat(broker, version, stack):
    device = Device(55, 1000)
    async with Proxy(broker.port, old=version != "5") as proxy:
        began = await leave_a_session(broker, proxy, ago_s=700)
        await asyncio.to_thread(stack.enter_context, sending(broker, {"gateway/a": device}, began))
        worker = Worker(proxy)
        await until(lambda: worker.gateway.problem == "is catching up")
        await until(lambda: not worker.gateway.problem)
        so_far = len(worker.seen.events("beat"))
        await until(lambda: len(worker.seen.events("beat")) > so_far + 1)
        await worker.crash()
    found, errors_s = device.match(worker.seen.events("beat"), began)
    assert list(found) == list(range(len(found))) and device.beats_s[found[-1]] > 700
    assert errors_s.max() < 0.3
    assert worker.seen.events("vitals")[-1]["link"]["lost_samples"] == 0


@pytest.mark.parametrize("fault", ["crash", "cut"])
async def test_a_fault_in_the_midst_of_catching_up_loses_no_more(broker, fault, stack):
    device = Device(55, 600)
    async with Proxy(broker.port) as proxy:
        began = await leave_a_session(broker, proxy, ago_s=300)
        await asyncio.to_thread(stack.enter_context, sending(broker, {"gateway/a": device}, began))
        worker, events = Worker(proxy), []
        async with asyncio.timeout(120):
            while len(worker.seen.events("beat")) < 100:  # noqa: ASYNC110
                await asyncio.sleep(0.001)
        assert worker.gateway.problem == "is catching up"
        if fault == "crash":
            await worker.crash()
            events, worker = worker.seen.events("beat"), Worker(proxy)
        else:
            proxy.cut()
        await until(lambda: not worker.gateway.problem)
        await worker.crash()
    found, errors_s = device.match(events + worker.seen.events("beat"), began)
    assert found[0] == 0 and device.beats_s[found[-1]] > 300
    assert np.diff(found).max() <= 2 and errors_s.max() < 0.3
    if fault == "cut":
        assert list(found) == list(range(len(found)))


async def test_a_worker_that_may_only_read_still_catches_up(
    make_broker, tmp_path, stack, caplog, monkeypatch
):
    monkeypatch.setattr(catch_up, "MARKER_S", (0.5, 60))
    (tmp_path / "acl").write_text("topic readwrite gateway/#\n")
    broker, device = make_broker(f"allow_anonymous true\nacl_file {tmp_path}/acl"), Device(55, 300)
    async with Proxy(broker.port) as proxy:
        worker = Worker(proxy)
        await until(lambda: "does not come back" in caplog.text)
        await worker.crash()
        began = time.time() - 30
        await asyncio.to_thread(stack.enter_context, sending(broker, {"gateway/a": device}, began))
        worker = Worker(proxy)
        await until(lambda: len(worker.seen.events("beat")) > 30 and not worker.gateway.problem)
        await worker.crash()
    found, errors_s = device.match(worker.seen.events("beat"), began)
    assert list(found) == list(range(len(found))) and errors_s.max() < 0.3
