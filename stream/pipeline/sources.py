"""The sources that a user names, and the names of their streams."""

import re
from dataclasses import dataclass, field, replace
from typing import Any

from drivers.errors import UsageError
from drivers.transports.mqtt_broker import is_mqtt
from stream.outputs.events import MAX_NAME, check_name, safe_name

STANDARD_INPUT = "-"


@dataclass(frozen=True, slots=True)
class SourceSpec:
    # It may hold a password.
    address: str = field(repr=False)
    name: str | None
    protocol: str
    baud: int | None
    fs: float | None
    lead: str | None
    units: str | None
    limits: list[str]

    def signal_keywords(self) -> dict[str, Any]:
        return {"protocol": self.protocol, "fs": self.fs, "lead": self.lead, "units": self.units}


def from_argument(argument: str, defaults: SourceSpec) -> SourceSpec:
    name, equals, address = argument.partition("=")
    if equals and "://" not in name:
        return replace(defaults, address=address, name=name)
    return replace(defaults, address=argument)


def _default_name(address: str) -> str:
    if address == STANDARD_INPUT:
        return "stdin"
    place = address.partition("://")[2] or re.split(r"[/\\]", address)[-1]
    name = safe_name(place.partition("?")[0])
    return f"pts{name}" if address.startswith("/dev/pts/") else name


def name_sources(specs: list[SourceSpec], defaults: SourceSpec) -> list[SourceSpec]:
    """Every source but an `mqtt://` one gets a name."""
    if not specs or not all(spec.address for spec in specs):
        raise UsageError(
            "Name a source, such as /dev/ttyUSB0, COM3 or ble://NAME. "
            "'ecg-stream devices' lists them, and 'ecg-stream demo' needs none."
        )
    if defaults.name is not None and len(specs) > 1:
        raise UsageError("--id names one stream. With several sources, write NAME=SOURCE.")
    if len({spec.address for spec in specs}) < len(specs):
        raise UsageError("The same source is given twice. Give each once.")

    taken: set[str] = set()
    for spec in specs:
        if spec.name in taken:
            raise UsageError(f"Two sources are named {spec.name!r}. Give each a name of its own.")
        if spec.name is not None:
            taken.add(check_name(spec.name))
    for index, spec in enumerate(specs):
        if spec.name is None and not is_mqtt(spec.address):
            name = _default_name(spec.address)
            if name in taken:
                name = f"{name[: MAX_NAME - 6]}-{index + 1}"
            taken.add(name)
            specs[index] = replace(spec, name=name)
    return specs
