"""Models fitted without a quarter of the records each, so that every record can be left out.

They are made along with the shipped ones, and kept in `build/left-out`. Later models are fitted on
what these make of the records that they have not seen, which is what a new patient will be.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from pathlib import Path

import numpy as np

from scripts.fit.cases import fitting_records
from scripts.fit.descent import Examples
from stream.kernels.network import Floats, fitted_model

FOLDS = 4
NO_FOLD = -1  # synthetic signals, and records that nothing is fitted on
HOME = Path(__file__).parents[2] / "build" / "left-out"

_COUNTED_BY_FOLDER = ("vfdb", "cudb", "cinc2015", "cinc2017", "afdb")


def fold_of(record: Path | None) -> int:
    if record is None:
        return NO_FOLD
    # A noise stress record is named after the recording that it was made from.
    if record.parent.name == "nstdb":
        record = record.parents[1] / "mitdb" / record.name.split("e")[0]
    return _folds(record.parents[1]).get(record, NO_FOLD)


@cache
def _folds(data: Path) -> dict[Path, int]:
    sets = [fitting_records(data)]
    for name in _COUNTED_BY_FOLDER:
        sets.append([path.with_suffix("") for path in sorted((data / name).glob("*.hea"))])
    return {record: k % FOLDS for records in sets for k, record in enumerate(records)}


def keep(name: str, fold: int, model: Floats) -> None:
    HOME.mkdir(parents=True, exist_ok=True)
    np.save(HOME / f"{name}-{fold}.npy", model.astype(np.float16))


def fit_folds(
    name: str, parts: Iterable[tuple[int, Examples]], fit: Callable[[Examples], Floats]
) -> Floats:
    """Keep a model for each fold of the examples, and return the one that is fitted on all."""
    numbers, examples = zip(*parts, strict=True)
    every = Examples.joined(examples)
    folds = np.repeat(numbers, [len(part.weights) for part in examples])
    for fold in range(FOLDS):
        keep(
            name,
            fold,
            fit(Examples(every.features, every.answers, every.weights * (folds != fold))),
        )
    return fit(every).astype(np.float16)


@contextmanager
def left_out(fold: int, names: Sequence[str]) -> Iterator[None]:
    """Meanwhile, engines use the models that have not seen this fold."""
    shipped = {name: fitted_model(name).copy() for name in names if fold != NO_FOLD}
    try:
        for name in shipped:
            fitted_model(name)[:] = _kept(name, fold)
        yield
    finally:
        for name, model in shipped.items():
            fitted_model(name)[:] = model


@cache
def _kept(name: str, fold: int) -> Floats:
    path = HOME / f"{name}-{fold}.npy"
    if not path.exists():
        raise SystemExit(
            f"{path} is missing. Make it with: python -m scripts.fit DATA --only {name}"
        )
    return np.load(path)
