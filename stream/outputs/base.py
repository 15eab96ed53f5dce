"""What every output provides. Only `start` and `close` may wait; the rest must return at once."""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

from drivers.source import Block, Clock, Link, Samples, SignalInfo
from stream.beats.records import Event


@dataclass(slots=True)
class Handles:
    """How an output reaches back into a stream. Whoever can serve one of these sets it."""

    # Sends a `mark` event with this sample and note to every output.
    mark: Callable[[int, str], None] = lambda sample, note: None
    # Reads the input again from a sample on, if a file holds it. To be iterated in a thread.
    recording: Callable[[int], Iterator[Block]] | None = None
    is_replay: bool = False


@dataclass(frozen=True, slots=True)
class Stream:
    """One run of one source."""

    name: str
    run: str
    info: SignalInfo
    clock: Clock
    link: Link
    # How many alarms of each kind have started.
    alarms_raised: Counter[str] = field(default_factory=Counter, compare=False)
    handles: Handles = field(default_factory=Handles, compare=False)


class Output:
    """Override what you need."""

    name = "output"
    # Whether `raw` and `clean` are to be called.
    wants_samples = False
    # How many items this output has had to give up.
    dropped = 0

    async def start(self) -> None:
        """Called before any source is opened. `EcgError` ends the command."""

    def open_stream(self, stream: Stream) -> None:
        """Called before anything else of this stream."""

    def raw(self, stream: Stream, start: int, block: Block) -> None:
        """Input samples from index `start`, before the events that they cause."""

    def clean(self, stream: Stream, start: int, samples: Samples) -> None:
        """Filtered samples from input index `start`."""

    def event(self, stream: Stream, event: Event) -> None:
        """A `beat`, `alarm`, `mark`, `vitals`, `template` or `status` event."""

    def close_stream(self, stream: Stream) -> None:
        """Called after the stream's last event."""

    async def close(self) -> None:
        """Deliver what is pending, within a few seconds, and say what could not be."""
