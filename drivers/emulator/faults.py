"""The faults that the emulator can inject."""

import re
from dataclasses import dataclass

from drivers.errors import UsageError

KINDS = ("unplug", "silence", "restart", "junk", "stall", "lead-off")
DEFAULT_SECONDS = 5.0
_NUMBER = r"(\d{1,9}(?:\.\d+)?)"


@dataclass(frozen=True, slots=True)
class Fault:
    """Times are in seconds of signal."""

    kind: str
    start_s: float
    duration_s: float = DEFAULT_SECONDS

    @classmethod
    def parse(cls, text: str) -> "Fault":
        parts = re.fullmatch(rf"([a-z-]+)@{_NUMBER}(?:\+{_NUMBER})?", text)
        if not parts or parts[1] not in KINDS:
            raise UsageError(
                f"{text!r} is not a fault. Write KIND@START+SECONDS, such as unplug@10+5, "
                f"with one of: {', '.join(KINDS)}."
            )
        return cls(parts[1], float(parts[2]), float(parts[3] or DEFAULT_SECONDS))

    def covers(self, start_s: float, end_s: float) -> bool:
        return self.start_s < end_s and start_s < self.start_s + self.duration_s
