"""One `monitor` of two devices, run from the stored configuration: topics, routes and metrics."""

import json
import re
import shutil
import signal
from contextlib import ExitStack, closing
from http.client import HTTPConnection
from types import SimpleNamespace

import msgpack
import numpy as np
import pytest
import wfdb
from prometheus_client.parser import text_string_to_metric_families

from drivers.synthetic import synthesize

from .fields import ALARM_KINDS, check_fields, check_published
from .rig import STORED, mosquitto, start

TOKEN = "a-token-of-the-test"
BEARER = {"Authorization": f"Bearer {TOKEN}"}
METRICS = {
    "ecg_streams": ("gauge", set()),
    "ecg_beats_total": ("counter", {"stream", "label"}),
    "ecg_heart_rate_bpm": ("gauge", {"stream"}),
    "ecg_alarm_active": ("gauge", {"stream", "kind"}),
    "ecg_link_up": ("gauge", {"stream"}),
    "ecg_packets_total": ("counter", {"stream"}),
    "ecg_lost_samples_total": ("counter", {"stream"}),
    "ecg_corrupt_packets_total": ("counter", {"stream"}),
    "ecg_reconnects_total": ("counter", {"stream"}),
    "ecg_output_up": ("gauge", {"output"}),
    "ecg_output_backlog": ("gauge", {"output"}),
    "ecg_output_dropped_total": ("counter", {"output"}),
    "ecg_gateway_ignored_total": ("counter", set()),
    "process_cpu_seconds_total": ("counter", set()),
    "process_resident_memory_bytes": ("gauge", set()),
    "process_open_fds": ("gauge", set()),
}
REQUESTS = {
    "page": ("/", BEARER),
    "health": ("/health", BEARER),
    "metrics": ("/metrics", BEARER),
    "token in the address": (f"/?token={TOKEN}", {}),
    "no token": ("/health", {}),
    "wrong token": ("/metrics", {"Authorization": "Bearer wrong"}),
    "other host": ("/health", BEARER | {"Host": "example.org"}),
    "other origin": ("/health", BEARER | {"Origin": "http://example.org"}),
}


def get(port, route, headers):
    with closing(HTTPConnection("127.0.0.1", port, timeout=60)) as connection:
        connection.request("GET", route, headers=headers)
        reply = connection.getresponse()
        return SimpleNamespace(
            status=reply.status, headers=reply.headers, text=reply.read().decode()
        )


@pytest.fixture(scope="module")
def ward(program, tmp_path_factory):
    folder = tmp_path_factory.mktemp("ward")
    shutil.copy(STORED / "ward.toml", folder)
    np.savetxt(folder / "patient.csv", synthesize(60, fs=250).samples, "%.3f")
    playing = ["emulate", "patient.csv", "--fs=250", "--units=mV", "--loop", "--speed=8"]
    devices = {"port1": [], "port2": ["--protocol=text", "--rate=200"]}
    with ExitStack() as stack:
        stack.enter_context(pytest.MonkeyPatch.context()).setenv("ECG_WEB_TOKEN", TOKEN)
        broker = stack.enter_context(mosquitto(program("mosquitto"), folder))
        for link, options in devices.items():
            board = start(*playing, f"--link={link}", *options, cwd=folder, name=link)
            stack.enter_context(board).wait_for(board.lines)
        options = ["--config=ward.toml", "--mqtt", broker.url, "--representative=mean"]
        monitor = stack.enter_context(start("monitor", *options, cwd=folder, name="monitor"))
        address = monitor.wait_for(lambda: re.search(r"http://127.0.0.1:(\d+)/", monitor.errors()))

        def replies_once_all_has_happened():
            replies = {name: get(int(address[1]), *asked) for name, asked in REQUESTS.items()}
            alarms = (f'ecg_alarm_active{{kind="{kind}"' for kind in ("bradycardia", "tachycardia"))
            shown = ("ecg_heart_rate_bpm{", *alarms)
            published = all(broker.on(f"ecg/bed1/{kind}") for kind in ("template", "wave"))
            return published and all(text in replies["metrics"].text for text in shown) and replies

        replies = monitor.wait_for(replies_once_all_has_happened, 120)
        status = monitor.stop(signal.SIGTERM)
        broker.catch_up()
    events = [json.loads(line) for line in monitor.lines()]
    return SimpleNamespace(
        folder=folder, broker=broker, replies=replies, status=status, events=events
    )


def of(ward, stream, kind):
    return check_published([event for event in ward.events if event["stream"] == stream], kind)


def test_sigterm_is_a_clean_end(ward):
    assert ward.status == 0


def test_each_source_gets_its_own_settings_and_limits(ward):
    for stream, fs, alarm in (("bed1", 250, "bradycardia"), ("bed2", 200, "tachycardia")):
        assert any(alarm in vitals["alarms"] for vitals in of(ward, stream, "vitals"))
        record = wfdb.rdheader(str(ward.folder / "takes" / stream))
        assert (record.fs, record.units[0]) == (fs, "mV")


def test_the_command_line_overrides_the_file(ward):
    assert of(ward, "bed1", "template")[0]["method"] == "mean"


@pytest.mark.parametrize(
    ("kind", "qos", "retained"),
    [
        ("beat", 1, False),
        ("alarm", 1, False),
        ("vitals", 0, False),
        ("template", 0, False),
        ("wave", 0, False),
        ("status", 1, True),
    ],
)
def test_topics_keep_their_delivery_and_fields(ward, kind, qos, retained):
    messages = ward.broker.on(f"ecg/bed1/{kind}")
    assert {(message.qos, message.retain) for message in messages} == {(qos, retained)}
    decode = msgpack.unpackb if kind == "wave" else json.loads
    events = [decode(message.payload) for message in messages]
    assert check_published(events, kind) == events
    if kind == "wave":
        assert (events[0]["fs"], events[0]["units"]) == (250, "mV")
        assert "wave" not in {event["type"] for event in ward.events}
    elif kind == "status":
        assert (events[0]["status"], events[-1]["status"]) == ("online", "offline")
    else:
        assert events[0] in of(ward, "bed1", kind)


def test_home_assistant_keeps_its_entities(ward):
    sensors = ["hr_bpm", "rmssd_ms", "sdnn_ms", "pnn50_pct", "pvc_per_min", "quality"]
    for component, keys in (("sensor", sensors), ("binary_sensor", ALARM_KINDS)):
        for key in keys:
            message, *_ = ward.broker.on(f"homeassistant/{component}/ecg_bed1_{key}/config")
            config = json.loads(message.payload)
            assert message.retain
            assert key in config["value_template"]
            assert config["unique_id"] == f"ecg_bed1_{key}"
            assert config["device"]["identifiers"] == ["ecg_bed1"]
            assert config["state_topic"] == "ecg/bed1/vitals"
            assert config["availability_topic"] == "ecg/bed1/status"


def test_routes_and_refusals(ward):
    statuses = {name: reply.status for name, reply in ward.replies.items()}
    assert statuses.pop("token in the address") < 400
    assert statuses == {
        "page": 200,
        "health": 200,
        "metrics": 200,
        "no token": 401,
        "wrong token": 401,
        "other host": 403,
        "other origin": 403,
    }
    assert ward.replies["page"].headers.get_content_type() == "text/html"
    assert ward.replies["token in the address"].headers["Set-Cookie"]


def test_health_keeps_its_fields(ward):
    health = json.loads(ward.replies["health"].text)
    check_fields(health, {"ok": bool})
    assert {"ok": True, "problems": [], "streams": 2, "connected": 2}.items() <= health.items()


@pytest.mark.parametrize("name", METRICS)
def test_metrics_keep_their_types_and_labels(ward, name):
    families = text_string_to_metric_families(ward.replies["metrics"].text)
    found = [(f.type, set(s.labels)) for f in families for s in f.samples if s.name == name]
    kind, labels = METRICS[name]
    assert found and all(one[0] == kind and one[1] >= labels for one in found)
