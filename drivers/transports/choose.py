"""Picks the transport for an address."""

from drivers.protocols.base import Gatt
from drivers.transports.base import Transport
from drivers.transports.serial_port import SerialTransport
from drivers.transports.slip import SlipTransport
from drivers.transports.tcp import TcpTransport


def make_transport(address: str, baud: int, gatt: Gatt) -> Transport:
    scheme, _, rest = address.partition("://")
    if scheme.lower() == "ble":
        # Loading bleak takes a while, and most users need none of it.
        from drivers.transports.ble import BleTransport

        return BleTransport(rest, gatt)
    link = TcpTransport(address) if scheme.lower() == "socket" else SerialTransport(address, baud)
    return SlipTransport(link) if gatt.messages else link
