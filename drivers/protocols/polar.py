"""Polar H10, through its measurement data service. Each call to `feed` is one notification.

A frame is 00, the time of its last sample in ns, 00, then 24-bit samples in µV. There is no
counter, so losses and the true rate are read from the timestamps.
"""

import struct
from collections.abc import Iterator

from drivers.protocols.base import (
    Decoder,
    DeviceProtocol,
    Firmware,
    Format,
    Gatt,
    Run,
    Step,
    to_count,
)
from drivers.protocols.stamps import Stamps

SERVICE = "fb005c80-02e7-f387-1cad-8acd2d8df0c8"
FS = 130.0
MV_PER_COUNT = 0.001
RAILS = (-20_000, 20_000)
HEADER = struct.Struct("<BQB")
START = bytes.fromhex("02 00 00 01 82 00 01 01 0E 00")
STOP = bytes.fromhex("03 00")
REPLY = 0xF0
ALREADY_STARTED = 6
REFUSALS = {
    3: "it does not support ECG. Update its firmware",
    10: "the link's packets are too small (it needs an MTU of 232). Try another adapter",
    13: "it is in its charger. Take it out",
}


class PolarDecoder(Decoder):
    format = Format("Polar H10", FS, MV_PER_COUNT, RAILS)
    stop_command = STOP

    def __init__(self, lead: str | None = None) -> None:
        super().__init__(lead)
        self._stamps = Stamps(FS)

    def handshake(self) -> Iterator[Step]:
        yield Step(START, 2.5)

    def feed(self, data: bytes) -> list[Run]:
        if len(data) >= 4 and data[0] == REPLY:
            if data[1] == START[0] and data[3] not in (0, ALREADY_STARTED):
                reason = REFUSALS.get(data[3], f"status {data[3]}. Take it off the strap and retry")
                self.complaint = f"The sensor refused to send ECG: {reason}."
            return []
        if not data or data[0] & 0x3F:
            # Another measurement, such as acceleration.
            return []
        size = len(data) - HEADER.size
        if size <= 0 or size % 3 or data[HEADER.size - 1]:
            self.corrupt += 1
            return []
        counts: list[float] = [
            int.from_bytes(data[at : at + 3], "little", signed=True)
            for at in range(HEADER.size, len(data), 3)
        ]
        self.packets += 1
        position = self._stamps.position(HEADER.unpack_from(data)[1] / 1e9, len(counts))
        self.stamped_fs = self._stamps.fs
        return [Run(counts, position)]


class PolarFirmware(Firmware):
    fs = FS
    packet_samples = 73
    streaming = False
    # The sensor's clock starts at 2019-01-01, counted from 2000-01-01.
    POWER_ON_NS = 599_616_000 * 10**9

    def hear(self, data: bytes) -> bytes:
        if data not in (START, STOP):
            return bytes([REPLY, *data[:1], 0, 1])
        status = ALREADY_STARTED if self.streaming == (data == START) else 0
        self.streaming = data == START
        return bytes([REPLY, data[0], 0, status, 0])

    def packet(self, mv: list[float], lead_off: bool) -> bytes:
        elapsed_ns = round((self.number + 1) * self.packet_samples / self.true_fs * 1e9)
        counts = (to_count(value, MV_PER_COUNT, RAILS) for value in mv)
        samples = b"".join(count.to_bytes(3, "little", signed=True) for count in counts)
        return HEADER.pack(0, self.POWER_ON_NS + elapsed_ns, 0) + samples


PROTOCOL = DeviceProtocol(
    PolarDecoder,
    PolarFirmware,
    bauds=(115200,),
    gatt=Gatt(SERVICE, messages=True, name="Polar H10"),
)
