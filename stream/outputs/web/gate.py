"""Who may see the page: the Host, Origin and token checks."""

import hashlib
import hmac
import secrets
import socket
from collections.abc import Awaitable, Callable
from ipaddress import IPv4Address, IPv6Address, ip_address
from urllib.parse import urlsplit

from aiohttp import web

# Public DNS never answers for these, so a web site cannot point one of them at this machine.
PRIVATE_SUFFIXES = (".local", ".lan", ".home", ".home.arpa", ".internal")

TOKEN_FORM = """<!doctype html>
<html lang="en"><meta charset="utf-8"><title>ecg-stream</title>
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta name="color-scheme" content="dark">
<h1>This monitor needs its token</h1>
<p>Open the whole address that ecg-stream printed, or enter the token that it was given.
A script can send <code>Authorization: Bearer TOKEN</code>.</p>
<form action="./"><label>Token <input name="token" type="password" autofocus required></label>
<button>Open</button></form></html>
"""


def _address(name: str) -> IPv4Address | IPv6Address | None:
    try:
        return ip_address(name)
    except ValueError:
        return None


def _digest(token: str) -> str:
    return hashlib.sha256(token.encode(errors="surrogateescape")).hexdigest()


class Gate:
    """Guards a server that was asked to listen on `host`, and is bound to `address` and `port`."""

    def __init__(self, host: str, address: str, port: int, token: str | None) -> None:
        bound = ip_address(address)
        self._loopback = bound.is_loopback
        name = socket.gethostname() if bound.is_unspecified else host
        self._names = {"localhost", name.lower()}
        self.url = f"http://[{name}]:{port}/" if ":" in name else f"http://{name}:{port}/"
        if not token and not self._loopback:
            token = secrets.token_urlsafe(16)
            # A token that the user chose is a password, and stays out of what is printed.
            self.url += f"?token={token}"
        self._digest = _digest(token) if token else None
        # Browsers share cookies between the ports of a host.
        self._cookie = f"ecg-stream-{port}"

    @web.middleware
    async def check(
        self, request: web.Request, handler: Callable[[web.Request], Awaitable[web.StreamResponse]]
    ) -> web.StreamResponse:
        host = request.headers.get("Host", "").lower()
        if not self._is_own(host):
            raise web.HTTPForbidden(
                text="This monitor does not answer to that host name. Use its IP address.\n"
            )
        origin = request.headers.get("Origin")
        if origin is not None and origin.lower() not in (f"http://{host}", f"https://{host}"):
            raise web.HTTPForbidden(text="Pages from other sites may not use this monitor.\n")
        if self._digest is None:
            return await handler(request)
        if not hmac.compare_digest(self._offered(request), self._digest.encode()):
            raise web.HTTPUnauthorized(
                text=TOKEN_FORM, content_type="text/html", headers={"WWW-Authenticate": "Bearer"}
            )
        response = await handler(request)
        if request.path == "/":
            response.set_cookie(self._cookie, self._digest, httponly=True, samesite="Lax")
        return response

    def _is_own(self, host: str) -> bool:
        """Any port will do, since a tunnel may change it."""
        try:
            parts = urlsplit(f"//{host}")
        except ValueError:
            return False
        name = parts.hostname
        if not name or parts.netloc != host or "@" in host:
            return False
        if name in self._names:
            return True
        if address := _address(name):
            return address.is_loopback or not self._loopback
        return not self._loopback and ("." not in name or name.endswith(PRIVATE_SUFFIXES))

    def _offered(self, request: web.Request) -> bytes:
        scheme, _, bearer = request.headers.get("Authorization", "").partition(" ")
        token = bearer if scheme.lower() == "bearer" else request.query.get("token")
        digest = _digest(token) if token else request.cookies.get(self._cookie, "")
        return digest.encode(errors="replace")
