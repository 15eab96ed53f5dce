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
from stream.outputs.tally import FEW_STREAMS, RECENT_BEATS, StreamTally, Tally, describe_beats
from stream.rhythm.priority import NOT_ECG, RANKS, foremost, rhythm_title

REFRESH_PER_S = 4
LINE_EVERY_S = 2.0
LATER_LINE_EVERY_S = 60.0
_LONGEST_NAME = 16
_ORDER = list(RANKS)
_LONGEST_TITLE = max(len(rank.title) for rank in RANKS.values())
# The marks tell the levels apart where there is no colour.
_LEVELS = {
    "critical": ("!!!", "bold bright_white on red"),
    "warning": ("!!", "black on yellow"),
    "technical": ("!", "black on cyan"),
}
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


def _elapsed(seconds: float) -> str:
    return f"{seconds:.0f} s" if seconds < 100 else f"{seconds / 60:.0f} min"


def _row(tally: StreamTally, beats_shown: int) -> dict[str, Text]:
    vitals, quality = tally.vitals, tally.vitals.get("quality", "--")
    recent = list(tally.recent_labels)[-beats_shown:]
    rhythm = rhythm_title(vitals, tally.alarms)
    return {
        "stream": Text(tally.stream.name, "bold"),
        "bpm": Text(_number(vitals.get("hr_bpm")), "bold green"),
        "rhythm": Text(rhythm.replace("Rhythm ", "").removesuffix(" rhythm").lower()),
        "last beats": Text.assemble(*((label, _LABEL_STYLES[label]) for label in recent)),
        "PVC/min": Text(_number(vitals.get("pvc_per_min"))),
        "signal": Text(quality, "" if quality == "good" else "yellow"),
        "link": Text(_link(tally), "" if tally.stream.link.state == "connected" else "yellow"),
    }


def _streams(tallies: list[StreamTally], width: int) -> Table:
    rows = [_row(tally, min(max(width - 70, 10), RECENT_BEATS)) for tally in tallies]
    # A narrow terminal loses whole columns, so that no word is cut.
    needs = {name: max(len(name), *(len(row[name]) for row in rows)) for name in rows[0]}
    needs["stream"] = min(needs["stream"], _LONGEST_NAME)
    needs["link"] = min(needs["link"], len("reconnecting,"))
    for name in ("PVC/min", "last beats", "rhythm"):
        if sum(needs.values()) + 2 * (len(needs) - 1) > width:
            del needs[name]
    table = Table(box=None, header_style="dim", pad_edge=False)
    for name, room in needs.items():
        table.add_column(
            name,
            justify="right" if name in ("bpm", "PVC/min") else "left",
            overflow="fold",
            min_width=room,
            no_wrap=name not in ("stream", "link"),
        )
    for row in rows:
        table.add_row(*(row[name] for name in needs))
    return table


def _urgency(tally: StreamTally) -> int:
    return min(map(_ORDER.index, tally.alarms), default=len(_ORDER))


def _alarms(tallies: list[StreamTally], room: int) -> RenderableType:
    """A line for each alarm that no other covers, the most serious first."""
    lines = []
    for tally in tallies:
        name, active = tally.stream.name, tally.alarms
        for kind in foremost(active):
            lasted = _elapsed(max(tally.vitals.get("t", 0) - active[kind], 0))
            lines.append((_ORDER.index(kind), RANKS[kind].level, RANKS[kind].title, name, lasted))
        if tally.vitals.get("not_ecg"):
            lines.append((len(_ORDER), "technical", NOT_ECG, name, ""))
    if not lines:
        return Text("No alarms", "dim")
    table = Table.grid(padding=(0, 2))
    table.add_column()
    table.add_column(overflow="fold")
    table.add_column(justify="right", no_wrap=True)
    for _, level, title, name, lasted in sorted(lines)[:room]:
        sign, style = _LEVELS[level]
        badge = Text(f" {sign:3} {title:{_LONGEST_TITLE}} ", style)
        table.add_row(badge, Text(name, "bold"), Text(lasted))
    if len(lines) > room:
        table.add_row(Text(f" and {len(lines) - room} more", "dim"))
    return table


def render(
    tallies: list[StreamTally], dropped: dict[str, int], width: int, height: int
) -> RenderableType:
    # A stream's row may wrap onto a second line.
    room = max((height - 6) // 3, 1)
    shown = sorted(tallies, key=_urgency)[:room] if len(tallies) > room else tallies
    notes = [f"{len(tallies) - room} more streams."] if len(tallies) > room else []
    notes += [f"Dropped by {name}: {count}." for name, count in dropped.items() if count]
    footer = Text(" ".join([*notes, "Ctrl-C stops."]), "dim")
    return Group(Text(), _streams(shown, width), Text(), _alarms(tallies, room), footer)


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
        elif event["type"] == "mark":
            news = f"mark {event['note']}".rstrip()
        elif event["type"] == "vitals" and self._is_due(stream.name):
            tally = self._tally.streams[stream.name]
            rhythm = NOT_ECG if event.get("not_ecg") else rhythm_title(event, tally.alarms)
            news = (
                f"{_number(event['hr_bpm'])} bpm, {describe_beats(tally.labels)}, "
                f"signal {event['quality']}, {_link(tally)}, {rhythm[0].lower()}{rhythm[1:]}"
            )
        else:
            return
        self.write(f"{stream.name} {event['t']:.1f} s: {news}", keep=event["type"] != "vitals")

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
