import asyncio
import gc
import json
import signal
import subprocess
import time
import urllib.error
import urllib.request
from contextlib import closing

import pytest
from prometheus_client.parser import text_string_to_metric_families

from drivers.device import PacketSource
from drivers.gateway import MAX_PAYLOAD, Gateway
from drivers.lag import LAG
from drivers.synthetic import synthesize
from scripts.rig.processes import HOST, Publisher, as_nrf51, free_port, wait_for
from stream import find_beats
from stream.outputs.base import Output
from stream.outputs.fanout import Fanout
from stream.outputs.metrics import Metrics
from stream.outputs.tally import Tally
from stream.pipeline import gateways
from stream.pipeline.gateways import GatewayStreams, Names
from stream.pipeline.runner import Pipeline
from stream.rhythm.limits import AlarmLimits
from stream.settings import Methods
from tests.pipeline.parts import FS, Collector, broker_at, labelled, until
from tests.processes import needs_signals

SECONDS = 20


def device(bpm):
    """Its messages, and the beats that are known before they run out."""
    packets, samples = as_nrf51(synthesize(SECONDS, FS, bpm=bpm, labels="NNNNV").samples)
    beats = find_beats(samples, FS)
    messages = [b"".join(packets[at : at + 5]) for at in range(0, len(packets), 5)]
    return messages, labelled(beats[beats.emitted < len(samples) - 1])


def publish(broker, messages_by_topic):
    with closing(Publisher(broker.port)) as publisher:
        for turn in zip(*messages_by_topic.values(), strict=True):
            for topic, message in zip(messages_by_topic, turn, strict=True):
                publisher.publish(topic, message)


def get(port, route):
    try:
        with urllib.request.urlopen(f"http://{HOST}:{port}{route}") as response:
            return response.status, response.read().decode()
    except urllib.error.HTTPError as error:
        return error.code, error.read().decode()


@needs_signals
def test_two_workers_divide_the_devices(start, broker, subscriber, retained):
    web_port = free_port()
    east = start("monitor", f"{broker.url}/ward/east/+", "--mqtt", broker.url, "--json")
    west = start(
        "monitor", f"{broker.url}/ward/west/+", "--mqtt", broker.url, "--web-port", web_port
    )
    for worker in (east, west):
        worker.wait_for(lambda worker=worker: "Listening" in worker.err())
    devices = {"east/a": device(60), "east/b": device(70), "west/c": device(80)}
    publish(broker, {f"ward/{topic}": messages for topic, (messages, _) in devices.items()})
    for topic, (_, beats) in devices.items():
        name = topic[-1]
        wait_for(lambda name=name, beats=beats: len(subscriber.events("beat", name)) >= len(beats))
        assert labelled(subscriber.events("beat", name))[: len(beats)] == beats
    assert {event["stream"] for event in east.events("status")} == {"a", "b"}

    families = text_string_to_metric_families(get(web_port, "/metrics")[1])
    samples = {(s.name, *s.labels.values()): s.value for f in families for s in f.samples}
    assert samples["ecg_streams",] == 1
    assert samples["ecg_packets_total", "c"] == SECONDS * FS / 10
    assert sum(v for key, v in samples.items() if key[0] == "ecg_beats_total") >= 24
    assert get(web_port, "/health")[0] == 200

    # Every stream of a worker that dies goes offline, and no stream of the other.
    wait_for(lambda: len(subscriber.events("status")) == 3)
    east.finish(signal.SIGKILL, status=-signal.SIGKILL)
    subscriber.wait_until_offline(streams=2)
    statuses = [retained(f"ecg/{name}/status")["status"] for name in "abc"]
    assert statuses == ["offline", "offline", "online"]

    broker.kill()
    wait_for(lambda: get(web_port, "/health")[0] == 503)
    assert json.loads(get(web_port, "/health")[1])["problems"]


@pytest.fixture
async def listening(broker):
    """Runs a pipeline on `#` with room for three streams."""
    seen = Collector()
    gateway = Gateway(broker_at(broker.url), "#")
    pipeline = Pipeline(Fanout([seen]), Methods())
    group = GatewayStreams(gateway, None, PacketSource, AlarmLimits())
    running = asyncio.create_task(pipeline.run([lambda: group.run(pipeline, Names([], 3))]))
    await asyncio.to_thread(broker.wait_for_log, "1 #")
    yield gateway, seen
    pipeline.stop()
    await running


async def test_odd_topics_get_safe_and_distinct_names_up_to_the_limit(broker, listening, caplog):
    gateway, seen = listening
    messages, beats = device(72)
    topics = ["ecg/x/beat", "../up", "a/b", "a.b", "fourth"]
    publish(broker, {"huge": [bytes(MAX_PAYLOAD + 1)]})
    publish(broker, dict.fromkeys(topics, messages))
    await until(lambda: len(seen.events("beat")) >= 3 * len(beats))
    names = [event["stream"] for event in seen.events("status")]
    assert [name.partition("-")[0] for name in names] == ["up", "a.b", "a.b"]
    assert len(set(names)) == 3
    await until(lambda: gateway.ignored == 1 + 2 * len(messages))
    assert caplog.text.count("--max-streams") == 1


@pytest.fixture
def forgetful(monkeypatch):
    monkeypatch.setattr(gateways, "FORGET_S", 0.3)


async def test_a_device_that_has_left_frees_its_place(broker, forgetful, listening):
    _, seen = listening
    messages, _ = device(72)
    for visit in (1, 2):
        publish(broker, {"bed": messages[:5]})
        await until(lambda visit=visit: len(seen.events("status")) == 2 * visit)
    statuses = seen.events("status")
    assert [(e["stream"], e["status"]) for e in statuses] == 2 * [
        ("bed", "online"),
        ("bed", "offline"),
    ]
    assert statuses[0]["run"] != statuses[2]["run"]


async def test_packets_flow_again_after_the_broker_restarts(broker, listening):
    _, seen = listening
    messages, _ = device(72)
    publish(broker, {"bed": messages[:50]})
    await until(lambda: len(seen.events("vitals")) >= 9)
    broker.kill()
    broker.start()
    await asyncio.to_thread(broker.wait_for_log, "1 #")
    publish(broker, {"bed": messages[50:]})
    await until(lambda: len(seen.events("beat")) > 20)
    assert len(seen.events("status")) == 1


async def test_messages_leave_no_garbage_whose_collection_would_delay_beats(broker, listening):
    gateway, _ = listening
    gc.collect()
    gc.disable()
    try:
        publish(broker, {"ecg/own/beat": [b"x"] * 1000})
        await until(lambda: gateway.ignored == 1000)
        assert gc.collect() < 500
    finally:
        gc.enable()


async def test_an_overloaded_monitor_says_so_and_does_not_blame_the_devices(broker, caplog):
    class Slow(Output):
        wants_samples = True

        def raw(self, stream, start, block):
            time.sleep(0.013)

    packets, _ = as_nrf51(synthesize(9, FS).samples)

    def send_in_real_time():
        with closing(Publisher(broker.port)) as publisher:
            began = time.monotonic()
            for number, packet in enumerate(packets):
                time.sleep(max(began + number / 25 - time.monotonic(), 0))
                for bed in range(4):
                    publisher.publish(f"gateway/{bed}", packet)

    seen, tally = Collector(), Tally()
    gateway = Gateway(broker_at(broker.url), "gateway/+")
    pipeline = Pipeline(Fanout([tally, seen, Slow()]), Methods())
    metrics = Metrics(tally, pipeline.fanout, [gateway])
    group = GatewayStreams(gateway, None, PacketSource, AlarmLimits())
    running = asyncio.create_task(pipeline.run([lambda: group.run(pipeline, Names([], 9))]))
    await until(lambda: not gateway.problem)
    await asyncio.to_thread(send_in_real_time)
    assert metrics.health()["problems"] == ["the monitor is behind its input"]
    await until(lambda: len(seen.events("vitals")) >= 4 * 9 and LAG.behind_s < 0.25)
    pipeline.stop()
    await running
    assert "The monitor is behind" in caplog.text and "samples a second" not in caplog.text
    assert {event["link"]["true_fs"] for event in seen.events("vitals")} == {FS}


@pytest.mark.parametrize("qos", [0, 1])
async def test_a_packet_may_come_with_the_properties_of_mqtt_5(broker, program, qos):
    received = []
    gateway = Gateway(broker_at(broker.url), "gateway/+")
    receiving = asyncio.create_task(gateway.run(lambda topic: lambda data: received.append(data)))
    await until(lambda: not gateway.problem)
    command = f"{program('mosquitto_pub')} -V 5 -h {HOST} -p {broker.port} -q {qos} -t gateway/ü"
    for size in (1, 300, 20_000):
        properties = ["-D", "publish", "user-property", "note", "x" * size]
        await asyncio.to_thread(subprocess.run, [*command.split(), "-m", str(size), *properties])
    await until(lambda: len(received) == 3)
    assert received == [b"1", b"300", b"20000"]
    receiving.cancel()
    await asyncio.wait([receiving])
