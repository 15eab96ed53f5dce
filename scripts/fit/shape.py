"""Fits the networks that know noise and fibrillation."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from scripts.fit import descent
from scripts.fit.shape_examples import EITHER, Examples, draw_examples
from stream.kernels.network import Floats
from stream.rhythm.shape import FEATURES

SEED = 0
FIBRILLATION_NETWORKS = 2
# Missing fibrillation is so much worse than suspecting it.
FIBRILLATION_WEIGHT = 5.0
FOLDS = 6


def fit_model(examples: Examples, without: Sequence[str] = ()) -> Floats:
    rng, rows = np.random.default_rng(SEED), []
    tasks = [(examples.noisy, 1.0)]
    tasks += [(examples.fibrillation, FIBRILLATION_WEIGHT)] * FIBRILLATION_NETWORKS
    for answers, weight in tasks:
        kept = (answers != EITHER) & ~np.isin(examples.patients, without)
        classes = answers[kept].astype(np.int64)
        chosen = descent.Examples(examples.features[kept], classes, weight**classes)
        rows.append(
            descent.fit_network(
                chosen, rng, inputs=FEATURES, outputs=1, steps=2000, decay=0.3, jitter=0.25
            )
        )
    return np.stack(rows)


def fit_shape(data: Path) -> Floats:
    return fit_model(draw_examples(data, np.random.default_rng(SEED)))


def left_out_models(data: Path) -> dict[str, Floats]:
    """For each recording that is fitted on, a model that has not seen it."""
    examples = draw_examples(data, np.random.default_rng(SEED))
    patients = sorted(set(examples.patients.tolist()) - {""})
    models: dict[str, Floats] = {}
    for fold in range(FOLDS):
        without = patients[fold::FOLDS]
        models |= dict.fromkeys(without, fit_model(examples, without))
    return models
