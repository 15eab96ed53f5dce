"""OpenBCI Cyton: A0, a counter, eight 24-bit channels, six auxiliary bytes, a footer C0 to CF.

With a Daisy module on, odd packets carry channels 1 to 8 and even ones 9 to 16. Nothing in a packet
says so: a board that is reset tells, and of one found streaming the values do.
"""

import re
from collections import defaultdict
from collections.abc import Iterator
from statistics import fmean

from drivers.errors import UsageError
from drivers.protocols.base import (
    DeviceProtocol,
    Firmware,
    Format,
    Run,
    Step,
    pick_channel,
    signed_rails,
    to_count,
)
from drivers.protocols.framing import Packet, SurveyingDecoder

SYNC = b"\xa0"
FS = 250.0
CHANNELS = 8
RAILS = signed_rails(24)
# Packets do not carry the gain. A reset sets it to 24.
MV_PER_COUNT = 4500 / 24 / RAILS[1]
RESET, EIGHT_CHANNELS, START, STOP = b"v", b"c", b"b", b"s"
# Powered, gain 24, from its own pins, in the bias, and tied to neither SRB pin.
DIFFERENTIAL = b"x%d060100X"
END_OF_REPLY = b"$$$"
# Firmware 1 needs over 10 ms between the characters of a command.
CHARACTER_PAUSE_S = 0.05

PACKETS_TO_SURVEY = 250
# Hum of 50 or 60 Hz and its harmonics repeat after this many packets.
HUM_PERIOD = 50
# The gap between odd and even packets, over its own steps: 1.2 for white noise, less for an ECG.
SMOOTH = 1.75
NOISE_COUNTS = 10
# A board that sends this many packets without having been wired takes no commands.
MAX_UNWIRED_PACKETS = 1500


def _count(packet: bytes, channel: int) -> int:
    return int.from_bytes(packet[2 + 3 * channel : 5 + 3 * channel], "big", signed=True)


def takes_turns(counts: dict[int, int]) -> bool:
    """Whether these values, by packet number, are two signals that take turns."""
    # How far the odd packets lie above the even: smooth for two signals, and jagged for one.
    apart = {
        n: (count - (counts[n - 1] + counts[n + 1]) / 2) * (1 if n % 2 else -1)
        for n, count in counts.items()
        if n - 1 in counts and n + 1 in counts
    }
    phases = defaultdict(list)
    for n, value in apart.items():
        phases[n % HUM_PERIOD].append(value)
    hum = {phase: fmean(values) for phase, values in phases.items()}
    calm = {n: value - hum[n % HUM_PERIOD] for n, value in apart.items()}
    steps = [abs(value - calm[n - 1]) for n, value in calm.items() if n - 1 in calm]
    if not steps:
        return False
    # Where losses leave out a phase, the hum does not average to nothing.
    level = fmean(hum.values())
    doubt = (1 - len(hum) / HUM_PERIOD) * max(abs(value - level) for value in hum.values())
    size = fmean(abs(value + level) for value in calm.values())
    return size > SMOOTH * (fmean(steps) + doubt) + NOISE_COUNTS


class CytonDecoder(SurveyingDecoder):
    sync = SYNC
    size = 33
    stop_command = STOP
    _reply = b""
    _daisy = False
    _first = True

    def __init__(self, lead: str | None = None) -> None:
        super().__init__()
        self._differential = lead is not None and lead.lower().endswith("-diff")
        if self._differential:
            self._channel = pick_channel(str(lead)[:-5], CHANNELS)
        else:
            try:
                self._channel = pick_channel(lead, 2 * CHANNELS)
            except UsageError:
                raise UsageError(
                    f"A Cyton has no lead {lead!r}. Give --lead 1 to 8, up to 16 with a Daisy, "
                    "or 1-diff to 8-diff for electrodes on both pins of a channel."
                ) from None

    def handshake(self) -> Iterator[Step]:
        if self._differential and not self.format:
            yield self._ask(STOP, 0.2)
        else:
            # Opening the port does not reset the board, so it may be streaming already.
            packets = None
            while packets != self.packets:
                packets = self.packets
                yield self._ask(b"", 0.3)
        yield self._ask(RESET, 1.5)
        fitted = b"Daisy" in self._reply
        # A stream keeps its rate through a restart.
        daisy = fitted and (self._daisy or self._channel >= CHANNELS)
        was_reset = b"OpenBCI" in self._reply
        if fitted and not daisy:
            yield self._ask(EIGHT_CHANNELS, 1.0)
        if self._differential:
            yield from self._wire()
            was_reset &= not self.complaint
        if was_reset and not self.format:
            self.held = []
            offer = "" if daisy else f" (--lead {self._channel + 1}-diff uses both its pins)"
            self._settle(daisy, f" against SRB2{offer}")
        if was_reset or not self._differential:
            self._first = True
            yield self._ask(START, 1.5)

    def _ask(self, command: bytes, wait_s: float) -> Step:
        self._reply = b""
        return Step(command, wait_s)

    def _wire(self) -> Iterator[Step]:
        command = DIFFERENTIAL % (self._channel + 1)
        for character in command[:-1]:
            yield self._ask(bytes([character]), CHARACTER_PAUSE_S)
        yield self._ask(command[-1:], 1.0)
        if b"Failure" in self._reply and not self.complaint:
            self.complaint = "The Cyton refused the differential wiring. Switch it off and on."

    def _settle(self, daisy: bool, remark: str) -> None:
        if self._channel >= CHANNELS and not daisy:
            self.complaint = "This Cyton has no Daisy module on. Give --lead 1 to 8."
            return
        name = f"Cyton{' with Daisy' * daisy}, channel {self._channel + 1}"
        name += " differential" if self._differential else remark
        self._daisy = daisy
        self.format = Format(name, FS / (1 + daisy), MV_PER_COUNT, RAILS, 256 >> daisy)

    def feed(self, data: bytes) -> list[Run]:
        self._reply = (self._reply + data)[-512:]
        self.answered = self._reply.endswith(END_OF_REPLY)
        if b"Failure: Communications timeout" in self._reply:
            self.complaint = (
                "The Cyton's dongle cannot reach the board. "
                "Switch the board to PC, and bring it closer."
            )
        return super().feed(data)

    def parse(self, packet: bytes) -> Packet | None:
        if packet[-1] & 0xF0 != 0xC0:
            return None
        return Packet(packet[1], [_count(packet, self._channel % CHANNELS)])

    def survey(self) -> None:
        if self._differential:
            self.held = []
            if self.packets > MAX_UNWIRED_PACKETS:
                self.complaint = (
                    "The Cyton takes no commands over this source, so its wiring cannot be set. "
                    f"Set it at the other end, and give --lead {self._channel + 1}."
                )
        elif len(self.held) == PACKETS_TO_SURVEY:
            number, packets = 0, {}
            for _, raw in self.held:
                number += (raw[1] - number) % 256
                packets[number] = raw
            # The first packet of a Daisy is not valid.
            del packets[min(packets)]
            daisy = any(
                takes_turns({n: _count(raw, channel) for n, raw in packets.items()})
                for channel in range(CHANNELS)
            )
            self._settle(daisy, " as found (gain 24 assumed)")

    def interpret(self, run: Run, raw: bytes) -> Run | None:
        if not self._daisy:
            return run
        first, self._first = self._first, False
        if first or raw[1] % 2 != (self._channel < CHANNELS):
            return None
        return Run(run.counts, raw[1] // 2)


class CytonFirmware(Firmware):
    streaming = False
    _command = b""

    def hear(self, data: bytes) -> bytes:
        reply = b""
        for command in data:
            if self._command or command in b"x":
                self._command += bytes([command])
                if len(self._command) == len(DIFFERENTIAL % 1):
                    valid = re.fullmatch(rb"x[1-8][01][0-6][0-7][01]{3}X", self._command)
                    reply += (b"Success: " if valid else b"Failure: ") + END_OF_REPLY
                    self._command = b""
            elif command in START:
                self.streaming, self.number = True, 0
            elif command in STOP + RESET:
                self.streaming = False
                if command in RESET:
                    reply += b"OpenBCI V3 8-16 channel\nFirmware: v3.1.2\n" + END_OF_REPLY
        return reply

    def packet(self, mv: list[float], lead_off: bool) -> bytes:
        first = to_count(mv[0], MV_PER_COUNT, RAILS).to_bytes(3, "big", signed=True)
        return SYNC + bytes([self.number % 256]) + first + bytes(7 * 3 + 6) + b"\xc0"


PROTOCOL = DeviceProtocol(CytonDecoder, CytonFirmware, bauds=(115200,))
