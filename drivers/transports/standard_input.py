"""Standard input, be it a pipe, a file or a terminal. Nothing can be sent back."""

import asyncio
import contextlib
import os
import threading
import time
from concurrent.futures import Future, InvalidStateError

from drivers.transports.base import READ_SIZE, Transport


class StandardInput(Transport):
    def __init__(self, descriptor: int = 0) -> None:
        self._descriptor = descriptor

    async def open(self) -> None:
        pass

    async def read(self) -> bytes:
        # No event loop can watch a file, and a thread of its executor would hold up the exit.
        result: Future[bytes] = Future()
        threading.Thread(target=self._read_into, args=(result,), daemon=True).start()
        return await asyncio.wrap_future(result)

    def _read_into(self, result: Future[bytes]) -> None:
        with contextlib.suppress(InvalidStateError):
            while not result.done():
                try:
                    result.set_result(os.read(self._descriptor, READ_SIZE))
                except BlockingIOError:  # some parents hand down a non-blocking pipe
                    time.sleep(0.01)
                except OSError as error:
                    result.set_exception(error)

    async def close(self) -> None:
        pass
