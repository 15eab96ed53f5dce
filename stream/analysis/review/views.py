"""What the review page is sent. Every total in it is the summary's, in the report's words."""

from typing import Any

import numpy as np

from drivers.source import Samples
from stream.analysis import wording
from stream.analysis.history import RHYTHM_CODES, History, Rows
from stream.analysis.review.corrections import LABELS, Correction
from stream.analysis.review.session import ADDED_SHAPE, NO_GROUP, Session
from stream.analysis.review.shapes import is_mixed
from stream.analysis.summary import Summary
from stream.outputs.web.bed import ranked
from stream.outputs.web.excerpt import Wish
from stream.rhythm.priority import RHYTHM_TITLES

STEPS = ("episode", "pvc", "pause", "mark")
MOST_BINS = 1200
# How a group is drawn: so many of its beats, at these times around their R peaks.
DRAWN_BEATS = 9
DRAWN_S = np.arange(-0.24, 0.44, 0.008)

View = dict[str, Any]


def whole(session: Session) -> View:
    history, summary = session.history, session.summary
    start, fs = wording.Clock(summary).start, history.true_fs
    offset = start and start.utcoffset()
    return {
        "name": session.name,
        "description": history.info.description,
        "fs": fs,
        "length": history.length,
        "calibrated": history.info.calibrated,
        # The start by the recording's own clock, in seconds since 1970.
        "origin": start and start.timestamp() + (offset.total_seconds() if offset else 0),
        "zone": start and start.tzname(),
        "headline": wording.headline(summary),
        "figures": _figures(summary),
        "episodes": [
            ranked(each["kind"])
            | {"since": round(each["start_s"] * fs), "until": round(each["end_s"] * fs)}
            for each in summary["episodes"]
        ],
        "marks": [mark._asdict() for mark in session.marks],
        "noise": session.noise,
        "counts": {kind: len(session.places(kind)) for kind in STEPS},
        "overview": _overview(history),
        "groups": _groups(session),
        "unreadable": summary["unreadable_beats"],
        "corrections": len(session.corrections),
        "last": _describe(session.corrections),
        "undone": _describe(session.undone),
        "unmatched": session.unmatched,
        "file": str(session.store.destination()),
    }


def excerpt(session: Session, wish: Wish) -> View:
    """Each beat is its sample, label, group, interval in ms, and whether a person chose it."""
    history = session.history
    trace = session.traces.raw if wish.trace == "raw" else session.traces.clean
    samples = trace.cut(wish.start, max(min(wish.stop, history.length) - wish.start, 0))
    part = slice(*np.searchsorted(history.beats["sample"], [wish.start, wish.stop]))
    beats = history.beats[part]
    chosen = history.reviewed.beats[part] if history.reviewed else np.zeros(len(beats), bool)
    columns = (beats["sample"], beats["label"], session.groups[part])
    rows = zip(
        *(one.tolist() for one in columns), _listed(beats["rr_ms"]), chosen.tolist(), strict=True
    )
    return wish.answer(samples, list(rows))


def step(places: Rows, sample: int, back: bool) -> View:
    """The next place after a sample, or before it. Past either end, it goes round."""
    if not len(places):
        return {"count": 0}
    index = (
        np.searchsorted(places, sample) - 1 if back else np.searchsorted(places, sample, "right")
    )
    at = int(index) % len(places)
    return {"count": len(places), "number": at + 1, "sample": int(places[at])}


def _figures(summary: Summary) -> list[tuple[str, str]]:
    lowest, highest = (wording.figure(summary[name]) for name in ("min_hr_bpm", "max_hr_bpm"))
    return [
        ("Mean rate", wording.amount(summary["mean_hr_bpm"], "bpm")),
        ("Range", f"{lowest}–{highest}" if summary["min_hr_bpm"] else wording.UNKNOWN),
        ("Beats", wording.figure(summary["beats"])),
        ("PVCs", wording.figure(summary["ventricular_beats"])),
        ("PVC burden", wording.percent(summary["pvc_burden_pct"])),
        ("S beats", wording.figure(summary["supraventricular_beats"])),
        ("RMSSD", wording.amount(summary["rmssd_ms"], "ms", 1)),
        ("SDNN", wording.amount(summary["sdnn_ms"], "ms", 1)),
        ("LF/HF", wording.figure(summary["lf_hf"], 2)),
    ]


def _overview(history: History) -> View:
    """The recording in bins of equal length, each of a second or more."""
    seconds = history.seconds
    count = min(MOST_BINS, len(seconds))
    if not count:
        return {"low": [], "mean": [], "high": [], "pvcs": [], "poor": [], "rhythm": []}
    edges = np.linspace(0, history.length, count + 1)
    # A bin inside a long gap has no row of its own, and takes the one that stands for the gap.
    firsts = history.second_of(np.ceil(edges[:-1]))

    def total(values: Rows) -> Samples:
        return np.add.reduceat(values.astype(float), firsts)

    bpm = np.where(history.readable, seconds["hr_bpm"], np.nan)
    rated = total(np.isfinite(bpm))
    votes = [total(history.good & (seconds["rhythm"] == code)) for code in range(len(RHYTHM_CODES))]
    votes[0] += total(~history.good)
    pvcs = history.beats["sample"][history.pvcs]
    return {
        "low": _listed(np.fmin.reduceat(bpm, firsts)),
        "mean": _listed(total(np.nan_to_num(bpm)) / np.where(rated, rated, np.nan), 1),
        "high": _listed(np.fmax.reduceat(bpm, firsts)),
        "pvcs": np.histogram(pvcs, edges)[0].tolist(),
        "poor": _listed(total(~history.good) / total(np.ones(len(seconds))), 2),
        "rhythm": [RHYTHM_CODES[code] for code in np.argmax(votes, axis=0)],
        "titles": {name: title for name, title in RHYTHM_TITLES.items() if name},
    }


def _groups(session: Session) -> list[View]:
    """The largest first, and last what has no shape in common."""
    offsets = np.rint(DRAWN_S * session.history.true_fs).astype(int)
    groups = []
    for number in np.unique(session.groups[session.groups != NO_GROUP]).tolist():
        peaks, (shape, label) = session.places("group", number), divmod(number, len(LABELS))
        drawn = [
            session.traces.clean.cut(int(peak + offsets[0]), np.ptp(offsets) + 1)[
                offsets - offsets[0]
            ]
            for peak in peaks[:: -(-len(peaks) // DRAWN_BEATS)]
        ]
        kind = "added" if shape == ADDED_SHAPE else "mixed" if is_mixed(shape) else None
        groups.append(
            {
                "group": number,
                "shape": shape,
                "label": LABELS[label],
                "count": len(peaks),
                "kind": kind,
                "beats": [
                    _listed(beat - np.nanmedian(beat), 6)
                    for beat in drawn
                    if np.isfinite(beat).any()
                ],
            }
        )
    return sorted(groups, key=lambda one: (one["kind"] == "mixed", -one["count"]))


def _describe(corrections: list[Correction]) -> View | None:
    """The last of them: what it did, and where if that is one place."""
    if not corrections:
        return None
    last = corrections[-1]
    samples = last.get("samples", [last.get("start")])
    beats = "a beat" if len(samples) == 1 else f"{len(samples):,} beats"
    words = {
        "label": f"labelled {beats} {last.get('label')}",
        "add": f"added {beats}",
        "remove": f"removed {beats}",
        "noise": "marked noise",
        "unmark": "unmarked noise",
    }
    return {"words": words[last["action"]], "sample": samples[0] if len(samples) == 1 else None}


def _listed(values: Rows, digits: int = 0) -> list[float | None]:
    return [
        value if value == value else None
        for value in np.round(values.astype(float), digits).tolist()
    ]
