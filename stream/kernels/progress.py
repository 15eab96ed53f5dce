"""The first compile as the user meets it: on two cores, and saying how far it has come."""

import logging
import os
import subprocess
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from numba.core import event as numba_event

from stream.kernels.cache import is_kept, outlook

log = logging.getLogger(__name__)

_REPORT_EVERY_S = 4.0

Part = Callable[[], object]


def compile_parts(parts: dict[str, Part], aside: Part) -> None:
    """Run each part, which calls kernels. Nothing is said unless one has to be compiled.

    `aside` is a function of a module, and the last of the parts. A second process runs it
    meanwhile, and so leaves its kernels in the cache. If that fails, they are compiled here.
    """
    progress = _Progress(aside)
    try:
        with numba_event.install_listener("numba:compile", progress):
            for number, (name, part) in enumerate(parts.items(), 1):
                progress.part = f"part {number} of {len(parts)}, {name}"
                if part is aside:
                    progress.wait_for_helper()
                part()
    finally:
        progress.end_helper()
    if progress.started is not None:
        log.info("Compiled the kernels in %.0f s.", time.monotonic() - progress.started)


class _Progress(numba_event.Listener):
    def __init__(self, aside: Part) -> None:
        self.part = ""
        self.started: float | None = None
        self._aside: Part | None = aside
        self._helper: subprocess.Popen[bytes] | None = None
        self._reported = 0.0

    def on_start(self, event: Any) -> None:
        if self.started is None:
            self.started = self._reported = time.monotonic()
            kernel = event.data["dispatcher"]
            log.info("Compiling the signal kernels. %s", outlook(kernel))
            if self._aside and is_kept(kernel):
                self._helper = _start_helper(self._aside)

    def on_end(self, event: Any) -> None:
        self._report()

    def wait_for_helper(self) -> None:
        self._aside = None
        while self._helper and self._helper.poll() is None:
            self._report()
            time.sleep(0.1)

    def end_helper(self) -> None:
        if self._helper:
            self._helper.kill()
            self._helper.wait()

    def _report(self) -> None:
        now = time.monotonic()
        if self.started is not None and now - self._reported >= _REPORT_EVERY_S:
            self._reported = now
            log.info("Compiling %s (%.0f s so far).", self.part, now - self.started)


def _start_helper(part: Part) -> subprocess.Popen[bytes] | None:
    # In a frozen program, `sys.executable` is no Python.
    if (os.cpu_count() or 1) > 1 and sys.executable and not hasattr(sys, "frozen"):
        with suppress(OSError):
            return subprocess.Popen(
                [sys.executable, "-Pc", f"import {part.__module__} as m; m.{part.__name__}()"],
                env=os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))},
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
            )
    return None
