import asyncio
import json
import signal
import subprocess

import msgpack
import numpy as np
import pytest

from drivers.transports import mqtt as transport
from stream.outputs import queued
from stream.rhythm.limits import ALARM_KINDS
from tests.pipeline.parts import Speaker, mqtt_output, numbers, until
from tests.processes import needs_signals

pytestmark = pytest.mark.usefixtures("impatient")


async def deliver(output, speaker, subscriber):
    speaker.end()
    await asyncio.to_thread(subscriber.wait_until_offline)
    await output.close()


async def test_events_wait_for_a_broker_that_is_absent_at_the_start(broker, subscriber, caplog):
    broker.kill()
    output = await mqtt_output(broker.url)
    await until(lambda: f"Cannot reach the broker at {broker.url}" in caplog.text)
    speaker = Speaker(output)
    speaker.say("beat", 300)
    speaker.say("alarm", 2)
    speaker.say("vitals", 5)
    assert (output.backlog, output.dropped) == (302, 5)
    broker.start()
    await deliver(output, speaker, subscriber)
    assert numbers(subscriber.events("beat")) == list(range(300))
    assert numbers(subscriber.events("alarm")) == [0, 1]
    assert not subscriber.events("vitals")
    assert subscriber.messages()[-1][0] == "ecg/bed/status"


@needs_signals
async def test_nothing_is_lost_when_the_broker_dies_with_messages_in_flight(
    broker, subscriber, retained
):
    output = await mqtt_output(broker.url)
    speaker = Speaker(output)
    speaker.say("beat", 100)
    await until(lambda: len(subscriber.events("beat")) == 100)
    broker.process.send_signal(signal.SIGSTOP)
    speaker.say("beat", 200)
    await asyncio.sleep(0.05)
    broker.kill()
    speaker.say("beat", 100)
    broker.start()
    await until(lambda: len(subscriber.events("beat")) == 400)
    assert numbers(subscriber.events("beat")) == list(range(400))
    assert (await asyncio.to_thread(retained, "ecg/bed/status"))["status"] == "online"
    await output.close()


@needs_signals
async def test_a_frozen_broker_is_noticed_and_gets_everything_later(
    broker, subscriber, caplog, monkeypatch
):
    monkeypatch.setattr(transport, "KEEPALIVE_S", 1)
    output = await mqtt_output(broker.url)
    speaker = Speaker(output)
    await until(lambda: subscriber.events("status"))
    broker.process.send_signal(signal.SIGSTOP)
    speaker.say("beat", 200)
    await until(lambda: "Lost the broker" in caplog.text)
    speaker.say("beat", 50)
    broker.process.send_signal(signal.SIGCONT)
    await deliver(output, speaker, subscriber)
    assert numbers(subscriber.events("beat")) == list(range(250))


async def test_past_the_limit_the_oldest_are_dropped_and_counted(broker, subscriber, caplog):
    broker.kill()
    output = await mqtt_output(broker.url, backlog=100)
    speaker = Speaker(output)
    speaker.say("beat", 130)
    assert output.dropped == 30
    broker.start()
    await deliver(output, speaker, subscriber)
    assert numbers(subscriber.events("beat")) == list(range(30, 130))
    assert "30 beats and alarms were dropped" in caplog.text


async def test_closing_says_what_was_not_delivered(broker, caplog):
    broker.kill()
    output = await mqtt_output(broker.url)
    speaker = Speaker(output)
    speaker.say("beat", 7)
    speaker.end()
    await output.close()
    assert f"7 beats and alarms were not delivered to {broker.url}" in caplog.text


async def test_a_late_will_does_not_leave_a_running_stream_offline(broker, subscriber, retained):
    output = await mqtt_output(broker.url)
    speaker = Speaker(output)
    await until(lambda: subscriber.events("status"))
    stale = subscriber.events("status")[0] | {"run": "earlier", "status": "offline"}
    publish = ["mosquitto_pub", "-h", "127.0.0.1", "-p", str(broker.port), "-r"]
    payload = json.dumps(stale, separators=(",", ":"))
    await asyncio.to_thread(subprocess.run, [*publish, "-t", "ecg/bed/status", "-m", payload])
    await until(lambda: len(subscriber.messages()) == 3)
    status = retained("ecg/bed/status")
    assert (status["status"], status["run"]) == ("online", speaker.stream.run)
    await output.close()


async def test_wave_and_msgpack(broker, subscriber, monkeypatch):
    monkeypatch.setattr(queued, "PATIENCE_S", 60)
    output = await mqtt_output(broker.url, payload="msgpack", wave=True)
    speaker = Speaker(output)
    samples = np.arange(130) / 7
    samples[60] = np.nan
    for at in range(0, 130, 10):
        output.clean(speaker.stream, at, samples[at : at + 10])
    speaker.say("beat", label="V")
    speaker.end()
    await output.close()
    await until(lambda: len(subscriber.messages()) == 6)
    events = [msgpack.unpackb(payload) for _, payload in subscriber.messages()]
    waves = [event for event in events if event["type"] == "wave"]
    assert [(wave["seq"], wave["sample"]) for wave in waves] == [(0, 0), (1, 50), (2, 100)]
    assert waves[1]["samples"][10] is None
    sent = np.array([value for wave in waves for value in wave["samples"]], float)
    np.testing.assert_array_equal(sent, samples)
    assert [event["label"] for event in events if event["type"] == "beat"] == ["V"]


async def test_home_assistant_discovery_is_retained(broker, subscriber, retained):
    output = await mqtt_output(broker.url, discovery=True)
    await deliver(output, Speaker(output, "bed1"), subscriber)
    rate = retained("homeassistant/sensor/ecg_bed1_hr_bpm/config")
    assert rate["state_topic"] == "ecg/bed1/vitals"
    assert rate["value_template"] == "{{ value_json.hr_bpm }}"
    assert rate["availability_topic"] == "ecg/bed1/status"
    rhythm = retained("homeassistant/sensor/ecg_bed1_rhythm/config")
    assert rhythm["options"] == ["normal", "atrial_fibrillation", "other"]
    topics = {topic for topic, _ in subscriber.messages()}
    assert {f"homeassistant/binary_sensor/ecg_bed1_{kind}/config" for kind in ALARM_KINDS} < topics


async def test_beats_flow_when_the_broker_has_no_room_for_the_status(
    make_broker, caplog, monkeypatch
):
    monkeypatch.setattr(transport, "LAST_RETRY_S", 0.01)
    output = await mqtt_output(make_broker("allow_anonymous true\nmax_connections 1").url)
    Speaker(output).say("beat", 3)
    await until(lambda: "takes no more connections" in caplog.text and not output.backlog)
    await output.close()


async def test_under_pressure_beats_go_ahead_of_vitals(broker, subscriber):
    output = await mqtt_output(broker.url)
    speaker = Speaker(output)
    await until(lambda: subscriber.events("status"))
    speaker.say("vitals", 500)
    speaker.say("beat", 1000)
    await until(lambda: not output.delivering)
    await deliver(output, speaker, subscriber)
    assert [topic for topic, _ in subscriber.messages()[-3:-1]] == 2 * ["ecg/bed/vitals"]


async def test_a_replay_waits_for_the_broker_long_before_the_backlog_is_full(broker):
    output = await mqtt_output(broker.url, backlog=1_000_000)
    speaker = Speaker(output)
    speaker.say("beat", 2000)
    assert output.congested
    await until(lambda: not output.backlog)
    assert not output.congested
    speaker.end()
    await output.close()
