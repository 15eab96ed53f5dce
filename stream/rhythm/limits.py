"""The alarms and their limits. Free of heavy imports, so that the command line can check them."""

from dataclasses import dataclass

from drivers.errors import UsageError

ALARM_KINDS = (
    "asystole",
    "bradycardia",
    "tachycardia",
    "ventricular_run",
    "ventricular_fibrillation",
    "bigeminy",
    "lead_off",
    "poor_signal",
    "no_data",
    "ventricular_tachycardia",
    "extreme_bradycardia",
    "extreme_tachycardia",
    "pause",
    "atrial_fibrillation",
)

_ALLOWED = {
    "asystole_s": (2, 30),
    "bradycardia_bpm": (15, 150),
    "tachycardia_bpm": (50, 350),
    "ventricular_run_beats": (2, 100),
    "bigeminy_cycles": (2, 100),
    "lead_off_s": (1, 3600),
    "poor_signal_s": (1, 3600),
    "no_data_s": (1, 3600),
}


@dataclass(frozen=True, slots=True, kw_only=True)
class AlarmLimits:
    """When each alarm starts."""

    # Seconds of readable signal without a beat.
    asystole_s: float = 4.0
    # The heart rate is below the one, or above the other.
    bradycardia_bpm: float = 50.0
    tachycardia_bpm: float = 120.0
    # Ventricular beats in a row.
    ventricular_run_beats: int = 3
    # Pairs of a normal and a ventricular beat in a row.
    bigeminy_cycles: int = 3
    # How long the signal has been off, unreadable or missing.
    lead_off_s: float = 1.0
    poor_signal_s: float = 5.0
    no_data_s: float = 3.0

    def __post_init__(self) -> None:
        for name, (lowest, highest) in _ALLOWED.items():
            value = getattr(self, name)
            is_count = name.endswith(("_beats", "_cycles"))
            is_number = isinstance(value, int | float) and not isinstance(value, bool)
            if not is_number or not lowest <= value <= highest or (is_count and value % 1):
                raise UsageError(
                    f"The alarm limit {name} cannot be {value!r}. "
                    f"Give a {'whole ' if is_count else ''}number from {lowest} to {highest}."
                )
        if self.bradycardia_bpm >= self.tachycardia_bpm:
            raise UsageError(
                f"The alarm limit bradycardia_bpm ({self.bradycardia_bpm:g}) must be below "
                f"tachycardia_bpm ({self.tachycardia_bpm:g}). Change one of them."
            )
