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
                self._accept(packet, end - at, runs)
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

    def _accept(self, packet: Packet, size: int, runs: list[Run]) -> None:
        counter, counts, lead_off = packet.counter, packet.counts, packet.lead_off
        if counter is not None:
            self._expected = counter + 1
            append_run(runs, Run(counts, counter * len(counts), lead_off))
        elif counts:
            damaged = -(-self._skipped_bytes // size) * len(counts) if self.packets else 0
            append_run(runs, Run(counts, None, lead_off, damaged))
        if counts:
            self._skipped_bytes = 0
            self.packets += 1
        self._in_frame = True
