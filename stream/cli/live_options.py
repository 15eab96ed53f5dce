"""The options that `demo`, `monitor` and `replay` share, declared once."""

import functools
import inspect
import os
import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import typer

from drivers.errors import UsageError
from stream import settings
from stream.cli import options
from stream.outputs.events import DEFAULT_PREFIX

PAYLOADS = ("json", "msgpack")
# More than a day of one stream's beats at 300 bpm.
DEFAULT_BACKLOG = 500_000
MAX_TEXT = 200
DEFAULT_HOST, DEFAULT_PORT = "127.0.0.1", 8080
TOKEN_VARIABLE = "ECG_WEB_TOKEN"

WebHost = Annotated[
    str | None, typer.Option("--web-host", metavar="ADDRESS", help="Serve there, not on loopback.")
]
WebPort = Annotated[
    int | None,
    typer.Option(
        "--web-port",
        metavar="PORT",
        min=0,
        max=65535,
        help="Serve on this port, not on 8080 or any that is free.",
    ),
]


def _is_short_text(text: str) -> bool:
    return 0 < len(text) <= MAX_TEXT and text.isprintable()


def _file(flag: str, meaning: str) -> Any:
    return typer.Option(flag, metavar="FILE", help=meaning)


def site_keywords(host: str | None, port: int | None) -> dict[str, Any]:
    """Where a page is served, and to whom. Without a port, any will do if the usual is taken."""
    return {
        "host": host or DEFAULT_HOST,
        "port": DEFAULT_PORT if port is None else port,
        "token": os.environ.get(TOKEN_VARIABLE) or None,
        "any_port": port is None,
    }


@dataclass(frozen=True, kw_only=True)
class LiveOptions:
    id: options.Id = None
    duration: options.Duration = None
    json: options.Json = False
    record: Annotated[
        str | None,  # not Path, which would drop the slash that asks for a folder
        typer.Option("--record", metavar="PATH", help="Write samples and beats as a WFDB record."),
    ] = None
    web: Annotated[bool, typer.Option("--web", help="Serve the live page and metrics.")] = False
    web_host: WebHost = None
    web_port: WebPort = None
    mqtt: Annotated[
        str | None,
        typer.Option(
            "--mqtt", metavar="URL", help="Publish to mqtt[s]://[USER@]HOST[:PORT], or ws[s]://."
        ),
    ] = None
    mqtt_prefix: Annotated[
        str, typer.Option("--mqtt-prefix", metavar="TOPIC", help="Publish on TOPIC/<stream>/.")
    ] = DEFAULT_PREFIX
    mqtt_client_id: Annotated[
        str | None,
        typer.Option("--mqtt-client-id", metavar="ID", help="Connect as ID, not by a random name."),
    ] = None
    mqtt_trust_acks: Annotated[
        bool,
        typer.Option(
            "--mqtt-trust-acks", help="Do not read back what is published to an MQTT 3.1.1 broker."
        ),
    ] = False
    payload: Annotated[
        str, typer.Option("--payload", metavar="NAME", help="Publish as json or msgpack.")
    ] = PAYLOADS[0]
    wave: Annotated[bool, typer.Option("--wave", help="Publish the clean waveform too.")] = False
    home_assistant: Annotated[
        bool, typer.Option("--home-assistant", help="Publish discovery for Home Assistant.")
    ] = False
    spool: Annotated[
        Path | None, _file("--spool", "Keep undelivered beats and alarms on disk.")
    ] = None
    backlog: Annotated[
        int,
        typer.Option(
            "--backlog", metavar="COUNT", min=1, help="How many are kept while the broker is away."
        ),
    ] = DEFAULT_BACKLOG
    mqtt_ca: Annotated[Path | None, _file("--mqtt-ca", "Trust this CA for mqtts://.")] = None
    mqtt_cert: Annotated[Path | None, _file("--mqtt-cert", "A client certificate.")] = None
    mqtt_key: Annotated[Path | None, _file("--mqtt-key", "Its private key.")] = None
    baseline: options.Baseline = options.DEFAULT.baseline
    detector: options.Detector = options.DEFAULT.detector
    classifier: options.Classifier = options.DEFAULT.classifier
    mains: options.Mains = options.DEFAULT.mains
    representative: options.Representative = options.DEFAULT.representative
    limit: options.Limit = None
    config: options.Config = None

    @property
    def methods(self) -> settings.Methods:
        return settings.Methods(
            **{name: getattr(self, name) for name in options.DEFAULT.keywords()}
        )

    def check(self, *, has_broker: bool) -> None:
        settings.check_choice("payload", self.payload, PAYLOADS)
        if self.record == "":
            raise UsageError("--record is empty. Give it a name, such as night.")
        if self.home_assistant and self.payload != "json":
            raise UsageError("Home Assistant reads only JSON: leave out --payload msgpack.")
        prefix, client_id = self.mqtt_prefix, self.mqtt_client_id
        if not _is_short_text(prefix) or re.search(r"[+#]|^\$|/$", prefix):
            raise UsageError(
                f"--mqtt-prefix takes the first levels of a topic, such as ward/east: up to "
                f"{MAX_TEXT} characters, without '+', '#', a first '$' or a last '/'."
            )
        if client_id is not None and not _is_short_text(client_id):
            raise UsageError(f"--mqtt-client-id takes 1 to {MAX_TEXT} printable characters.")
        for_a_broker = {
            "--mqtt-trust-acks": self.mqtt_trust_acks,
            "--wave": self.wave,
            "--home-assistant": self.home_assistant,
            "--spool": self.spool,
            "--payload": self.payload != PAYLOADS[0],
        }
        for flag, given in for_a_broker.items():
            if given and not has_broker:
                raise UsageError(f"{flag} needs a broker: add --mqtt mqtt://HOST.")


def with_live_options(command: Callable[..., None]) -> Callable[..., None]:
    """Show typer the fields of `LiveOptions` in place of the command's `live` parameter."""
    shared = inspect.signature(LiveOptions).parameters
    own = [p for p in inspect.signature(command).parameters.values() if p.name != "live"]

    @functools.wraps(command)
    def wrapper(**values: Any) -> None:
        live = LiveOptions(**{name: values.pop(name) for name in shared})
        command(live=live, **values)

    parameters = [*own, *shared.values()]
    wrapper.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    wrapper.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return wrapper
