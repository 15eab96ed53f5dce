"""Tells a protocol from its bytes: for `--protocol auto`, and to explain a wrong choice."""

from collections.abc import Mapping

from drivers.errors import UsageError
from drivers.protocols.base import Decoder, DeviceProtocol, Run

SAMPLE_BYTES = 8192
# Chance does not make this many valid packets, even without a checksum.
CONVINCING_PACKETS = 8
WRONG_BAUD = "That usually means a wrong baud rate. Give the device's rate with --baud."


def recognise(data: bytes, devices: Mapping[str, DeviceProtocol]) -> str | None:
    """The protocol that reads the most packets from `data`, if any reads it well."""
    decoders = {name: one.decoder(None) for name, one in devices.items() if not one.gatt.messages}
    # A checksum settles it, so the others need not be tried.
    for checked in (True, False):
        scores = {}
        for name, decoder in decoders.items():
            if decoder.checked == checked:
                decoder.feed(data[-SAMPLE_BYTES:])
                enough = 2 if checked else max(CONVINCING_PACKETS, 4 * decoder.corrupt)
                if decoder.packets >= enough:
                    scores[name] = decoder.packets
        if scores:
            return max(scores, key=scores.__getitem__)
    return None


def describe(data: bytes, devices: Mapping[str, DeviceProtocol], advice: str = WRONG_BAUD) -> str:
    """What unreadable bytes look like, and what to try."""
    if name := recognise(data, devices):
        return f"The bytes look like the {name} protocol: use --protocol {name}."
    tail = data[-SAMPLE_BYTES:]
    if sum(32 <= byte < 127 or byte in b"\t\r\n" for byte in tail) > 0.95 * len(tail):
        return (
            f"The bytes are text, but not a steady stream of numbers: "
            f"{tail[-60:].decode('ascii', 'replace')!a}. "
            "Make the device print one sample a line."
        )
    return f"The bytes ({tail[-12:].hex(' ').upper()} ...) fit no known protocol. {advice}"


class AutoDecoder(Decoder):
    """Keeps the bytes until it knows their protocol, then hands them all to its decoder."""

    def __init__(self, devices: Mapping[str, DeviceProtocol], lead: str | None = None) -> None:
        self._devices = devices
        self._lead = lead
        self._seen = b""
        self._untried = 0

    def reset(self) -> None:
        self._seen = b""
        if self.successor:
            self.successor.reset()

    def feed(self, data: bytes) -> list[Run]:
        if self.successor is None:
            data = self._seen + data
            self._untried += len(data) - len(self._seen)
            self.successor = self._choose(data)
            self._seen = b"" if self.successor else data[-SAMPLE_BYTES:]
        if (chosen := self.successor) is None:
            return []
        runs = chosen.feed(data)
        self.format, self.complaint = chosen.format, chosen.complaint
        self.packets, self.corrupt = chosen.packets, chosen.corrupt
        self.battery_low = chosen.battery_low
        return runs

    def _choose(self, data: bytes) -> Decoder | None:
        # Each try reads everything again, so wait until there is a tenth more.
        if self._untried < len(data) / 10:
            return None
        self._untried = 0
        name = recognise(data, self._devices)
        if name is None:
            return None
        try:
            decoder = self._devices[name].decoder(self._lead)
        except UsageError as error:
            self.complaint = str(error)
            return None
        # It was found streaming, and is left so: else it could not be recognised the next time.
        decoder.stop_command = b""
        return decoder
