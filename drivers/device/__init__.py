"""Live devices: bytes from a transport, through a decoder, onto a timeline with a true clock."""

from drivers.device.connection import DeviceSource
from drivers.device.packets import PacketSource

__all__ = ["DeviceSource", "PacketSource"]
