"""The one summary of a recording, behind the terminal, the report, `--summary` and Python."""

import math
from typing import Any

import numpy as np

from drivers.source import Samples
from stream.analysis import hrv
from stream.analysis.episodes import episodes, rhythms, ventricular_groups
from stream.analysis.history import ATRIAL, WAVE_TIMES, History, Mask, Span
from stream.rhythm import vitals
from stream.rhythm.variability import WINDOW_S
from stream.rhythm.verdict import whole_rhythm

Summary = dict[str, Any]

CLASSES = {"N": "normal", "S": "supraventricular", "V": "ventricular", "Q": "unclassified"}
# A rate is a mean over about this long, and a template over about that long.
RATE_SPAN_S, TEMPLATE_SPAN_S = math.ceil(vitals.RATE_SPAN_S), 10


def summarize(history: History, earlier: dict[int, hrv.Intervals] | None = None) -> Summary:
    """Plain values that JSON can hold. `docs/measurements.md` defines each.

    Whoever summarizes one recording again and again gives the same `earlier`, to save time.
    """
    rhythm, found = whole_rhythm(rhythms(history)), episodes(history)
    by_quality, start = history.seconds_by_quality, history.start
    return _plain(
        {
            "start": start and start.isoformat(timespec="milliseconds"),
            "duration_s": history.duration_s,
            "good_pct": _percent(history.good.sum(), sum(by_quality.values())),
            "not_ecg": history.not_ecg,
            "rhythm": rhythm,
            "af_burden_pct": _af_burden_pct(history, found),
            **_beats(history),
            **_rates(history),
            **_variability(history, rhythm, earlier),
            **_waves(history, rhythm),
            "reviewed": history.reviewed is not None,
            "corrections": history.reviewed.corrections if history.reviewed else 0,
            "quality_s": by_quality,
            "episodes": [
                {"kind": kind, "start_s": first / history.true_fs, "end_s": end / history.true_fs}
                for kind, first, end in found
            ],
        }
    )


def rated_seconds(history: History) -> Mask:
    """The seconds of the mean, lowest and highest rate: if there are any, those clear of noise."""
    ends, rated = history.seconds["sample"], np.isfinite(history.seconds["hr_bpm"])
    clear = history.throughout(history.readable, ends - RATE_SPAN_S * history.info.fs + 1, ends)
    return rated & (clear if (rated & clear).any() else history.readable)


def _af_burden_pct(history: History, found: list[Span]) -> float:
    within = np.zeros(len(history.seconds), bool)
    for kind, start, end in found:
        if kind == ATRIAL:
            within[history.second_of(start) : history.second_of(end - 1) + 1] = True
    is_known = history.seconds["rhythm"].any()
    return _percent((within & history.good).sum(), history.good.sum() * is_known)


def _beats(history: History) -> Summary:
    labels = history.beats["label"][history.counted]
    _, groups = ventricular_groups(history)
    findings = {
        **{f"{name}_beats": np.sum(labels == label) for label, name in CLASSES.items()},
        "pvc_burden_pct": _percent(groups.sum(), len(labels)),
        "pvc_singles": np.sum(groups == 1),
        "pvc_couplets": np.sum(groups == 2),
        "pvc_runs": np.sum(groups >= 3),
        "most_pvcs_in_a_row": groups.max(initial=0),
    }
    # That none was found in a signal that cannot be read is no finding.
    return {
        "beats": len(history.beats),
        "unreadable_beats": len(history.beats) - len(labels),
        **(findings if history.readable.any() else dict.fromkeys(findings)),
    }


def _rates(history: History) -> Summary:
    rates = history.seconds["hr_bpm"][rated_seconds(history)].astype(float)
    rr_ms = history.beats["rr_ms"][history.measured]
    return {
        "mean_hr_bpm": rates.mean() if len(rates) else None,
        "min_hr_bpm": rates.min() if len(rates) else None,
        "max_hr_bpm": rates.max() if len(rates) else None,
        "longest_rr_ms": rr_ms.max() if len(rr_ms) else None,
    }


def _variability(
    history: History, rhythm: str | None, earlier: dict[int, hrv.Intervals] | None
) -> Summary:
    intervals = hrv.Intervals.of(history)
    if earlier is not None:
        intervals.reuse(earlier)
    figures = intervals.figures()
    # A recording of five minutes may lack its last sample or so.
    last_start_s = history.duration_s - WINDOW_S + 1
    windows = {
        start_s: window.window_figures
        for start_s, window in intervals.windows.items()
        if start_s <= last_start_s
    }
    means = np.array([window["mean_nn_ms"] for window in windows.values()])
    figures["sdann_ms"] = hrv.deviation(means[np.isfinite(means)])
    if rhythm == ATRIAL or not intervals.are_enough:
        figures = {name: figures[name] if name.startswith("nn_") else math.nan for name in figures}
    trend = [{"start_s": start_s, **window} for start_s, window in windows.items()]
    return {**figures, "hrv_trend": trend}


def _waves(history: History, rhythm: str | None) -> Summary:
    ends = history.templates["sample"]
    starts = ends - TEMPLATE_SPAN_S * history.info.fs
    clear = history.share(history.readable, starts, ends) > 0.5
    waves = {name: _median(history.templates[name][clear]) for name in WAVE_TIMES}
    sinus = clear & history.throughout(~history.seconds["fibrillating"], starts, ends)
    waves["pr_ms"] = math.nan if rhythm == ATRIAL else _median(history.templates["pr_ms"][sinus])
    levels = history.seconds["st_mv"][history.readable]
    return {**waves, "st_mv": _median(levels[np.isfinite(levels)])}


def _median(values: Samples) -> float:
    """Unknown unless half of the values are known: a wave that is seldom found is in doubt."""
    known = values[np.isfinite(values)]
    return float(np.median(known)) if 2 * len(known) >= len(values) > 0 else math.nan


def _percent(part: float, whole: float) -> float:
    return 100 * part / whole if whole else math.nan


def _plain(value: Any) -> Any:
    """Without NumPy's types, with None for NaN, and rounded."""
    if isinstance(value, dict):
        return {name: _plain(inner) for name, inner in value.items()}
    if isinstance(value, list):
        return list(map(_plain, value))
    if isinstance(value, float | np.floating):
        return round(float(value), 3) if math.isfinite(value) else None
    return value.item() if isinstance(value, np.generic) else value
