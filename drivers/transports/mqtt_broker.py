"""Where an MQTT broker is, and how to log in to it."""

import os
import re
import ssl
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import unquote, urlsplit

from drivers.errors import UsageError

PASSWORD_VARIABLE = "ECG_MQTT_PASSWORD"
_PORTS = {"mqtt": 1883, "mqtts": 8883, "ws": 80, "wss": 443}
_WEBSOCKET_PATH = "/mqtt"
_FORM = "Write mqtt://[USER@]HOST[:PORT], or mqtts://... for TLS; ws:// and wss:// take a /PATH."


@dataclass(frozen=True, slots=True)
class TlsFiles:
    """PEM files. Without `ca`, the system's authorities are trusted."""

    ca: Path | None = None
    cert: Path | None = None
    key: Path | None = None

    def __bool__(self) -> bool:
        return bool(self.ca or self.cert or self.key)

    def context(self) -> ssl.SSLContext:
        if self.key and not self.cert:
            raise UsageError("--mqtt-key needs the certificate that goes with it: add --mqtt-cert.")
        try:
            context = ssl.create_default_context(cafile=self.ca)
        except OSError as error:
            raise UsageError(
                f"Cannot load the CA certificate {self.ca}: {error.strerror}. "
                "Give --mqtt-ca a PEM file."
            ) from None
        if self.cert:
            try:
                # An empty pass phrase makes an encrypted key fail instead of prompting.
                context.load_cert_chain(self.cert, self.key, password="")
            except OSError as error:
                raise UsageError(
                    f"Cannot load the client certificate {self.cert}: {error.strerror}. "
                    "Give --mqtt-cert a PEM file, and --mqtt-key its unencrypted key."
                ) from None
        return context


@dataclass(frozen=True, slots=True)
class Broker:
    host: str
    port: int
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    tls: ssl.SSLContext | None = None
    websocket_path: str | None = field(default=None, repr=False)
    # What the identifier of each connection starts with. Without it they are random.
    client_id: str | None = None

    def __str__(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        scheme = ("ws" if self.websocket_path else "mqtt") + ("s" if self.tls else "")
        return f"{scheme}://{host}:{self.port}"


def is_mqtt(address: str) -> bool:
    return address.lower().startswith(tuple(f"{scheme}://" for scheme in _PORTS))


def parse_url(url: str, tls: TlsFiles, client_id: str | None = None) -> tuple[Broker, str]:
    """The broker and the topic, if any. No message quotes the URL: it may hold a password."""
    scheme, _, rest = (url if "://" in url else f"mqtt://{url}").partition("://")
    scheme = scheme.lower()
    if scheme not in _PORTS:
        raise UsageError(f"The broker's address has an unknown scheme. {_FORM}")
    # By hand, because '#' is a wildcard here and not the start of a fragment.
    authority, _, topic = rest.partition("/")
    login, _, place = authority.rpartition("@")
    try:
        parts = urlsplit("//" + place)
        host, port = parts.hostname or "", parts.port
        host.encode("idna")
    except ValueError:
        host, port = "", None
    if not login and ":" in place and "@" in topic:
        raise UsageError(f"Write '/' in a password as %2F, and '@' in a topic as %40. {_FORM}")
    if not host or port == 0 or re.search(r"[\s?#]", place):
        raise UsageError(f"The broker's address has no valid host and port. {_FORM}")
    path = None
    if scheme.startswith("ws"):
        # The path is the server's, and its query may hold a token. A source's topic comes last.
        path, topic, *_ = [*re.split(r"[?&]topic=", topic, maxsplit=1), ""]
        path = f"/{path}" if rest.partition("/")[1] else _WEBSOCKET_PATH
        if not re.fullmatch(r"[!-~]+", path):
            raise UsageError("Percent-encode the blanks and other letters in the broker's path.")
    username, _, password = (unquote(part) for part in login.partition(":"))
    broker = Broker(
        host,
        port or _PORTS[scheme],
        username or None,
        (password or os.environ.get(PASSWORD_VARIABLE)) if username else None,
        tls.context() if scheme in ("mqtts", "wss") else None,
        path,
        client_id,
    )
    return broker, unquote(topic)
