"""Finds packets that start with a sync pattern, from any byte of a stream.

Sync bytes also occur inside packets, and most devices send no checksum. So a packet whose counter
is a surprise is believed only if the packet directly after it agrees.
"""

from dataclasses import dataclass

from drivers.protocols.base import Decoder, Run, append_run


@dataclass(slots=True)
class Packet:
    counter: int | None
    counts: list[float]
    lead_off: bool = False


class FramedDecoder(Decoder):
    sync: bytes
    size: int
    counter_wrap = 256
    # A counter may skip this many packets and be believed at once. Raise it with a checksum.
    trusted_skip = 0

    _rest = b""
    _expected: int | None = None
    _in_frame = False
    _skipped_bytes = 0

    def parse(self, packet: bytes) -> Packet | None:
        """The content of `packet`, which starts with `sync`; None if it is not valid."""
        raise NotImplementedError

    def size_at(self, data: bytes, at: int) -> int:
        """The size of the packet at `at`: 0 if there is none, past the end if it is too early."""
        return self.size

    def reset(self) -> None:
        self._rest = b""
        self._in_frame = False

    def feed(self, data: bytes) -> list[Run]:
        data = self._rest + data
        runs: list[Run] = []
        at = 0
        while at + len(self.sync) <= len(data):
            packet, end = self._read(data, at)
            if packet is not None and self._is_surprise(packet):
                following, following_end = self._read(data, end)
                if following_end > len(data):
                    break
                if not self._agree(packet, following):
                    packet = None
            if end > len(data):
                break
            if packet is None:
                at = self._skip(data, at)
            else:
                self._accept(packet, data[at:end], runs)
                at = end
        self._rest = data[at:]
        return runs

    def _read(self, data: bytes, at: int) -> tuple[Packet | None, int]:
        """The packet at `at`, and its end, which is past the data if more is needed."""
        if not data.startswith(self.sync, at):
            return None, at + len(self.sync)
        end = at + self.size_at(data, at)
        return self.parse(data[at:end]) if at < end <= len(data) else None, end

    def _is_surprise(self, packet: Packet) -> bool:
        if packet.counter is None:
            return False
        if self._expected is None:
            return True
        return (packet.counter - self._expected) % self.counter_wrap > self.trusted_skip

    def _agree(self, packet: Packet, following: Packet | None) -> bool:
        if following is None or following.counter is None or packet.counter is None:
            return False
        wrap, expected = self.counter_wrap, self._expected
        if not 0 < (following.counter - packet.counter) % wrap <= self.trusted_skip + 4:
            return False
        # A damaged counter can also lie just before the true ones.
        return expected is None or (
            (packet.counter - expected) % wrap < (following.counter - expected) % wrap
        )

    def _skip(self, data: bytes, at: int) -> int:
        self.corrupt += self._in_frame
        self._in_frame = False
        found = data.find(self.sync[:1], at + 1)
        resume = found if found >= 0 else len(data)
        self._skipped_bytes += resume - at
        return resume

    def _accept(self, packet: Packet, raw: bytes, runs: list[Run]) -> None:
        counter, counts, lead_off = packet.counter, packet.counts, packet.lead_off
        if counter is not None:
            self._expected = counter + 1
            self._deliver(Run(counts, counter * len(counts), lead_off), raw, runs)
        elif counts:
            damaged = -(-self._skipped_bytes // len(raw)) * len(counts) if self.packets else 0
            self._deliver(Run(counts, None, lead_off, damaged), raw, runs)
        if counts:
            self._skipped_bytes = 0
            self.packets += 1
        self._in_frame = True

    def _deliver(self, run: Run, raw: bytes, runs: list[Run]) -> None:
        append_run(runs, run)


class SurveyingDecoder(FramedDecoder):
    """For devices that send the same packet with different meanings.

    The first packets are held until together they show which, and then none is lost.
    """

    def __init__(self) -> None:
        self.held: list[tuple[Run, bytes]] = []

    def survey(self) -> None:
        """Set `format` or `complaint` if `held` is enough to tell. In the end it must be."""
        raise NotImplementedError

    def interpret(self, run: Run, raw: bytes) -> Run | None:
        """What a packet stands for, now that the format is known."""
        raise NotImplementedError

    def _deliver(self, run: Run, raw: bytes, runs: list[Run]) -> None:
        self.held.append((run, raw))
        if self.format is None:
            self.survey()
        if self.complaint and self.format is None:
            self.held = []
        elif self.format:
            held, self.held = self.held, []
            for one in held:
                if meant := self.interpret(*one):
                    append_run(runs, meant)


def _crc_of_byte(crc: int) -> int:
    for _ in range(8):
        crc = (crc << 1 ^ (0x07 if crc & 0x80 else 0)) & 0xFF
    return crc


_CRC_TABLE = [_crc_of_byte(byte) for byte in range(256)]


def crc8(data: bytes) -> int:
    """Polynomial 0x07. That of a message followed by its own CRC is zero."""
    crc = 0
    for byte in data:
        crc = _CRC_TABLE[crc ^ byte]
    return crc
