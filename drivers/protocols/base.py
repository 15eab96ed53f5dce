"""What a protocol module provides. Nothing here does I/O or reads a clock.

A decoder takes bytes cut anywhere. It never raises on them, keeps a bounded remainder, and gives
the same samples however they were cut.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

from drivers.errors import UsageError

NEVER_WRAPS = 1 << 62


@dataclass(frozen=True, slots=True)
class Format:
    """What a device's values mean."""

    name: str
    # None if the rate has to be measured.
    fs: float | None
    # None if the device is not calibrated.
    mv_per_count: float | None = None
    # The lowest and highest count. None if the values are not a converter's whole numbers.
    rails: tuple[int, int] | None = None
    # `Run.position` counts modulo this many samples.
    wrap: int = NEVER_WRAPS


@dataclass(slots=True)
class Run:
    """Values that the device took one after the other."""

    counts: list[float]
    # The device's own number for the first of them, if it gives one.
    position: int | None = None
    lead_off: bool = False
    # Without a position: about how many samples the unreadable bytes before this run stood for.
    damaged: int = 0


def append_run(runs: list[Run], run: Run) -> None:
    """Add `run` to `runs`, as part of the last one if it continues it."""
    if runs:
        last = runs[-1]
        end = None if last.position is None else last.position + len(last.counts)
        if run.position == end and run.lead_off == last.lead_off and not run.damaged:
            last.counts += run.counts
            return
    runs.append(run)


class Step(NamedTuple):
    """Send `command`, then wait up to `wait_s` for samples, or for `Decoder.answered`."""

    command: bytes
    wait_s: float


class Decoder:
    """The host's side of a protocol."""

    # None until the bytes have shown it.
    format: Format | None = None
    # What to send before closing the link.
    stop_command = b""
    # The device has replied to the last step of the handshake.
    answered = False
    # Why no samples will come, if the device or its bytes say so. A sentence for the user.
    complaint = ""
    # The sampling rate by the device's own timestamps.
    stamped_fs: float | None = None
    battery_low = False
    packets = 0
    corrupt = 0
    # Chance never makes two packets in a row, because each has a checksum and a number.
    checked = False
    # The decoder to go on with, once this one has told the protocol from the bytes.
    successor: "Decoder | None" = None

    def __init__(self, lead: str | None = None) -> None:
        pick_channel(lead, 1)

    def ask_for_rate(self, fs: float) -> None:
        """The user gave this rate. A device that has it among its settings is started at it."""

    def feed(self, data: bytes) -> list[Run]:
        raise NotImplementedError

    def reset(self) -> None:
        """The link was opened again: forget any unfinished packet."""

    def handshake(self) -> Iterator[Step]:
        """One attempt at starting the stream. It is abandoned as soon as samples come."""
        yield Step(b"", 0.7)


class Firmware:
    """The device's side of a protocol, from power-on. The emulator runs it."""

    fs = 250.0
    packet_samples = 1
    banner = b""
    streaming = True
    # Packets made since power-on. The emulator counts them, sent or lost.
    number = 0

    def __init__(self, true_fs: float | None = None) -> None:
        self.true_fs = true_fs or self.fs

    def hear(self, data: bytes) -> bytes:
        """Obey the host's commands, and return the reply."""
        return b""

    def packet(self, mv: list[float], lead_off: bool) -> bytes:
        """Encode `packet_samples` values. With a lead off they are at the upper rail."""
        raise NotImplementedError


@dataclass(frozen=True, slots=True)
class Gatt:
    """Where a protocol lives on a BLE device."""

    service: str
    # Each notification is one whole message, not a piece of a byte stream.
    messages: bool = False
    # How the device's name starts, if it does not advertise the service.
    name: str | None = None
    # The characteristic that takes commands, if more than one may be writable.
    commands: str | None = None


NORDIC_UART = Gatt("6e400001-b5a3-f393-e0a9-e50e24dcca9e")


@dataclass(frozen=True, slots=True)
class DeviceProtocol:
    # Takes the value of `--lead`.
    decoder: Callable[[str | None], Decoder]
    # None for `auto`, which is no device.
    firmware: type[Firmware] | None
    # Tried in this order unless the user gives one.
    bauds: tuple[int, ...]
    gatt: Gatt = NORDIC_UART


def pick_channel(lead: str | None, channels: int) -> int:
    """The index of the channel that `--lead` names. Users count from 1, as the boards do."""
    if lead is None:
        return 0
    if lead not in map(str, range(1, channels + 1)):
        if channels == 1:
            raise UsageError(f"This device has no lead {lead!r}, only one channel. Drop --lead.")
        raise UsageError(f"This device has no lead {lead!r}. Give --lead 1 to {channels}.")
    return int(lead) - 1


def to_count(mv: float, mv_per_count: float, rails: tuple[int, int]) -> int:
    """What a converter reads for `mv`. An unsigned one rests at mid-scale."""
    low, high = rails
    rest = (low + high + 1) // 2
    return round(min(max(rest + mv / mv_per_count, low), high))


def signed_rails(bits: int) -> tuple[int, int]:
    return -(1 << bits - 1), (1 << bits - 1) - 1


# An Arduino's converter, and the gain at which the emulator drives it: 4 mV either way.
TEN_BITS = (0, 1023)
TEN_BIT_MV = 0.008
