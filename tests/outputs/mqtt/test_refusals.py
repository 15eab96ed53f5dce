"""Brokers that are there, and yet do not take everything. Each speaks MQTT 5, or only 3.1.1."""

import asyncio
import json
import signal
from contextlib import AsyncExitStack, closing

import pytest

from drivers import gateway as gateway_module
from drivers.gateway import Gateway
from drivers.transports import mqtt as transport
from scripts.rig.processes import Publisher, running
from stream.outputs import queued
from stream.outputs.mqtt import courier, status
from stream.outputs.mqtt.spool import Spool
from tests.outputs.mqtt.proxy import CONNECT, PUBLISH, SUBSCRIBE, Proxy
from tests.pipeline.parts import Speaker, broker_at, mqtt_output, numbers, until
from tests.processes import Subscriber, needs_signals

pytestmark = pytest.mark.usefixtures("impatient")

# Mosquitto 2.0.11 also hangs up after each denial, if its queues have no limit.
QUIET, RUDE = "max_queued_messages 100000", "max_queued_messages 0"
ALL = "topic readwrite #"


@pytest.fixture(autouse=True)
def quick(monkeypatch):
    monkeypatch.setattr(transport, "FIRST_RETRY_S", 0.05)
    monkeypatch.setattr(transport, "LAST_RETRY_S", 0.1)
    monkeypatch.setattr(status, "REPEAT_S", 0.3)
    monkeypatch.setattr(gateway_module, "PROBE_ANSWER_S", 0.5)
    monkeypatch.setattr(gateway_module, "PROBE_EVERY_S", 0.2)


class Site:
    """Mosquitto behind a proxy. Our own client is anonymous, and the subscriber may read all."""

    def __init__(self, folder, version):
        self.version = version
        self.broker = None
        self._rights = folder / "acl"

    def allow(self, rights):
        self._rights.write_text(f"{rights}\nuser watcher\n{ALL}\n")
        if self.broker:
            self.broker.process.send_signal(signal.SIGHUP)

    def beats(self, stream):
        return numbers(self.subscriber.events("beat", stream))

    def statuses(self):
        messages = self.subscriber.messages()
        return [json.loads(data)["status"] for topic, data in messages if topic.endswith("status")]


@pytest.fixture(params=["5", "3.1.1"])
async def site(request, make_broker, stack, tmp_path):
    async def make(settings=QUIET, rights=ALL, rule=None):
        site = Site(tmp_path, request.param)
        site.allow(rights)
        site.broker = make_broker(f"allow_anonymous true\nacl_file {tmp_path}/acl\n{settings}")
        command = [*site.broker.subscriber("#", "%t %x"), "-u", "watcher"]
        received = stack.enter_context((tmp_path / "received").open("w"))
        stack.enter_context(running(command, stdout=received))
        await asyncio.to_thread(site.broker.wait_for_log, " #")
        site.subscriber = Subscriber(tmp_path / "received")
        proxy = Proxy(site.broker.port, old=site.version != "5", rule=rule)
        site.proxy = await opened.enter_async_context(proxy)
        site.url = proxy.url
        return site

    async with AsyncExitStack() as opened:
        yield make


def names(output, topic):
    return any(topic in problem for problem in output.problems)


@needs_signals
@pytest.mark.parametrize("manner", [QUIET, RUDE], ids=["quiet", "rude"])
async def test_denied_beats_are_kept_and_named_and_hold_up_no_other_stream(site, manner, caplog):
    site = await site(manner, f"topic deny ecg/bed1/beat\n{ALL}")
    output = await mqtt_output(site.url)
    first, second = Speaker(output, "bed1"), Speaker(output, "bed2")
    for _ in range(60):
        first.say("beat")
        second.say("beat")
    await until(lambda: names(output, "ecg/bed1/beat") and output.backlog == 60)
    await until(lambda: sorted(site.beats("bed2")) == list(range(60)) and not output.delivering)
    assert "Cannot publish ecg/bed1/beat" in caplog.text
    assert not site.beats("bed1")
    site.allow(ALL)
    await until(lambda: not (output.backlog or output.problems) and len(site.beats("bed1")) == 60)
    assert not output.dropped
    if manner == QUIET:
        assert site.beats("bed1") == list(range(60))
    await output.close()


async def test_with_all_denied_the_spool_keeps_every_beat(site, tmp_path, caplog):
    site = await site(rights="topic readwrite other/#")
    output = await mqtt_output(site.url, spool=tmp_path / "spool", discovery=True)
    speaker = Speaker(output)
    speaker.say("beat", 30)
    topics = ("ecg/bed/beat", "ecg/bed/status", "homeassistant/")
    await until(lambda: all(names(output, topic) for topic in topics))
    speaker.end()
    await output.close()
    assert "30 beats and alarms were not delivered" in caplog.text
    with closing(Spool(tmp_path / "spool")) as spool:
        assert len(list(spool.messages())) == 30


@pytest.mark.parametrize("trust_acks", [False, True])
async def test_a_user_who_may_only_write_still_delivers_at_once(site, trust_acks, caplog):
    site = await site(rights="topic write #")
    output = await mqtt_output(site.url, trust_acks=trust_acks)
    speaker = Speaker(output)
    unsure = site.version == "3.1.1" and not trust_acks
    for total in (10, 20):
        speaker.say("beat", 10)
        await until(lambda total=total: site.beats("bed") == list(range(total)))
        await until(lambda: names(output, "ecg/bed/beat") if unsure else not output.backlog)
    assert (output.backlog, "--mqtt-trust-acks" in caplog.text) == (20 * unsure, unsure)
    await output.close()


async def test_a_broker_without_qos_1(site, caplog):
    site = await site("max_qos 0")
    output = await mqtt_output(site.url)
    speaker = Speaker(output)
    speaker.say("beat", 50)
    await until(lambda: "online" in site.statuses())
    if site.version == "5":
        await until(lambda: not output.backlog and site.beats("bed") == list(range(50)))
        assert "takes only QoS 0" in caplog.text
    else:
        await until(lambda: names(output, "ecg/bed/beat: the broker hangs up"))
    speaker.end()
    await asyncio.wait_for(output.close(), queued.LONGEST_CLOSE_S / 2)
    assert ("50 beats and alarms were not delivered" in caplog.text) == (site.version != "5")


@pytest.mark.parametrize(
    ("verdict", "words"), [("hang up", "hangs up"), ("swallow", "acknowledge")]
)
async def test_a_topic_that_gets_no_answer_blocks_no_other(site, verdict, words, monkeypatch):
    monkeypatch.setattr(courier, "ANSWER_S", 0.3)
    site = await site(rule=lambda kind, body: kind == PUBLISH and b"d1/beat" in body and verdict)
    output = await mqtt_output(site.url)
    first, second = Speaker(output, "bed1"), Speaker(output, "bed2")
    for _ in range(40):
        first.say("beat")
        second.say("beat")
    await until(lambda: names(output, words) and site.beats("bed2") == list(range(40)))
    await until(lambda: output.backlog == 40)
    await asyncio.wait_for(output.close(), queued.LONGEST_CLOSE_S / 2)
    assert not output.dropped


async def test_one_message_that_can_never_pass_is_dropped_and_counted(site, caplog):
    site = await site("max_packet_size 1024")
    output = await mqtt_output(site.url)
    speaker = Speaker(output)
    speaker.say("beat", note="x" * 2000)
    speaker.say("beat", 9)
    await until(lambda: not output.backlog and len(site.beats("bed")) == 9)
    assert site.beats("bed") == list(range(1, 10))
    assert output.dropped == 1 and "Dropped a message of" in caplog.text
    await output.close()


async def test_templates_that_are_too_large_are_named_and_beats_go_on(site, caplog):
    site = await site("max_packet_size 1024")
    output = await mqtt_output(site.url)
    speaker, beats = Speaker(output), 0
    async with asyncio.timeout(60):
        while not names(output, "ecg/bed/template") or beats < 10:
            speaker.say("template", waveform=[0.125] * 300)
            speaker.say("vitals")
            speaker.say("beat")
            beats += 1
            await asyncio.sleep(0.05)
    await until(lambda: site.beats("bed") == list(range(beats)))
    assert output.dropped and not names(output, "vitals") and not names(output, "beat")
    assert "Cannot publish ecg/bed/template" in caplog.text and "packet" in caplog.text
    if site.version == "5":
        assert "1024 bytes" in caplog.text and "Lost the broker" not in caplog.text
    await output.close()


async def test_a_broker_that_hangs_up_on_subscribe_still_shows_the_stream_online(site, caplog):
    site = await site(rule=lambda kind, _: kind == SUBSCRIBE and "hang up")
    status._warn_once.cache_clear()
    output = await mqtt_output(site.url)
    Speaker(output).say("beat", 5)
    await until(lambda: site.statuses()[-2:] == 2 * ["online"] and len(site.beats("bed")) == 5)
    assert "hangs up when asked for a subscription" in caplog.text
    await output.close()


async def test_a_broker_that_retains_nothing_is_not_taken_for_a_full_one(site, caplog):
    site = await site("retain_available false")
    output = await mqtt_output(site.url)
    speaker = Speaker(output)
    await until(site.statuses)
    speaker.end()
    await until(lambda: site.statuses() == ["online", "offline"])
    assert "retain_available" in caplog.text and "no more connections" not in caplog.text
    await output.close()


async def test_two_hosts_with_one_stream_name_are_told_and_a_prefix_keeps_them_apart(site, caplog):
    connects = []
    site = await site(rule=lambda kind, body: kind == CONNECT and connects.append(body))
    east = await mqtt_output(site.url, prefix="ward/east", client_id="east", discovery=True)
    plain, twin = await mqtt_output(site.url, discovery=True), await mqtt_output(site.url)
    for output in (east, plain):
        Speaker(output, "ttyUSB0").say("beat")

    def topics(part):
        return {topic for topic, _ in site.subscriber.messages() if part in topic}

    await until(lambda: len(topics("/beat")) == len(topics("_hr_bpm/config")) == 2)
    assert topics("/beat") == {"ward/east/ttyUSB0/beat", "ecg/ttyUSB0/beat"}
    for name in (b"\x00\x04east", b"\x00\x13east-status-ttyUSB0"):
        assert any(name in body for body in connects)
    assert "Another process" not in caplog.text
    Speaker(twin, "ttyUSB0")
    await until(lambda: "Another process also publishes ecg/ttyUSB0/status" in caplog.text)
    await asyncio.gather(east.close(), plain.close(), twin.close())


@pytest.fixture
async def listen(caplog):
    caplog.set_level("INFO")
    tasks = []

    def listen(url):
        gateway = Gateway(broker_at(url), "gateway/+")
        tasks.append(asyncio.create_task(gateway.run(lambda topic: lambda payload: None)))
        return gateway

    yield listen
    for task in tasks:
        task.cancel()
        await asyncio.wait([task])


@needs_signals
async def test_a_source_is_healthy_only_while_it_may_read(site, listen, caplog):
    site = await site(rights="topic readwrite ecg/#")
    gateway = listen(site.url)
    await until(lambda: gateway.problem == "may not be readable")
    assert "gateway/+ may not be readable" in caplog.text and "Listening" not in caplog.text
    site.allow(ALL)
    await until(lambda: not gateway.problem and "Listening" in caplog.text)
    site.allow("topic write #")
    await until(lambda: gateway.problem == "may not be readable")
    assert not gateway.ignored


@pytest.mark.parametrize("manner", [QUIET, RUDE], ids=["quiet", "rude"])
async def test_a_source_that_may_only_read_is_healthy_from_its_first_packet(site, listen, manner):
    site = await site(manner, "topic read gateway/#\npattern write gateway/bed1")
    gateway = listen(site.url)
    await until(lambda: gateway.problem == "may not be readable")
    with closing(Publisher(site.broker.port)) as publisher:
        publisher.publish("gateway/bed1", b"packet")
        await until(lambda: not gateway.problem)


async def test_a_source_whose_subscription_ends_the_connection_says_so(site, listen, caplog):
    site = await site(rule=lambda kind, _: kind == SUBSCRIBE and "hang up")
    gateway = listen(site.url)
    await until(lambda: gateway.problem == "cannot be subscribed to")
    assert "hangs up when asked" in caplog.text and "Listening" not in caplog.text
