"""The kinds of source, the names of their streams, the nRF51 packet, TLS, and the demo."""

import json
import re
import signal
import subprocess
from contextlib import ExitStack
from types import SimpleNamespace

import pytest
import wfdb

from .fields import check_published
from .rig import free_port, mosquitto, run, start

PACKET = bytes.fromhex("A5 02 01 00 00 10 00 FF 8F 0C 38 FF 7F 00 A8 00 14 E0 01 6D")
COUNTS = [0, 1, -1, 200, -200, 2047, -2048, 10, 20, 30]
# The source after the broker's address, its name, the topic of a device and its stream.
GATEWAYS = [
    ("a/bed1", "", "a/bed1", "bed1"),
    ("b/+/raw", "", "b/bed2/raw", "bed2"),
    ("c/#", "", "c/west/bed3", "west.bed3"),
    ("d/+", "east=", "d/bed4", "east.bed4"),
]
FAULTS = ["unplug", "restart", "silence", "junk", "stall", "lead-off"]


def packet(number):
    """The packet of `devices.md` under another number."""
    body = PACKET[:1] + number.to_bytes(2, "little") + PACKET[3:-1]
    crc = 0
    for byte in body:
        crc ^= byte
        for _ in range(8):
            crc = (crc << 1 ^ (0x07 if crc & 0x80 else 0)) & 0xFF
    return body + bytes([crc])


def guarded_listener(program, folder, port):
    """Asks for TLS, a client certificate and a password. One certificate plays every part."""
    certificate = (
        "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -days 2 -subj /CN=ward "
        "-addext subjectAltName=IP:127.0.0.1 -keyout own.key -out own.crt"
    )
    for name, arguments in (("openssl", certificate), ("mosquitto_passwd", "-c -b users ward pw")):
        command = [program(name), *arguments.split()]
        subprocess.run(command, cwd=folder, check=True, capture_output=True)
    return (
        f"listener {port} 127.0.0.1\npassword_file users\nrequire_certificate true\n"
        "cafile own.crt\ncertfile own.crt\nkeyfile own.key\n"
    )


@pytest.fixture(scope="module")
def monitored(program, tmp_path_factory):
    """Four gateways and a socket, published to a broker that asks for everything."""
    folder, tls_port = tmp_path_factory.mktemp("sources"), free_port()
    with ExitStack() as stack:
        stack.enter_context(pytest.MonkeyPatch.context()).setenv("ECG_MQTT_PASSWORD", "pw")
        settings = guarded_listener(program, folder, tls_port)
        broker = stack.enter_context(mosquitto(program("mosquitto"), folder, settings))
        faults = [f"--fault={kind}@{9000 + 10 * n}+2" for n, kind in enumerate(FAULTS)]
        board = start("emulate", "--tcp=127.0.0.1:0", *faults, cwd=folder, name="board")
        (address,) = stack.enter_context(board).wait_for(board.lines)
        sources = [f"{name}{broker.url}/{source}" for source, name, _, _ in GATEWAYS]
        options = [
            *(f"--mqtt=mqtts://ward@127.0.0.1:{tls_port}", "--backlog=1000", "--max-streams=5"),
            *("--mqtt-ca=own.crt", "--mqtt-cert=own.crt", "--mqtt-key=own.key"),
            *("--protocol=auto", "--record=night"),
        ]
        monitor = start("monitor", *sources, address, *options, cwd=folder, name="monitor")
        stack.enter_context(monitor)
        numbers = iter(range(0, 2**16, 5))

        def send_until_all_are_heard():
            first = next(numbers)
            for _, _, topic, _ in GATEWAYS:
                broker.client.publish(topic, b"".join(map(packet, range(first, first + 5))))
            return len({message.topic for message in broker.on("ecg/+/vitals")}) == 5

        monitor.wait_for(send_until_all_are_heard)
        status = monitor.stop(signal.SIGINT)
    return SimpleNamespace(folder=folder, broker=broker, address=address, status=status)


def test_ctrl_c_is_a_clean_end(monitored):
    assert monitored.status == 0


def test_streams_are_named_after_their_sources(monitored):
    port = re.fullmatch(r"socket://127\.0\.0\.1:(\d+)", monitored.address)[1]
    names = {message.topic.split("/")[1] for message in monitored.broker.on("ecg/+/vitals")}
    assert names == {f"127.0.0.1_{port}", *(stream for *_, stream in GATEWAYS)}


def test_the_nrf51_packet_keeps_its_layout(monitored):
    assert packet(258) == PACKET
    mv = wfdb.rdrecord(str(monitored.folder / "night_bed1")).p_signal[:10, 0]
    assert mv == pytest.approx([0.005 * count for count in COUNTS])


def test_a_source_that_cannot_be_opened_exits_with_1(tmp_path):
    assert "no-port" in run("monitor", "./no-port", cwd=tmp_path, status=1).stderr


def test_the_demo_publishes_as_demo(program, tmp_path):
    with mosquitto(program("mosquitto"), tmp_path) as broker:
        (tmp_path / "demo.toml").write_text(f'mqtt = "{broker.url}"')
        options = ["--config=demo.toml", "--web-host=127.0.0.1", "--web-port=0", "--duration=3"]
        done = run("demo", *options, cwd=tmp_path)
        broker.catch_up()
    assert "http://127.0.0.1:" in done.stdout + done.stderr
    check_published([json.loads(m.payload) for m in broker.on("ecg/demo/beat")], "beat")
