"""What an output adds when it delivers in the background."""

import asyncio
import time
from collections.abc import Callable

from stream.outputs.base import Output, Stream

# Events that wait for their turn. The others are dropped first.
KEPT_TYPES = ("beat", "alarm", "mark")
# On closing, a receiver gets this long after its last sign of progress.
PATIENCE_S = 3.0
# However well it is going, closing takes no longer than this.
LONGEST_CLOSE_S = 30.0
# An output that has work, and has finished none of it for this long, is not delivering.
STALLED_S = 5.0


async def wait_while(pending: Callable[[], object], progress: Callable[[], object]) -> None:
    """Wait until nothing is pending, or `progress` has stood still for `PATIENCE_S`."""
    seen, since = progress(), time.monotonic()
    deadline = since + LONGEST_CLOSE_S
    while pending() and time.monotonic() < min(since + PATIENCE_S, deadline):
        await asyncio.sleep(0.01)
        if (latest := progress()) != seen:
            seen, since = latest, time.monotonic()


class QueuedOutput(Output):
    @property
    def congested(self) -> bool:
        """Whether a source that can wait, as a recording can, should do so."""
        return False

    @property
    def delivering(self) -> bool:
        """Whether items are pending that waiting would see delivered."""
        return False

    @property
    def sending(self) -> bool:
        """Whether beats or alarms are on their way that the end of this process would lose."""
        return self.congested

    @property
    def reachable(self) -> bool:
        return True

    @property
    def problems(self) -> list[str]:
        """Why it cannot deliver everything now, each to follow "output NAME"."""
        return [] if self.reachable else ["is unreachable"]

    @property
    def backlog(self) -> int:
        """How many items are being kept."""
        return 0

    def announcing(self, stream: Stream) -> bool:
        """Whether the stream's `online` status is on its way, which its beats should follow."""
        return False

    async def watch(self) -> None:
        """Runs beside the streams. `EcgError` ends the command."""
