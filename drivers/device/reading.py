"""How a device's bytes are to be read: its protocol, and what the user says of its signal."""

from drivers.device.rate import Delivery
from drivers.device.scale import Scale
from drivers.files.channels import choose_unit
from drivers.protocols import DEVICES, find_protocol
from drivers.protocols.auto import SAMPLE_BYTES, WRONG_BAUD, describe
from drivers.protocols.base import Decoder, Format, Run
from drivers.source import MAX_FS, MIN_FS, Link, SignalInfo, check_rate


class Reading:
    """Decodes for a source, and keeps the counts of its `Link`."""

    def __init__(
        self,
        name: str,
        link: Link,
        protocol: str,
        fs: float | None,
        lead: str | int | None,
        units: str | None,
    ) -> None:
        self._name = name
        self._link = link
        self._lead = None if lead is None else str(lead)
        self.given_fs = None if fs is None else check_rate(fs)
        self._given_unit = choose_unit("", units) if units else None
        # Until there are samples: the latest bytes that are in no packet.
        self.unread = b""
        self.use_protocol(protocol)

    def use_protocol(self, name: str) -> None:
        self.protocol_name = name
        self.protocol = find_protocol(name)
        self._use_decoder(self.protocol.decoder(self._lead))

    def _use_decoder(self, decoder: Decoder) -> None:
        self.decoder = decoder
        if self.given_fs:
            decoder.ask_for_rate(self.given_fs)

    def decode(self, data: bytes) -> list[Run]:
        decoder, link = self.decoder, self._link
        packets = decoder.packets
        runs = decoder.feed(data)
        if decoder.successor:
            self._use_decoder(decoder.successor)
        link.corrupt_packets = decoder.corrupt
        if runs:
            link.state = "connected"
            link.packets, link.battery_low = decoder.packets, decoder.battery_low
        if runs or decoder.packets > packets:
            self.unread = b""
        elif not link.packets:
            self.unread = (self.unread + data)[-SAMPLE_BYTES:]
        return runs

    def why_unread(self, advice: str = WRONG_BAUD) -> str:
        wanted = "known" if self.protocol_name == "auto" else self.protocol_name
        return f"{self._name} sends no {wanted} samples. {describe(self.unread, DEVICES, advice)}"

    def scale(self, format_: Format, fs: float, early: list[Delivery]) -> Scale:
        scale = Scale(self._name, format_, fs, self._given_unit)
        scale.look(run for delivery in early for run in delivery.runs)
        return scale

    def info(self, scale: Scale, format_: Format, fs: float) -> SignalInfo:
        if self.given_fs or format_.fs:
            return scale.info(fs, f"{fs:g} Hz")
        fs = min(max(round(fs), MIN_FS), MAX_FS)
        return scale.info(fs, f"{fs:g} Hz (measured; --fs gives the rate)")
