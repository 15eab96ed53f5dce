"""One timer for all the sources on an event loop. One each would cost more than their work."""

import asyncio
from collections.abc import Callable
from typing import ClassVar

from drivers.device.timeline import TICK_S


class Ticker:
    _of_loop: ClassVar[dict[asyncio.AbstractEventLoop, "Ticker"]] = {}

    def __init__(self, loop: asyncio.AbstractEventLoop) -> None:
        self._loop = loop
        self._callbacks: dict[Callable[[], None], None] = {}
        self._timer = loop.call_later(TICK_S, self._tick)

    @classmethod
    def add(cls, callback: Callable[[], None]) -> Callable[[], None]:
        """Call it every `TICK_S`, until the function that this returns is called."""
        loop = asyncio.get_running_loop()
        ticker = cls._of_loop[loop] = cls._of_loop.get(loop) or cls(loop)
        ticker._callbacks[callback] = None
        return lambda: ticker._remove(callback)

    def _remove(self, callback: Callable[[], None]) -> None:
        if callback in self._callbacks:
            del self._callbacks[callback]
            if not self._callbacks:
                self._timer.cancel()
                del self._of_loop[self._loop]

    def _tick(self) -> None:
        self._timer = self._loop.call_later(TICK_S, self._tick)
        for callback in self._callbacks:
            callback()
