"""Refit the models, or score the detector and classifier on patients left out. Seeded.

python -m scripts.fit DATA [--only MODEL...]    writes stream/kernels/models
python -m scripts.fit DATA --left-out           writes nothing
"""

import argparse
from collections.abc import Callable, Collection
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from scripts.fit.cases import fitting_noises, fitting_records, read_case, score_row
from scripts.fit.classifier import classify, fit_classifier
from scripts.fit.corpus import Corpus
from scripts.fit.detector import fit_detector
from scripts.fit.shape import fit_shape
from scripts.fit.waves import fit_waves
from stream.analysis.scoring.ec57 import Score
from stream.beats.fitted import TemplateClassifier
from stream.kernels.network import Floats, fitted_model, model_file

SEED = 0
FOLDS = 4
# To save time, the detectors of the folds get this share of the cases and steps.
FOLD_EFFORT = 0.4


def _corpus(data: Path) -> Corpus:
    return Corpus(fitting_records(data), fitting_noises(data), SEED)


# Each model may use those before it.
MODELS: dict[str, Callable[[Path], Floats]] = {
    "detector": lambda data: fit_detector(_corpus(data)).astype(np.float16),
    "classifier": lambda data: fit_classifier(_corpus(data), fitted_model("detector")).astype(
        np.float16
    ),
    "shape": fit_shape,
    "waves": fit_waves,
}


def refit(data: Path, names: Collection[str]) -> None:
    for name, fit in MODELS.items():
        if name in names:
            np.save(model_file(name), fit(data))


def score_fold(data: Path, fold: int) -> dict[Path, Score]:
    """Fit both models without every fourth patient, and score those patients."""
    threadpool_limits(1)
    records = fitting_records(data)
    left_out = records[fold::FOLDS]
    corpus = Corpus([r for r in records if r not in left_out], fitting_noises(data), SEED)
    detector = fit_detector(corpus, FOLD_EFFORT)
    classifier = fit_classifier(corpus, detector)
    cases = {record: read_case(record) for record in left_out}
    return {
        record: case.score(classify(case, detector, TemplateClassifier(case.fs, classifier)))
        for record, case in cases.items()
    }


def report_left_out(data: Path) -> None:
    scores: dict[Path, Score] = {}
    with ProcessPoolExecutor() as pool:
        for fold in pool.map(partial(score_fold, data), range(FOLDS)):
            scores |= fold
    for record in sorted(scores):
        print(score_row(record.name, scores[record]))
    for folder in sorted({record.parent for record in scores}):
        pooled = sum((score for r, score in scores.items() if r.parent == folder), Score())
        print(score_row(f"{folder.name}, left out", pooled))


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("data", type=Path, help="the folder of recordings")
    parser.add_argument("--only", nargs="+", choices=MODELS, default=MODELS)
    parser.add_argument("--left-out", action="store_true")
    arguments = parser.parse_args()
    # More threads are no faster on matrices this small, and would change the order of sums.
    threadpool_limits(1)
    if arguments.left_out:
        report_left_out(arguments.data)
    else:
        refit(arguments.data, arguments.only)


if __name__ == "__main__":
    main()
