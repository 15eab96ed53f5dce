"""What a link to one device provides."""

import asyncio
from collections.abc import Collection

from drivers.errors import EcgError

READ_SIZE = 16384


class Transport:
    """It can be opened again after `close`. A broken link raises `OSError` or reads empty."""

    # The system may be asking the user for leave to pair.
    pairing = False

    async def open(self) -> None:
        """Connect, or raise `EcgError`."""
        raise NotImplementedError

    async def read(self) -> bytes:
        raise NotImplementedError

    async def write(self, data: bytes) -> None:
        raise NotImplementedError

    async def close(self) -> None:
        """Safe at any time."""
        raise NotImplementedError

    def set_baud(self, baud: int) -> None:
        """Only a serial port has one."""


class MissingServiceError(EcgError):
    """A BLE device lacks the service that was asked for, but has these."""

    def __init__(self, message: str, services: Collection[str]) -> None:
        super().__init__(message)
        self.services = services


class PairingError(EcgError):
    """A BLE device must be paired with, and that failed."""


async def read_some(reader: asyncio.StreamReader | None) -> bytes:
    return await reader.read(READ_SIZE) if reader else b""
