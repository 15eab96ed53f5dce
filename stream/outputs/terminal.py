"""The view for people: a live table on a terminal, and plain lines anywhere else."""

import asyncio
import time
from collections.abc import Callable

from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.table import Table
from rich.text import Text

from stream.beats.records import Event
from stream.outputs.base import Output, Stream
from stream.outputs.json_lines import LineOutput
from stream.outputs.tally import FEW_STREAMS, StreamTally, Tally, describe_beats

REFRESH_PER_S = 4
LINE_EVERY_S = 2.0
LATER_LINE_EVERY_S = 60.0
_NARROW = 60
_LABEL_STYLES = {"N": "green", "S": "bold yellow", "V": "bold red", "Q": "dim"}


def _number(value: float | None) -> str:
    return "--" if value is None else f"{value:.0f}"


def _link(tally: StreamTally) -> str:
    link = tally.stream.link
    notes = {
        f"{link.lost_samples} samples lost": link.lost_samples,
        f"{link.corrupt_packets} corrupt": link.corrupt_packets,
        "battery low": link.battery_low,
    }
    return ", ".join([link.state, *(note for note, applies in notes.items() if applies)])


def _row(tally: StreamTally, beats_shown: int) -> list[Text]:
    vitals, quality = tally.vitals, tally.vitals.get("quality", "--")
    recent = list(tally.recent_labels)[-beats_shown:]
    signal = Text(quality, "" if quality == "good" else "yellow")
    if tally.alarms:
        signal.append(" ").append(" ".join(tally.alarms), "bold white on red")
    return [
        Text(tally.stream.name, "bold"),
        Text(_number(vitals.get("hr_bpm")), "bold green"),
        Text.assemble(*((label, _LABEL_STYLES[label]) for label in recent)),
        Text(_number(vitals.get("pvc_per_min"))),
        signal,
        Text(_link(tally), "" if tally.stream.link.state == "connected" else "yellow"),
    ]


def render(
    tallies: list[StreamTally], dropped: dict[str, int], width: int, height: int
) -> RenderableType:
    room = max((height - 6) // 2, 1)
    if len(tallies) > room:
        tallies = sorted(tallies, key=lambda tally: not tally.alarms)
    beats_shown = min(max(width - 62, 8), 40)
    table = Table(box=None, header_style="dim", pad_edge=False)
    table.add_column("stream", overflow="fold")
    table.add_column("bpm", justify="right", min_width=3)
    table.add_column("last beats", width=max(beats_shown, 10), no_wrap=True)
    table.add_column("PVC/min", justify="right", min_width=7)
    table.add_column("signal", overflow="fold")
    table.add_column("link")
    for tally in tallies[:room]:
        table.add_row(*_row(tally, beats_shown))
    if width < _NARROW:
        # Leave the room to alarms and the link.
        del table.columns[2:4]
    notes = [f"{len(tallies) - room} more streams."] if len(tallies) > room else []
    notes += [f"Dropped by {name}: {count}." for name, count in dropped.items() if count]
    return Group(Text(), table, Text(" ".join([*notes, "Ctrl-C stops."]), "dim"))


class LiveView(Output):
    """Drawn by a thread of its own, so a terminal that is held stalls no stream."""

    name = "terminal"

    def __init__(self, tally: Tally, dropped: Callable[[], dict[str, int]]) -> None:
        console = Console(highlight=False)
        self._live = Live(
            console=console,
            get_renderable=lambda: (
                render(list(tally.streams.values()), dropped(), *console.size)
                if tally.streams
                else Text()
            ),
            refresh_per_second=REFRESH_PER_S,
            transient=True,
            redirect_stderr=Console(stderr=True).is_terminal,
        )

    def open_stream(self, stream: Stream) -> None:
        self._live.start()

    async def close(self) -> None:
        await asyncio.to_thread(self._live.stop)


class PlainView(LineOutput):
    """For a pipe or a log: each alarm, and now and then the state of each stream."""

    name = "terminal"

    def __init__(self, tally: Tally, descriptor: int = 1) -> None:
        super().__init__(descriptor, limit=10_000)
        self._tally = tally
        self._due: dict[str, float] = {}

    def event(self, stream: Stream, event: Event) -> None:
        if event["type"] == "alarm":
            news = f"alarm {event['kind']} {'started' if event['active'] else 'ended'}"
        elif event["type"] == "vitals" and self._is_due(stream.name):
            tally = self._tally.streams[stream.name]
            news = (
                f"{_number(event['hr_bpm'])} bpm, {describe_beats(tally.labels)}, "
                f"signal {event['quality']}, {_link(tally)}"
            )
        else:
            return
        self.write(f"{stream.name} {event['t']:.1f} s: {news}", keep=event["type"] == "alarm")

    def close_stream(self, stream: Stream) -> None:
        self._due.pop(stream.name, None)

    def _is_due(self, name: str) -> bool:
        """Lines thin out as the run goes on, so that a service does not flood its log."""
        if len(self._tally.streams) > FEW_STREAMS:
            return False
        now = time.monotonic()
        if now < self._due.get(name, 0):
            return False
        settled = self._tally.streams[name].vitals["t"] > LATER_LINE_EVERY_S
        self._due[name] = now + (LATER_LINE_EVERY_S if settled else LINE_EVERY_S)
        return True
