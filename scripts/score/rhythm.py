"""Measure the figures of the rhythm: hand-held strips, and fibrillation in MIT-BIH DS2.

    python -m scripts.score.rhythm DATA [--left-out]

With --left-out, no strip is judged by networks that have seen it. `scripts.fit` makes those.
"""

import argparse
from collections import Counter
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from scripts.fit.cases import DS2, read_case, strip_labels
from scripts.fit.folds import NO_FOLD, fold_of, left_out
from scripts.score.watching import FIBRILLATION, RACING, REFITTED, RUN, Watched, watch_case
from stream import Engine
from stream.analysis.scoring.ec57 import Counts
from stream.rhythm.verdict import fibrillation_spans, whole_rhythm

LABELS = {"normal": "N", "atrial_fibrillation": "A", "other": "O", None: "~"}


def strip_counts(
    strips: Iterable[tuple[Path, str]], leave_out: bool = False
) -> tuple[Counter[tuple[str, str]], Counter[str]]:
    """How many strips had each (label, verdict), and how many normal ones had each finding."""
    verdicts: Counter[tuple[str, str]] = Counter()
    findings: Counter[str] = Counter()
    for record, label in strips:
        case = read_case(record)
        with left_out(fold_of(record) if leave_out else NO_FOLD, REFITTED):
            engine = Engine(case.fs)
            results = engine.push(case.samples), engine.flush()
        watched = Watched([event for result in results for event in result.events], case.fs)
        verdicts[label, LABELS[whole_rhythm(watched.vital("rhythm"))]] += 1
        if label == "N":
            findings.update({str(label) for result in results for label in result.beats.label})
            findings["alarm"] += bool(watched.alarms(FIBRILLATION, RACING, RUN, "asystole"))
            findings["strips"] += 1
        if label == "~":
            good = watched.vital("quality").count("good")
            findings["mostly unreadable"] += 2 * good < len(watched.vital("quality"))
    return verdicts, findings


def f1(verdicts: Counter[tuple[str, str]], label: str) -> float:
    either = sum(count * pair.count(label) for pair, count in verdicts.items())
    return 2 * verdicts[label, label] / either


def fibrillation_counts(records: Iterable[Path]) -> dict[str, Counts]:
    """In seconds, by the episodes and by the live verdicts. Flutter counts neither way."""
    counts = {"episodes": Counts(), "live": Counts()}
    for record in records:
        case = read_case(record)
        rhythms = watch_case(case).vital("rhythm")
        middles = (np.arange(len(rhythms)) + 0.5) * case.fs
        true, scored = case.within(middles, "AF"), ~case.within(middles, "AFL")
        episodes = np.zeros(len(rhythms), bool)
        for first, after in fibrillation_spans(rhythms):
            episodes[first:after] = True
        live = np.array(rhythms) == "atrial_fibrillation"
        for name, found in (("episodes", episodes), ("live", live)):
            outcomes = true & found, true & ~found, ~true & found & scored
            tp, fn, fp = (int(outcome.sum()) for outcome in outcomes)
            counts[name] += Counts(tp=tp, fn=fn, fp=fp)
    return counts


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder with cinc2017 and mitdb")
    parser.add_argument("--left-out", action="store_true")
    arguments = parser.parse_args()
    labels = strip_labels(arguments.data)
    verdicts, findings = strip_counts(labels.items(), arguments.left_out)
    each = ", ".join(f"{label} {f1(verdicts, label):.3f}" for label in LABELS.values())
    print(
        f"cinc2017 F1: {each}; mean of N, A and O {np.mean([f1(verdicts, k) for k in 'NAO']):.3f}"
    )
    print(
        f"Of {findings['strips']} normal strips: "
        f"{100 * findings['V'] / findings['strips']:.1f} % have a V, "
        f"{100 * findings['S'] / findings['strips']:.1f} % an S, "
        f"and {findings['alarm']} a ventricular alarm or asystole"
    )
    noisy = list(labels.values()).count("~")
    print(f"Of {noisy} noisy strips, {findings['mostly unreadable']} are mostly unreadable")
    records = [arguments.data / "mitdb" / name for name in DS2.split()]
    for name, counts in fibrillation_counts(records).items():
        print(
            f"DS2 fibrillation, {name}: Se {counts.sensitivity:.1f}, +P {counts.predictivity:.1f}"
        )


if __name__ == "__main__":
    main()
