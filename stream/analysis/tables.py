"""Tables for other programs: the beats, the intervals, and the summaries of many recordings."""

import csv
import json
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from drivers.files.wfdb_writer import AnnotationWriter
from stream.analysis.history import History, Rows
from stream.analysis.summary import Summary
from stream.beats.records import PUBLIC_BEAT
from stream.outputs.events import beat_fields
from stream.rhythm.priority import RANKS
from stream.rhythm.quality import MISSING, QUALITIES

_EVENT_COLUMNS = (
    "label",
    "rr_ms",
    "hr_bpm",
    "amplitude_mv",
    "form_factor",
    "confidence",
    "emitted",
)
_TABLE = np.dtype(
    [
        *((name, PUBLIC_BEAT[name]) for name in PUBLIC_BEAT.names or ()),
        ("t", "f8"),
        ("time", "M8[ms]"),
        ("quality", f"U{max(map(len, QUALITIES))}"),
        ("nn", "?"),
        ("reviewed", "?"),
    ]
)
_ROWS_AT_ONCE = 4096
# A spreadsheet runs a cell that starts with one of these.
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def beat_table(history: History, part: slice = slice(None)) -> np.recarray:
    """The engine's beats, with `t`, `time` in UTC, `quality`, `nn` and `reviewed`."""
    beats = history.beats[part]
    table: Rows = np.zeros(len(beats), _TABLE)
    for name in PUBLIC_BEAT.names or ():
        table[name] = beats[name]
    table["t"], table["nn"] = beats["sample"] / history.info.fs, history.nn[part]
    table["time"] = np.datetime64("NaT")
    table["reviewed"] = history.reviewed.beats[part] if history.reviewed else False
    if history.start:
        unix_time = history.start.timestamp() + beats["sample"] / history.true_fs
        table["time"] = np.rint(1e6 * unix_time).astype(np.int64).astype("M8[us]")
    # Under a second of signal is never judged.
    qualities = history.seconds["quality"] if len(history.seconds) else np.array([MISSING])
    table["quality"] = np.array(QUALITIES)[qualities[history.second_of(beats["sample"])]]
    return table.view(np.recarray)


def write_beats(path: Path, history: History) -> None:
    with path.open("w", newline="") as file:
        table = csv.writer(file, lineterminator="\n")
        last = ["quality", "nn", *(["reviewed"] if history.reviewed else [])]
        table.writerow(["sample", "t", *_EVENT_COLUMNS, "time", *last])
        for first in range(0, len(history.beats), _ROWS_AT_ONCE):
            beats = beat_table(history, slice(first, first + _ROWS_AT_ONCE))
            for values in beats.tolist():
                beat = dict(zip(_TABLE.names or (), values, strict=True))
                event = beat_fields(beat)
                time = beat["time"] and beat["time"].isoformat(timespec="milliseconds") + "Z"
                own = (event[name] for name in _EVENT_COLUMNS)
                table.writerow(
                    [beat["sample"], round(beat["t"], 4), *own, time, *map(beat.get, last)]
                )


def write_annotations(path: Path, history: History, first_sample: int) -> None:
    """They go with the whole record, of which the history starts at `first_sample`."""
    samples, labels = history.beats["sample"] + first_sample, history.beats["label"]
    marks = list(zip(samples.tolist(), labels.tolist(), strict=True))
    chosen = samples[history.reviewed.beats].tolist() if history.reviewed else []
    AnnotationWriter(path, history.info.fs).append(marks, dict.fromkeys(chosen, "reviewed"))


def write_intervals(path: Path, history: History) -> None:
    with path.open("w", newline="") as file:
        file.writelines(map("{:.1f}\n".format, history.beats["rr_ms"][history.nn]))


def write_summaries(path: Path, rows: Sequence[Summary], *, as_json: bool) -> None:
    # A file's name may hold bytes that are no text.
    with path.open("w", newline="", encoding="utf-8", errors="backslashreplace") as file:
        if as_json:
            json.dump(rows, file, indent=2, allow_nan=False)
            file.write("\n")
        else:
            flat = list(map(_flat, rows))
            columns = max((list(row) for row in flat), key=len)
            table = csv.DictWriter(file, columns, lineterminator="\n")
            table.writeheader()
            table.writerows(flat)


def _flat(summary: Summary) -> dict[str, Any]:
    row = {
        name: f"'{value}" if isinstance(value, str) and value.startswith(_FORMULA_STARTS) else value
        for name, value in summary.items()
        if not isinstance(value, list | dict)
    }
    if "episodes" in summary:
        counts = Counter(episode["kind"] for episode in summary["episodes"])
        row |= {f"{kind}_episodes": counts[kind] for kind in RANKS}
    return row
