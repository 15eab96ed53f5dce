"""Wire protocols, without I/O. A new device is one module here and one line in `DEVICES`."""

from collections.abc import Collection
from functools import partial

from drivers.errors import UsageError
from drivers.protocols import (
    ad8232,
    bitalino,
    chords,
    cyton,
    movesense,
    nrf51,
    olimex,
    polar,
    protocentral,
    text,
)
from drivers.protocols.auto import AutoDecoder
from drivers.protocols.base import DeviceProtocol

DEVICES = {
    "nrf51": nrf51.PROTOCOL,
    "text": text.PROTOCOL,
    "olimex": olimex.PROTOCOL,
    "cyton": cyton.PROTOCOL,
    "chords": chords.PROTOCOL,
    "protocentral": protocentral.PROTOCOL,
    "polar": polar.PROTOCOL,
    "ad8232": ad8232.PROTOCOL,
    "bitalino": bitalino.PROTOCOL,
    "movesense": movesense.PROTOCOL,
}

_ALL_BAUDS = tuple(dict.fromkeys(baud for device in DEVICES.values() for baud in device.bauds))
PROTOCOLS = {**DEVICES, "auto": DeviceProtocol(partial(AutoDecoder, DEVICES), None, _ALL_BAUDS)}


def find_protocol(name: str, among: dict[str, DeviceProtocol] = PROTOCOLS) -> DeviceProtocol:
    if name not in among:
        raise UsageError(f"Unknown protocol {name!r}. Choose from: {', '.join(among)}.")
    return among[name]


def advertised_protocol(name: str, services: Collection[str]) -> str | None:
    """The likeliest protocol of a BLE device with this name and these services."""
    for protocol, device in DEVICES.items():
        if device.gatt.service in services or (
            device.gatt.name and name.startswith(device.gatt.name)
        ):
            return protocol
    return None
