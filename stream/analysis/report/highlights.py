"""Finds the moments that deserve a strip."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from stream.analysis.episodes import ventricular_groups
from stream.analysis.history import History, Rows
from stream.analysis.summary import RATE_SPAN_S, Summary, rated_seconds
from stream.analysis.wording import amount, duration, tallies
from stream.rhythm.priority import RANKS

# So much fits across A4 and Letter paper at 25 mm/s.
ROW_S = 7
# An episode's strip has two rows, and begins so long before it.
LEAD_IN_S = 3
MOST_EPISODES = {"critical": 3, "warning": 1, "technical": 1}
BEAT_HALF_S = 0.16
# Outweighs any confidence, so that a beat in clear signal is always the better example.
CLEAR_BONUS = 2.0


@dataclass(frozen=True, slots=True)
class Moment:
    title: str
    # In samples: the strip, and the part of it that the title speaks of.
    start: int
    rows: int = 1
    subject: tuple[int, int] | None = None
    # Its place in the summary's `episodes`, if it is one.
    episode: int | None = None
    is_raw: bool = False


def moments(history: History, summary: Summary) -> list[Moment]:
    """The most serious first."""
    examples = list(_examples(history, summary))
    if not examples:
        # So that the user can see why nothing was found.
        examples = [Moment("Start of the recording", 0, 2, is_raw=True)]
    return [*_episodes(history, summary), *examples]


def _episodes(history: History, summary: Summary) -> Iterator[Moment]:
    """The longest of each kind."""
    fs, episodes = history.true_fs, summary["episodes"]
    for kind, *_ in tallies(summary):
        rank = RANKS[kind]
        own = [number for number, episode in enumerate(episodes) if episode["kind"] == kind]
        own.sort(key=lambda number: episodes[number]["start_s"] - episodes[number]["end_s"])
        for number in sorted(own[: MOST_EPISODES[rank.level]]):
            first_s, end_s = episodes[number]["start_s"], episodes[number]["end_s"]
            yield Moment(
                f"{rank.title}, lasting {duration(end_s - first_s)}",
                round((first_s - LEAD_IN_S) * fs),
                1 if rank.level == "technical" or end_s - first_s < ROW_S - LEAD_IN_S else 2,
                (round(first_s * fs), round(end_s * fs)),
                number,
                is_raw=rank.level == "technical",
            )


def _examples(history: History, summary: Summary) -> Iterator[Moment]:
    beats, fs, counted = history.beats, history.true_fs, history.counted
    peaks, labels = beats["sample"], beats["label"]
    half, margin = round(ROW_S / 2 * fs), round(BEAT_HALF_S * fs)
    left = np.clip(peaks - half, 0, max(history.length - 2 * half, 0))
    right = left + 2 * half

    ectopic = peaks[labels != "N"]
    nearby = np.searchsorted(ectopic, right) - np.searchsorted(ectopic, left)
    calm = CLEAR_BONUS * history.throughout(history.readable, left, right) + 1 / (1 + nearby)
    merit = calm + np.nan_to_num(beats["confidence"])
    if (best := _best(merit, counted)) is not None:
        yield Moment("Rhythm sample", int(left[best]))

    firsts, sizes = ventricular_groups(history)
    group_size = np.zeros(len(beats), int)
    group_size[firsts] = sizes
    for title, candidates, size in (
        ("Single PVC", group_size == 1, 1),
        ("PVC couplet", group_size == 2, 2),
        ("Supraventricular beat", labels == "S", 1),
        ("Unclassified beat", labels == "Q", 1),
    ):
        if (best := _best(merit, counted & candidates)) is not None:
            subject = int(peaks[best]) - margin, int(peaks[best + size - 1]) + margin
            yield Moment(title, sum(subject) // 2 - half, subject=subject)

    if (best := _best(beats["rr_ms"], history.measured)) is not None:
        last = int(peaks[best])
        first = last - round(beats["rr_ms"][best] * fs / 1000)
        title = f"Longest RR interval: {amount(summary['longest_rr_ms'] / 1000, 's', 2)}"
        rows = 1 if last - first < (ROW_S - 1) * fs else 2
        start = min((first + last) // 2 - rows * half, first - round(fs / 2))
        yield Moment(title, start, rows, (first, last))

    rates, rated = history.seconds["hr_bpm"], rated_seconds(history)
    for title, name, scores in (("Highest", "max_hr_bpm", rates), ("Lowest", "min_hr_bpm", -rates)):
        if (best := _best(scores, rated)) is not None:
            centre = round(history.seconds["sample"][best] - RATE_SPAN_S / 2 * fs)
            yield Moment(f"{title} rate: {amount(summary[name], 'bpm')}", centre - half)


def _best(scores: Rows, candidates: Rows) -> int | None:
    index = np.flatnonzero(candidates & np.isfinite(scores))
    return int(index[scores[index].argmax()]) if len(index) else None
