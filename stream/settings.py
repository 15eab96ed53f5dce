"""The engine's choices. Free of heavy imports, so that the command line can list and check them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from drivers.errors import UsageError

BASELINES = ("linear", "morphology", "morphology-adaptive", "tracer", "nlms", "none")
DETECTORS = ("adaptive", "threshold", "tracer", "second-derivative")
CLASSIFIERS = ("template", "form-factor", "rr")
MAINS = ("auto", "50", "60", "off")
REPRESENTATIVES = ("trimmed-mean", "mean", "median", "mode")
# Of one process, unless the user allows more.
MAX_STREAMS = 1000


def check_choice(what: str, value: str, choices: Sequence[str]) -> str:
    if value not in choices:
        raise UsageError(f"Unknown {what} {value!r}. Choose from: {', '.join(choices)}.")
    return value


def baseline_chain(baseline: str | Sequence[str]) -> list[str]:
    """The names in `"nlms,morphology"` or in a list, checked, without `none`."""
    names = baseline.split(",") if isinstance(baseline, str) else baseline
    checked = [check_choice("baseline", name.strip(), BASELINES) for name in names]
    return [name for name in checked if name != "none"]


@dataclass(frozen=True, slots=True)
class Methods:
    """The methods that a command was asked to use, checked before any source is opened."""

    baseline: str = BASELINES[0]
    detector: str = DETECTORS[0]
    classifier: str = CLASSIFIERS[0]
    mains: str = MAINS[0]
    representative: str = REPRESENTATIVES[0]

    def __post_init__(self) -> None:
        baseline_chain(self.baseline)
        check_choice("detector", self.detector, DETECTORS)
        check_choice("classifier", self.classifier, CLASSIFIERS)
        check_choice("mains setting", self.mains, MAINS)
        check_choice("representative beat", self.representative, REPRESENTATIVES)

    @classmethod
    def of(
        cls,
        baseline: str | Sequence[str],
        detector: str,
        classifier: str,
        mains: str | int,
        representative: str,
    ) -> "Methods":
        """From the keywords of a Python call."""
        baselines = ",".join(baseline_chain(baseline)) or "none"
        return cls(baselines, detector, classifier, str(mains), representative)

    def keywords(self) -> dict[str, Any]:
        """For `Engine` and `find_beats`."""
        return {name: getattr(self, name) for name in self.__slots__}
