"""Whether this process keeps up with its input.

When it does not, samples arrive late through no fault of their devices. All sources share one event
loop, so there is one `LAG`.
"""

import asyncio
import logging
import math
import time

log = logging.getLogger(__name__)

TICK_S = 0.1
# From this far behind, times of arrival say nothing of a device's clock.
LATE_S = 0.25
# From this far, the user is told. It is over once it has not happened for `CALM_S`.
OVERLOADED_S = 2.0
CALM_S = 5.0


class Lag:
    def __init__(self) -> None:
        # Each reader that has left input unread, and when it last had read it all.
        self._unread_since: dict[object, float] = {}
        self._tick_due = self._oldest = math.inf
        self._tick_late_s = 0.0
        self._overloaded_at = -math.inf

    @property
    def behind_s(self) -> float:
        return max(time.monotonic() - self._oldest, self._tick_late_s)

    @property
    def overloaded(self) -> bool:
        return self.behind_s > OVERLOADED_S or time.monotonic() < self._overloaded_at + CALM_S

    def note_read(self, reader: object, *, more_waiting: bool) -> None:
        """For a reader that takes only a share of what waits, and so keeps the loop turning."""
        if more_waiting:
            self._unread_since.setdefault(reader, time.monotonic())
        elif self._unread_since.pop(reader, None):
            self._find_oldest()

    async def watch(self) -> None:
        """Measure how late the event loop runs, until cancelled."""
        told = False
        try:
            while True:
                self._tick_due = time.monotonic() + TICK_S
                self._find_oldest()
                await asyncio.sleep(TICK_S)
                self._tick_late_s = max(time.monotonic() - self._tick_due, 0.0)
                if self.behind_s > OVERLOADED_S:
                    self._overloaded_at = time.monotonic()
                if self.overloaded != told:
                    told = not told
                    self._tell(told)
        finally:
            self._tick_due = self._oldest = math.inf
            self._tick_late_s, self._overloaded_at = 0.0, -math.inf

    def _find_oldest(self) -> None:
        self._oldest = min([self._tick_due, *self._unread_since.values()])

    def _tell(self, overloaded: bool) -> None:
        if overloaded:
            log.warning(
                "The monitor is behind its input, so beats and alarms come late. If this lasts, "
                "give it a core of its own, or divide the devices among more workers."
            )
        else:
            log.info("The monitor has caught up.")


LAG = Lag()
