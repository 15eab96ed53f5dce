"""The event loop of the live commands, fit for many streams: no limit of sockets, few pauses."""

import asyncio
import gc
import itertools
import select
import selectors
import sys
from collections.abc import Collection
from contextlib import suppress

# Python's `select` takes no more than 512 sockets on Windows.
GROUP = 500
_POLL_S = 0.005
# How often garbage is sought among the new objects, and after how many such turns among all.
_COLLECT_S, _FULLY_EVERY = 0.5, 1200


class GroupedSelector(selectors.SelectSelector):
    """Looks at any number of sockets, a group at a time."""

    def _select(
        self, readers: Collection[int], writers: Collection[int], _: object, timeout: float | None
    ) -> tuple[list[int], list[int], list[int]]:
        reading, writing = list(readers), list(writers)
        starts = range(0, max(len(reading), len(writing)), GROUP)
        if len(starts) > 1:
            timeout = 0 if timeout == 0 else min(timeout or _POLL_S, _POLL_S)
        readable: list[int] = []
        writable: list[int] = []
        for start in starts:
            group = slice(start, start + GROUP)
            # Only the last group waits. Windows reports a failed connection in the third list.
            wait_s = timeout if start == starts[-1] and not (readable or writable) else 0
            ready = select.select(reading[group], writing[group], writing[group], wait_s)
            readable += ready[0]
            writable += ready[1] + ready[2]
        return readable, writable, []


def _allow_many_files() -> None:
    """The usual soft limit is 256 or 1024."""
    with suppress(ImportError, ValueError, OSError):
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        wanted = 10_240 if hard == resource.RLIM_INFINITY else hard
        resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, wanted), hard))


def new_loop() -> asyncio.AbstractEventLoop:
    """aiomqtt needs `add_reader`, which the default loop on Windows lacks."""
    _allow_many_files()
    return asyncio.SelectorEventLoop(GroupedSelector() if sys.platform == "win32" else None)


async def collect_in_small_steps() -> None:
    """Runs until cancelled. Python would wait for so many new objects that beats come late."""
    # Numba's many objects are never garbage.
    gc.freeze()
    gc.set_threshold(50_000, 10, 10)
    for turn in itertools.count(1):
        await asyncio.sleep(_COLLECT_S)
        gc.collect(1 if turn % _FULLY_EVERY else 2)
