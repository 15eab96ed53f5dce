"""Scores as a table for people, and as JSON for programs."""

from dataclasses import asdict
from typing import Any

import numpy as np

from stream.analysis.scoring.ec57 import Counts
from stream.analysis.scoring.records import Scored
from stream.outputs.events import SCHEMA_VERSION

_CLASSES = ("qrs", "v", "s")


def as_json(record: Scored, pooled_from: int | None = None) -> dict[str, Any]:
    def rates(counts: Counts) -> dict[str, float | None]:
        named = {"se": counts.sensitivity, "ppv": counts.predictivity, "f1": counts.f1}
        return {name: value and round(value, 3) for name, value in named.items()}

    line: dict[str, Any] = {"v": SCHEMA_VERSION}
    if pooled_from is None:
        line |= {"type": "record", "record": record.name}
    else:
        line |= {"type": "pooled", "records": pooled_from}
    for kind in _CLASSES:
        counts = getattr(record.score, kind)
        line |= {f"{kind}_{name}": n for name, n in (asdict(counts) | rates(counts)).items()}
    median, p99 = _delays(record)
    return line | {"delay_median_ms": median, "delay_p99_ms": p99}


def table_heading(name_width: int) -> str:
    groups = (_group(f"{kind.upper()} TP", "FN", "FP", "Se", "+P") for kind in _CLASSES)
    return f"{'record':<{name_width}}{''.join(groups)}  delay"


def table_row(record: Scored, name_width: int) -> str:
    counts: list[Counts] = [getattr(record.score, kind) for kind in _CLASSES]
    groups = (_group(c.tp, c.fn, c.fp, _rate(c.sensitivity), _rate(c.predictivity)) for c in counts)
    median, _ = _delays(record)
    return f"{record.name:<{name_width}}{''.join(groups)}{'-' if median is None else median:>7}"


def conclusion(total: Scored, records: int, start_s: float) -> str:
    lines = [f"\nPooled over {records} record{'s' * (records != 1)}, from {start_s:g} s on:"]
    for kind in _CLASSES:
        counts = getattr(total.score, kind)
        se, ppv, f1 = map(_rate, (counts.sensitivity, counts.predictivity, counts.f1))
        lines.append(f"{kind.upper():<3}  Se {se:>6}  +P {ppv:>6}  F1 {f1:>6}")
    median, p99 = _delays(total)
    if median is not None:
        lines.append(f"R peak to labelled beat: median {median} ms, 99th percentile {p99} ms")
    return "\n  ".join(lines)


def _group(tp: object, fn: object, fp: object, se: str, ppv: str) -> str:
    return f" {tp:>7} {fn:>4} {fp:>4} {se:>6} {ppv:>6}"


def _rate(percent: float | None) -> str:
    return "-" if percent is None else f"{percent:.2f}"


def _delays(record: Scored) -> tuple[int | None, int | None]:
    if not len(record.delays_ms):
        return None, None
    median, p99 = np.percentile(record.delays_ms, [50, 99])
    return round(median), round(p99)
