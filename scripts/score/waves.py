"""How often PR, QRS and QT agree with the cardiologists of the Lobachevsky University database.

python -m scripts.score.waves DATA [--left-out]
"""

import argparse
from collections.abc import Callable, Iterable, Mapping
from fractions import Fraction
from functools import partial
from pathlib import Path

import numpy as np
from scipy import signal as dsp

from drivers.source import Samples
from scripts.fit.ludb import FS, SCORED_LEADS, Lead, read_leads
from scripts.fit.waves import left_out_models
from stream import Engine
from stream.beats.records import Event
from stream.kernels.network import Floats

TOLERANCES_MS = {"pr_ms": 20, "qrs_ms": 15, "qt_ms": 25}

# Gives what another device would have recorded, and its rate.
Device = Callable[[Samples], tuple[Samples, float]]


def at_rate(fs: int, samples: Samples) -> tuple[Samples, float]:
    ratio = Fraction(fs, FS)
    return dsp.resample_poly(samples, ratio.numerator, ratio.denominator, padtype="edge"), fs


def hand_held(samples: Samples) -> tuple[Samples, float]:
    """With noise of 5 % of the lead's span, through 0.5 to 40 Hz, upside down, at 300 Hz."""
    noisy = samples - samples[0] + np.random.default_rng(0).normal(0, 0.05, len(samples))
    return at_rate(300, -dsp.lfilter(*dsp.butter(1, [0.5, 40], "bandpass", fs=FS), noisy))


DEVICES: dict[str, Device] = {
    "as recorded": partial(at_rate, FS),
    **{f"at {fs} Hz": partial(at_rate, fs) for fs in (100, 250, 2000)},
    "hand-held": hand_held,
}


def last_template(samples: Samples, fs: float, model: Floats | None = None) -> Event:
    engine = Engine(fs)
    if model is not None:
        engine._representative.model = model
    events = engine.push(samples).events + engine.flush().events
    return next((event for event in reversed(events) if event["type"] == "template"), {})


def marked_ms(lead: Lead) -> Samples:
    """The medians of PR, QRS and QT over the marked beats, or NaN."""
    intervals = (lead.bounds[:, [2, 3, 5]] - lead.bounds[:, [0, 2, 2]]) * 1e3 / FS
    return np.ma.median(np.ma.masked_invalid(intervals), axis=0).filled(np.nan)


def compare(
    leads: Iterable[Lead],
    device: Device = DEVICES["as recorded"],
    models: Mapping[int, Floats] | None = None,
) -> tuple[Samples, Samples]:
    """The measured and the marked intervals: a row for each lead, with NaN for none."""
    measured, marked = [], []
    for lead in leads:
        template = last_template(*device(lead.samples), (models or {}).get(lead.patient))
        measured.append([template.get(name) for name in TOLERANCES_MS])
        marked.append(marked_ms(lead))
    return np.array(measured, float), np.array(marked)


def right_pct(measured: Samples, marked: Samples) -> Samples:
    """Of the leads that have each interval marked. Giving none counts as wrong."""
    right = np.abs(measured - marked) <= list(TOLERANCES_MS.values())
    return 100 * right.sum(axis=0) / np.isfinite(marked).sum(axis=0)


def _row(name: str, measured: Samples, marked: Samples) -> str:
    errors, known = measured - marked, np.isfinite(marked)
    nulls = 100 * (known & np.isnan(measured)).sum(axis=0) / known.sum(axis=0)
    cells = (
        f"{interval} {right:.1f} % right, {null:.1f} % null, {bias:+.0f} ms"
        for interval, right, null, bias in zip(
            ("PR", "QRS", "QT"),
            right_pct(measured, marked),
            nulls,
            np.nanmedian(errors, axis=0),
            strict=True,
        )
    )
    unmarked = measured[~known[:, 0], 0]
    false_p = f"PR without a marked P {np.isfinite(unmarked).sum()} of {len(unmarked)}"
    return f"{name:<13} {' | '.join(cells)} | {false_p}"


def report(data: Path, models: Mapping[int, Floats] | None) -> None:
    leads = list(read_leads(data / "ludb"))
    scored = [lead for lead in leads if lead.name in SCORED_LEADS]
    for name, device in DEVICES.items():
        print(_row(name, *compare(scored, device, models)))
    print(_row("all 12 leads", *compare(leads, models=models)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder with ludb")
    parser.add_argument(
        "--left-out", action="store_true", help="refit without each patient first; needs PyTorch"
    )
    arguments = parser.parse_args()
    report(arguments.data, left_out_models(arguments.data) if arguments.left_out else None)


if __name__ == "__main__":
    main()
