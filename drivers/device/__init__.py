"""Live devices: bytes from a transport, through a decoder, onto a timeline with a true clock."""

from drivers.device.connection import DeviceSource
from drivers.device.packets import PacketSource
from drivers.device.piped import PipedSource

__all__ = ["DeviceSource", "PacketSource", "PipedSource"]
