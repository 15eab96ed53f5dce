"""What the stages hand on: beats, which detectors start and classifiers complete, and events."""

from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from drivers.source import Samples

_FIELDS = [
    ("sample", "i8"),  # input index of the R peak
    ("emitted", "i8"),  # input index at which everything in this record was known
    ("position", "f8"),  # the R peak again, finer than one sample
    ("rr_ms", "f8"),  # NaN for the first beat, and if any sample since the last one is missing
    ("amplitude_mv", "f8"),  # peak to peak
    ("form_factor", "f8"),
    ("confidence", "f4"),  # 0 to 1; NaN from a rule that has none
]

# Kernels write the label as a code point; users see the same bytes as a one-letter string.
BEAT = np.dtype([*_FIELDS, ("label", "u4")], align=True)
PUBLIC_BEAT = np.dtype((np.record, np.dtype([*_FIELDS, ("label", "U1")], align=True)))

LABELS = "NSVQ"
NORMAL, SUPRAVENTRICULAR, VENTRICULAR, UNKNOWN = map(ord, LABELS)

Beats = NDArray[Any]

NO_BEATS: Beats = np.zeros(0, BEAT)

# Has `type`, `sample` and the fields of `docs/mqtt.md`. Outputs share one, so none may change it.
Event = dict[str, Any]


def join_beats(parts: list[Beats]) -> Beats:
    # NumPy copies records field by field, which is slow.
    return np.frombuffer(bytearray().join(part.tobytes() for part in parts), BEAT)


def as_records(beats: Beats) -> np.recarray:
    return np.ndarray.__new__(np.recarray, len(beats), PUBLIC_BEAT, beats)


class Detector(Protocol):
    """Finds beats: fills `sample`, `position`, `rr_ms` and `emitted`."""

    def push(self, samples: Samples) -> Beats:
        """Return the beats whose `emitted` lies in this block, in order."""

    def flush(self) -> Beats:
        """End the signal. What was pending is emitted at the index of the last sample."""


class Classifier(Protocol):
    """Labels beats: fills the other fields, and moves `emitted` on if it had to wait."""

    def push(self, samples: Samples, detected: Beats) -> Beats:
        """Take a block and what the detector gave for it. Return as `Detector.push` does."""

    def flush(self, detected: Beats) -> Beats: ...


# No detector emits a beat later than this after its R peak, so classifiers keep that much signal.
MAX_DETECTION_DELAY_S = 3.0
