"""Reads losses and the true rate from the timestamps of a device that has no counter."""

# A Polar H10, the least steady, is within 5 % of its rate at any temperature.
RATE_TOLERANCE = 0.06
# The rate is averaged over about this long.
RATE_MEMORY_S = 28.0


class Stamps:
    def __init__(self, nominal_fs: float) -> None:
        # None until two frames have followed each other.
        self.fs: float | None = None
        self._nominal_fs = nominal_fs
        self._position = 0
        # When the last frame ended: by its own stamp, and by the stamps before a step back.
        self._end_s: float | None = None
        self._end_before_step_s: float | None = None
        self._timed_samples = 0.0
        self._timed_s = 0.0

    def position(self, end_s: float, samples: int) -> int | None:
        """The number of the first sample of a frame; None if its stamp cannot tell."""
        missing = self._missing_before(end_s, samples)
        start = self._position + (missing or 0)
        self._position = start + samples
        return None if missing is None else start

    def _missing_before(self, end_s: float, samples: int) -> int | None:
        fs = self.fs or self._nominal_fs
        previous_s, self._end_s = self._end_s, end_s
        if previous_s is None:
            return 0
        span_s = samples / fs
        if self._end_before_step_s is not None:
            self._end_before_step_s += span_s
            if abs(end_s - self._end_before_step_s) < span_s / 2:
                self._end_before_step_s = None
                return None
        elapsed_s = end_s - previous_s
        if abs(elapsed_s * self._nominal_fs / samples - 1) < RATE_TOLERANCE:
            keep = max(1 - span_s / RATE_MEMORY_S, 0.0)
            self._timed_samples = self._timed_samples * keep + samples
            self._timed_s = self._timed_s * keep + elapsed_s
            self.fs = self._timed_samples / self._timed_s
            return 0
        if elapsed_s > 1.5 * span_s:
            return round(elapsed_s * fs) - samples
        self._end_before_step_s = previous_s + span_s
        return None
