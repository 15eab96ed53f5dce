"""A stretch of a trace, as both pages ask for it and `excerpts.js` reads it."""

import base64
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from drivers.errors import UsageError
from stream.outputs.web.site import whole

TRACES = ("clean", "raw")


@dataclass(frozen=True, slots=True)
class Wish:
    trace: str
    start: int
    stop: int
    # Samples for each value that is sent.
    step: int

    @classmethod
    def of(cls, query: Any, longest: float) -> "Wish":
        start, stop, step = (whole(query, name) for name in ("start", "stop", "step"))
        if query.get("trace") not in TRACES:
            raise UsageError(f"trace must be {' or '.join(TRACES)}.")
        if not 1 <= step <= stop - start <= longest:
            raise UsageError(f"Ask for 1 to {longest:.0f} samples, in steps that fit in them.")
        return cls(query["trace"], start, stop, step)

    def answer(self, samples: NDArray[Any], beats: list[Any]) -> dict[str, Any]:
        """`samples` begin at `start`, and each of `beats` begins with its sample and label."""
        values = extremes(samples, self.step)
        known = values[np.isfinite(values)]
        # Single precision is enough once a converter's offset is gone.
        offset = float(known[0]) if len(known) else 0.0
        packed = base64.b64encode((values - offset).astype("<f4").tobytes()).decode()
        return {
            "start": self.start,
            "step": self.step,
            "offset": offset,
            "values": packed,
            "beats": beats,
        }


def extremes(samples: NDArray[Any], step: int) -> NDArray[Any]:
    """The lowest and the highest of each `2 * step` samples, in their order, so no peak is lost."""
    if step == 1 or not len(samples):
        return samples
    groups = np.pad(samples, (0, -len(samples) % (2 * step)), mode="edge")
    groups = groups.reshape(-1, 2 * step)
    places = np.sort(np.stack([groups.argmin(axis=1), groups.argmax(axis=1)], axis=1))
    return np.take_along_axis(groups, places, axis=1).ravel()
