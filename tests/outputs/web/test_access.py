import asyncio
import socket

import pytest
from aiohttp import ClientSession, CookieJar, WSServerHandshakeError, web
from aiohttp.test_utils import TestClient, TestServer
from yarl import URL

from drivers.errors import EcgError, UsageError
from stream.outputs.web import WebOutput
from stream.outputs.web.gate import Gate
from tests.outputs.web.patient import serving

ROUTES = ["", "static/main.js", "health", "metrics", "ws", "excerpt"]


async def get(url, **headers):
    async with ClientSession() as client, client.get(url, headers=headers) as response:
        return response.status, await response.text(), response.headers


async def test_listens_on_loopback_and_allows_nothing_from_elsewhere():
    async with serving() as output:
        status, page, headers = await get(output.url)
    assert URL(output.url).host == "127.0.0.1"
    assert status == 200
    assert "not a medical device" in page
    assert "default-src 'none'" in headers["Content-Security-Policy"]
    assert "unsafe" not in headers["Content-Security-Policy"]


@pytest.mark.parametrize(
    ("host", "expected"),
    [
        ("localhost:9", 200),
        ("LOCALHOST", 200),
        ("[::1]:8080", 200),
        ("rebound.example", 403),
        ("localhost.rebound.example", 403),
        ("127.0.0.1.rebound.example", 403),
        ("rebound.example@localhost", 403),
        ("localhost/x", 403),
        ("192.0.2.1", 403),
    ],
)
async def test_host_header(host, expected):
    async with serving() as output:
        assert (await get(output.url, Host=host))[0] == expected


@pytest.mark.parametrize("origin", ["http://other.example", "null", "http://127.0.0.1:1"])
async def test_other_origins_get_no_socket(origin):
    async with serving() as output, ClientSession() as client:
        with pytest.raises(WSServerHandshakeError) as refusal:
            await client.ws_connect(output.url + "ws", origin=origin)
        assert refusal.value.status == 403
        async with client.ws_connect(output.url + "ws", origin=output.url.rstrip("/")) as own:
            assert (await own.receive_json())["streams"] == []


async def test_a_token_guards_every_route_and_is_never_shown(caplog):
    caplog.set_level("DEBUG")
    options = {"token": "pass wörd;", "health": lambda: {"ok": True}, "metrics": lambda: ""}
    async with serving(**options) as output:
        assert "token" not in output.url
        for route in ROUTES:
            assert (await get(output.url + route))[0] == 401
            assert (await get(f"{output.url}{route}?token=wrong"))[0] == 401
            assert (await get(output.url + route, Authorization="Bearer wrong"))[0] == 401
        assert (await get(output.url + "health", Authorization="Bearer pass wörd;"))[0] == 200
        async with ClientSession(cookie_jar=CookieJar(unsafe=True)) as browser:
            async with browser.get(output.url, params={"token": "pass wörd;"}) as page:
                assert "HttpOnly" in page.headers["Set-Cookie"]
            async with browser.ws_connect(output.url + "ws") as viewer:
                assert "streams" in await viewer.receive_json()
    assert "pass" not in caplog.text


@pytest.mark.parametrize("given", [None, ""])
async def test_any_other_address_gets_a_token_of_its_own(given):
    async def answer(request):
        return web.Response()

    # The gate is told of a public address, while the server behind it stays on loopback.
    gate = Gate("0.0.0.0", "0.0.0.0", 8080, given)
    token = URL(gate.url).query["token"]
    assert len(token) >= 20
    assert token not in Gate("0.0.0.0", "0.0.0.0", 8080, given).url
    app = web.Application(middlewares=[gate.check])
    app.router.add_get("/", answer)
    async with TestClient(TestServer(app, host="127.0.0.1")) as client:
        assert (await client.get("/")).status == 401
        hosts = {"192.0.2.1:8080": 200, "pi.local": 200, URL(gate.url).host: 200, "a.example": 403}
        for host, expected in hosts.items():
            response = await client.get("/", params={"token": token}, headers={"Host": host})
            assert response.status == expected, host


async def test_a_malformed_request_is_refused_and_not_logged(caplog):
    async with serving(token="secret") as output:
        reader, writer = await asyncio.open_connection("127.0.0.1", URL(output.url).port)
        writer.write(b"GET /?token=secret\x01 HTTP/1.1\r\n\r\n")
        assert b" 400 " in await reader.readline()
        writer.close()
    assert not caplog.text


async def test_health_and_metrics_come_from_their_callables():
    health = {"ok": True, "streams": 2}
    async with serving(health=lambda: health, metrics=lambda: "beats 3\n") as output:
        assert (await get(output.url + "metrics"))[:2] == (200, "beats 3\n")
        assert (await get(output.url + "health"))[:2] == (200, '{"ok": true, "streams": 2}')
        health["ok"] = False
        assert (await get(output.url + "health"))[0] == 503


async def test_only_the_pages_own_files_are_served():
    async with serving() as output:
        for name in ("..%2Fserver.py", "server.py", "missing.js"):
            assert (await get(URL(f"{output.url}static/{name}", encoded=True)))[0] == 404
        assert (await get(output.url + "static/main.js"))[2]["Content-Type"].startswith("text/java")


async def test_a_taken_port_gives_way_or_is_explained():
    with socket.create_server(("127.0.0.1", 0)) as holder:
        taken = holder.getsockname()[1]
        async with serving(taken) as output:
            assert URL(output.url).port != taken
            assert (await get(output.url))[0] == 200
        with pytest.raises(EcgError, match=f"Port {taken} .* in use"):
            await WebOutput(port=taken, any_port=False).start()
    with pytest.raises(UsageError, match="0 to 65535"):
        WebOutput(port=70_000)
