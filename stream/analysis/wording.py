"""A summary in plain words, for the terminal and the report alike."""

import textwrap
from collections.abc import Iterator
from datetime import datetime, timedelta
from typing import NamedTuple

from stream.analysis.history import ATRIAL
from stream.analysis.summary import CLASSES, Summary
from stream.rhythm.priority import RANKS

UNKNOWN = "–"
NOT_AN_ECG = (
    "The signal does not look like an ECG, so nothing is concluded from it. "
    "Check that the right channel was read, and the electrodes."
)
_RHYTHMS = {
    "normal": "The rhythm is normal",
    ATRIAL: "The rhythm is atrial fibrillation",
    "other": "The rhythm is neither plainly normal nor atrial fibrillation",
}
_TERMINAL_COLUMNS = 78


class Statement(NamedTuple):
    # That of an alarm, or "plain".
    level: str
    words: str


class Tally(NamedTuple):
    """The episodes of one kind."""

    kind: str
    number: int
    total_s: float
    longest_s: float
    first_s: float


def figure(value: float | None, digits: int = 0) -> str:
    return UNKNOWN if value is None else f"{value:z,.{digits}f}".replace("-", "−")


def amount(value: float | None, unit: str, digits: int = 0) -> str:
    return UNKNOWN if value is None else f"{figure(value, digits)} {unit}".rstrip()


def percent(value: float | None) -> str:
    """A share that is there at all never reads as 0, nor one that lacks anything as 100."""
    if value is not None and 0 < value < 0.05:
        return "<0.1 %"
    return ">99.9 %" if value is not None and 99.95 <= value < 100 else amount(value, "%", 1)


def duration(seconds: float) -> str:
    minutes, second = divmod(round(seconds), 60)
    hours, minute = divmod(minutes, 60)
    parts = [(hours, "h"), (minute, "min"), (0 if hours else second, "s")]
    return " ".join(f"{count:,} {unit}" for count, unit in parts if count) or f"{seconds:.1g} s"


def elapsed(seconds: float) -> str:
    """Time from the start. The plus sign keeps it from passing for a time of day."""
    minutes, second = divmod(int(seconds), 60)
    hours, minute = divmod(minutes, 60)
    return f"+{hours}:{minute:02}:{second:02}" if hours else f"+{minute}:{second:02}"


class Clock:
    """Names the moments of a recording: by the time of day if its start is known."""

    def __init__(self, summary: Summary) -> None:
        self.start = datetime.fromisoformat(summary["start"]) if summary["start"] else None
        self.duration_s: float = summary["duration_s"]
        if self.start and (datetime.max - self.start.replace(tzinfo=None)).days < (
            self.duration_s / 86400
        ):
            self.start = None
        self._dated = bool(self.start and self.at(self.duration_s).date() != self.start.date())

    def at(self, seconds: float) -> datetime:
        assert self.start
        return self.start + timedelta(seconds=seconds)

    def short(self, seconds: float) -> str:
        return f"{self.at(seconds):%H:%M:%S}" if self.start else elapsed(seconds)

    def full(self, seconds: float) -> str:
        """With the zone, and the date if the recording has more than one."""
        if not self.start:
            return elapsed(seconds)
        return self.at(seconds).strftime("%Y-%m-%d " * self._dated + "%H:%M:%S %Z")


def tallies(summary: Summary) -> list[Tally]:
    """The most serious kind first."""
    found = []
    for kind in RANKS:
        if own := [episode for episode in summary["episodes"] if episode["kind"] == kind]:
            lengths = [episode["end_s"] - episode["start_s"] for episode in own]
            found.append(Tally(kind, len(own), sum(lengths), max(lengths), own[0]["start_s"]))
    return found


def headline(summary: Summary) -> list[Statement]:
    """What matters most, first: danger, the rhythm, lesser episodes, and how much was readable."""
    if summary["not_ecg"]:
        return [Statement("technical", NOT_AN_ECG)]
    clock = Clock(summary)
    told = [Statement(RANKS[one.kind].level, _episodes(one, clock)) for one in tallies(summary)]
    critical = [statement for statement in told if statement.level == "critical"]
    warnings = [statement for statement in told if statement.level == "warning"]
    found = [*critical, _rhythm(summary, bool(critical)), *warnings, _readable(summary)]
    if count := summary["corrections"]:
        words = f"Reviewed by a person, who made {count:,} correction{'s' * (count > 1)}."
        found.append(Statement("plain", words))
    return found


def caution(summary: Summary) -> str:
    made = (
        "automatic with a person's corrections"
        if summary["reviewed"]
        else "automatic and unreviewed"
    )
    return f"Not a medical device. These findings are {made}, and not for diagnosis."


def _episodes(tally: Tally, clock: Clock) -> str:
    title, total, first = (
        RANKS[tally.kind].title,
        duration(tally.total_s),
        clock.full(tally.first_s),
    )
    if tally.number == 1:
        return f"{title} for {total}, from {first}."
    times = "twice" if tally.number == 2 else f"{tally.number:,} times"
    return f"{title} {times}, for {total} in all, first at {first}."


def _rhythm(summary: Summary, besides: bool) -> Statement:
    rhythm, burden = summary["rhythm"], summary["af_burden_pct"]
    if rhythm is None:
        words = "The rhythm cannot be told: the signal is too short, too noisy, or lacks beats."
    else:
        words = _RHYTHMS[rhythm] + "."
        if rhythm == "normal" and any(
            RANKS[e["kind"]].level != "technical" for e in summary["episodes"]
        ):
            words = "The rhythm is mostly normal."
    if besides:
        words = f"Otherwise, {words[0].lower()}{words[1:]}"
    if burden:
        words += f" Atrial fibrillation takes up {percent(burden)} of the readable time."
    return Statement("warning" if rhythm == ATRIAL else "plain", words)


def _readable(summary: Summary) -> Statement:
    good_pct = summary["good_pct"]
    if good_pct is None:
        return Statement("technical", "The recording is too short to judge its signal.")
    words = f"The signal is readable for {percent(good_pct)} of {duration(summary['duration_s'])}."
    return Statement("plain" if good_pct >= 80 else "technical", words)


def terminal_lines(summary: Summary) -> list[str]:
    lines = [
        line
        for statement in headline(summary)
        for line in textwrap.wrap(statement.words, _TERMINAL_COLUMNS, subsequent_indent="  ")
    ]
    for name, parts in _rows(summary):
        # Lines break only between parts.
        words = ", ".join(part.replace(" ", "\0") for part in parts) or "unknown"
        wrapped = textwrap.wrap(
            words, _TERMINAL_COLUMNS, initial_indent=f"{name:<11}", subsequent_indent=" " * 11
        )
        lines += [line.replace("\0", " ") for line in wrapped]
    return lines


def _rows(summary: Summary) -> Iterator[tuple[str, list[str]]]:
    def known(*parts: tuple[str, str, int]) -> list[str]:
        return [
            words.format(f"{summary[name]:.{digits}f}")
            for words, name, digits in parts
            if summary[name] is not None
        ]

    yield "length", [str(timedelta(seconds=round(summary["duration_s"])))]
    if not summary["not_ecg"]:
        counts = {label: summary[f"{name}_beats"] for label, name in CLASSES.items()}
        counts["in poor signal or fibrillation"] = summary["unreadable_beats"]
        by_label = ", ".join(f"{count} {label}" for label, count in counts.items() if count)
        yield "beats", (f"{summary['beats']} ({by_label})" if by_label else "0").split(", ")
        if summary["ventricular_beats"]:
            yield "PVCs", [f"{percent(summary['pvc_burden_pct'])} of the readable beats"]
        rate = "{mean_hr_bpm:.0f} bpm (lowest {min_hr_bpm:.0f}, highest {max_hr_bpm:.0f})"
        yield "mean rate", [rate.format(**summary)] if summary["mean_hr_bpm"] else []
        hrv = known(("RMSSD {} ms", "rmssd_ms", 1), ("SDNN {} ms", "sdnn_ms", 1))
        rejected = f"{percent(summary['nn_rejected_pct'])} of intervals rejected"
        yield "HRV", [*hrv, rejected] if hrv else [f"unknown: {why_no_hrv(summary)}"]
        names = {"PR": "pr_ms", "QRS": "qrs_ms", "QT": "qt_ms", "QTc": "qtc_ms"}
        yield "waves", known(*((f"{title} {{}} ms", name, 0) for title, name in names.items()))
    shares = sorted(quality_shares(summary).items(), key=lambda item: -item[1])
    yield "signal", [f"{percent(share)} {quality}" for quality, share in shares]
    yield "alarms", [f"{tally.number} {tally.kind}" for tally in tallies(summary)] or ["none"]


def quality_shares(summary: Summary) -> dict[str, float]:
    """In percent, of the qualities that occur."""
    seconds, total = summary["quality_s"], sum(summary["quality_s"].values())
    return {name: round(100 * count / total, 3) for name, count in seconds.items() if count}


def why_no_hrv(summary: Summary) -> str:
    if summary["rhythm"] == ATRIAL:
        return "it has no meaning in atrial fibrillation"
    return "there are too few normal-to-normal intervals"
