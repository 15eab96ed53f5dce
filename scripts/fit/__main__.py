"""Refit the models in stream/kernels/models. Seeded.

python -m scripts.fit DATA [--only MODEL...]

Most also leave models in build/left-out, for the `--left-out` option of the scripts that score.
"""

import argparse
from collections.abc import Callable
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from scripts.fit.cases import fitting_noises, fitting_records
from scripts.fit.classifier import fit_classifier
from scripts.fit.corpus import Corpus
from scripts.fit.detector import fit_detectors
from scripts.fit.rhythm import fit_rhythm
from scripts.fit.shape import fit_shape
from scripts.fit.waves import fit_waves
from stream.kernels.network import Floats, fitted_model, model_file

SEED = 0

# Each model may use those before it.
MODELS: dict[str, Callable[[Path, Corpus], Floats]] = {
    "detector": lambda _, corpus: fit_detectors(corpus),
    "classifier": fit_classifier,
    "shape": fit_shape,
    "rhythm": fit_rhythm,
    "waves": lambda data, _: fit_waves(data),
}


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("data", type=Path, help="the folder of recordings")
    parser.add_argument("--only", nargs="+", choices=MODELS, default=MODELS)
    arguments = parser.parse_args()
    data = arguments.data
    # More threads are no faster on matrices this small, and would change the order of sums.
    threadpool_limits(1)
    for name, fit in MODELS.items():
        if name in arguments.only:
            print(f"Fitting the {name} model.", flush=True)
            model = fit(data, Corpus(fitting_records(data), fitting_noises(data), SEED))
            np.save(model_file(name), model)
            fitted_model.cache_clear()


if __name__ == "__main__":
    main()
