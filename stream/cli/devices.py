import json
import logging
from typing import Annotated

import typer

from drivers.errors import EcgError
from stream.cli import options

log = logging.getLogger(__name__)

Found = dict[str, str | int | None]


def devices(
    scan: Annotated[
        float,
        typer.Option(
            metavar="SECONDS",
            callback=options.not_negative,
            help="How long to look for BLE sensors; 0 skips them.",
        ),
    ] = 5.0,
    as_json: options.Json = False,
    config: options.Config = None,
) -> None:
    """List serial ports and nearby BLE sensors."""
    _show("Serial ports", _serial_ports(), as_json)
    if scan:
        try:
            _show("BLE sensors", _ble_sensors(scan), as_json)
        except EcgError as error:
            log.info("BLE sensors: cannot look. %s", error)


def _serial_ports() -> list[Found]:
    from serial.tools import list_ports

    return [
        {"kind": "serial", "source": port.device, "name": port.description.replace("n/a", "")}
        for port in sorted(list_ports.comports())
    ]


def _ble_sensors(seconds: float) -> list[Found]:
    import asyncio

    from drivers.protocols import advertised_protocol
    from drivers.transports.ble import scan

    found: list[Found] = []
    for sensor in sorted(asyncio.run(scan(seconds)), key=lambda sensor: -sensor.rssi):
        protocol = advertised_protocol(sensor.name, sensor.services)
        # Nameless devices with no known service are phones and beacons.
        if protocol or sensor.name:
            source = f"ble://{sensor.address}"
            found.append(
                {"kind": "ble", "source": source, "name": sensor.name, "protocol": protocol}
            )
    return sorted(found, key=lambda one: not one["protocol"])


def _show(title: str, found: list[Found], as_json: bool) -> None:
    if as_json:
        for one in found:
            print(json.dumps(one), flush=True)
        return
    print(f"{title}:" if found else f"{title}: none found.", flush=True)
    for one in found:
        # A name comes over the air, and must not drive the terminal.
        name = "".join(char if char.isprintable() else "?" for char in str(one["name"]))
        advice = f"  (--protocol {one['protocol']})" if one.get("protocol") else ""
        print(f"  {one['source']:<24} {name}{advice}".rstrip(), flush=True)
