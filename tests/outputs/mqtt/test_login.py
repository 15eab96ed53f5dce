import asyncio
import json
import ssl
import subprocess

import pytest
from amqtt.broker import Broker

from drivers.errors import EcgError, UsageError
from drivers.gateway import Gateway
from drivers.transports.mqtt_broker import PASSWORD_VARIABLE, TlsFiles, parse_url
from scripts.rig.processes import HOST, free_port
from tests.outputs.mqtt.proxy import Proxy
from tests.pipeline.parts import Speaker, broker_at, mqtt_output, numbers, until

pytestmark = pytest.mark.usefixtures("impatient")


@pytest.fixture(scope="module")
def keys(program, tmp_path_factory):
    """A private CA, a server and a client that it signed, and a stranger."""
    folder = tmp_path_factory.mktemp("keys")
    signed = "-CA ca.crt -CAkey ca.key -addext basicConstraints=CA:FALSE"
    for name, extra in {
        "ca": "-addext keyUsage=keyCertSign",
        "stranger": "-addext keyUsage=keyCertSign",
        "server": f"{signed} -addext subjectAltName=IP:127.0.0.1",
        "client": signed,
    }.items():
        request = (
            "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2 "
            f"-subj /CN={name} -keyout {name}.key -out {name}.crt {extra}"
        )
        subprocess.run([program("openssl"), *request.split()], cwd=folder, check=True)
    passwords = [program("mosquitto_passwd"), "-c", "-b", "passwords", "ann", "s3cr/et"]
    subprocess.run(passwords, cwd=folder, check=True)
    return folder


@pytest.fixture
def secure(make_broker, keys, monkeypatch):
    monkeypatch.setenv(PASSWORD_VARIABLE, "s3cr/et")
    broker = make_broker(
        f"cafile {keys}/ca.crt\ncertfile {keys}/server.crt\nkeyfile {keys}/server.key\n"
        f"require_certificate true\npassword_file {keys}/passwords"
    )

    async def connect(login="ann@", ca="ca", cert="client"):
        tls = {"ca": ca and keys / f"{ca}.crt"}
        if cert:
            tls |= {"cert": keys / f"{cert}.crt", "key": keys / f"{cert}.key"}
        return await mqtt_output(f"mqtts://{login}127.0.0.1:{broker.port}", tls=tls)

    return connect


async def test_tls_with_a_private_ca_a_client_certificate_and_a_password(secure):
    output = await secure()
    Speaker(output).say("beat", 5)
    await until(lambda: output.reachable and not output.backlog)
    assert not output.dropped
    await output.close()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"login": "ann:wrong-word@"}, "refused the login of 'ann'"),
        ({"login": ""}, "refused the login of an anonymous client"),
        ({"ca": "stranger"}, "cannot be trusted.*--mqtt-ca"),
        ({"ca": None}, "cannot be trusted.*--mqtt-ca"),
        ({"cert": None}, "client certificate.*--mqtt-cert"),
        ({"cert": "stranger"}, "client certificate.*--mqtt-cert"),
    ],
)
async def test_a_refusal_ends_with_its_cause(secure, caplog, change, message):
    with pytest.raises(EcgError, match=message) as refusal:
        output = await secure(**change)
        await asyncio.wait_for(output.watch(), 60)
    assert "wrong-word" not in str(refusal.value) + caplog.text


async def test_a_tls_proxy_whose_broker_is_down_is_an_absent_broker(
    broker, subscriber, keys, caplog, monkeypatch
):
    monkeypatch.setattr("drivers.transports.mqtt.LAST_RETRY_S", 0.02)
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(keys / "server.crt", keys / "server.key")
    broker.kill()
    async with Proxy(broker.port, tls=tls) as proxy:
        output = await mqtt_output(f"mqtts://{HOST}:{proxy.port}", tls={"ca": keys / "ca.crt"})
        Speaker(output).say("beat", 5)
        await until(lambda: proxy.connections > 12)
        assert "Cannot reach the broker" in caplog.text and "certificate" not in caplog.text
        broker.start()
        await until(lambda: len(subscriber.events("beat")) == 5)
        await output.close()


@pytest.mark.parametrize("scheme", ["ws", "wss"])
async def test_websockets_carry_events_and_packets(keys, scheme):
    """Through amqtt, which speaks only MQTT 3.1.1. Debian's Mosquitto may lack WebSockets."""
    listener = {"type": "ws", "bind": f"{HOST}:{free_port()}"}
    if scheme == "wss":
        listener |= {"ssl": True, "certfile": keys / "server.crt", "keyfile": keys / "server.key"}
    anyone = {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}}
    server = Broker({"listeners": {"default": listener}, "plugins": anyone})
    await server.start()
    url, tls, received = f"{scheme}://{listener['bind']}", {"ca": keys / "ca.crt"}, []
    gateway = Gateway(*parse_url(f"{url}/mqtt?topic=ecg/+/beat", TlsFiles(**tls)))
    receiving = asyncio.create_task(gateway.run(lambda topic: received.append))
    await until(lambda: not gateway.problem)
    output = await mqtt_output(url, tls=tls)
    Speaker(output).say("beat", 100)
    await until(lambda: len(received) >= 100 and not output.backlog and not output.problems)
    assert numbers(map(json.loads, received[:100])) == list(range(100))
    await output.close()
    receiving.cancel()
    await asyncio.wait([receiving])
    await server.shutdown()


@pytest.mark.parametrize(
    ("url", "shown", "path", "topic"),
    [
        ("ws://host", "ws://host:80", "/mqtt", ""),
        ("wss://host/", "wss://host:443", "/", ""),
        (
            "wss://host:8884/a/b?key=hidden&topic=ward/#",
            "wss://host:8884",
            "/a/b?key=hidden",
            "ward/#",
        ),
    ],
)
def test_websocket_addresses(url, shown, path, topic):
    broker, found = parse_url(url, TlsFiles())
    assert (str(broker), broker.websocket_path, found) == (shown, path, topic)
    assert "hidden" not in repr(broker)


def test_addresses(monkeypatch):
    monkeypatch.setenv(PASSWORD_VARIABLE, "from-environment")
    assert str(broker_at("localhost")) == "mqtt://localhost:1883"
    assert str(broker_at("mqtts://[::1]")) == "mqtts://[::1]:8883"
    assert broker_at("mqtt://localhost").password is None
    assert broker_at("mqtt://ann@localhost").password == "from-environment"
    broker, topic = parse_url("mqtt://ann:p%40ss@localhost:1884/ward/+/#", TlsFiles())
    assert (broker.username, broker.password, broker.port, topic) == (
        "ann",
        "p@ss",
        1884,
        "ward/+/#",
    )
    assert "p@ss" not in f"{broker} {broker!r}"


@pytest.mark.parametrize(
    "url",
    [
        "",
        "mqtt://",
        "http://ann:hidden@localhost",
        "mqtt://ann:hidden@localhost:port",
        "mqtt://ann:hidden/x@localhost",
        "mqtt://ann:12/hidden@localhost",
        "mqtt://localhost:70000",
        "mqtt://local..host",
    ],
)
def test_a_bad_address_is_refused_without_its_password(url):
    with pytest.raises(UsageError, match="mqtt://") as refusal:
        broker_at(url)
    assert "hidden" not in str(refusal.value)


def test_a_missing_certificate_file_is_named(tmp_path):
    with pytest.raises(UsageError, match=r"nowhere\.pem"):
        broker_at("mqtts://localhost", ca=tmp_path / "nowhere.pem")
