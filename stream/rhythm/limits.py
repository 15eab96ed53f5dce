"""The alarms and their limits. Free of heavy imports, so that the command line can check them."""

from dataclasses import asdict, dataclass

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

EXTREME_BRADYCARDIA_BPM, EXTREME_TACHYCARDIA_BPM = 45.0, 135.0

_ALLOWED = {
    "asystole_s": (2, 30),
    "bradycardia_bpm": (15, 150),
    "tachycardia_bpm": (50, 350),
    "ventricular_run_beats": (2, 100),
    "bigeminy_cycles": (2, 100),
    "lead_off_s": (1, 3600),
    "poor_signal_s": (1, 3600),
    "no_data_s": (1, 3600),
    "ventricular_tachycardia_beats": (4, 100),
    "ventricular_tachycardia_bpm": (100, 250),
    "extreme_bradycardia_bpm": (15, 150),
    "extreme_tachycardia_bpm": (50, 350),
    "pause_s": (1.5, 30),
    "atrial_fibrillation_s": (5, 3600),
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
    # So many ventricular beats in a row, at this rate or more.
    ventricular_tachycardia_beats: int = 4
    ventricular_tachycardia_bpm: float = 100.0
    # Unless they are given, see `in_force`.
    extreme_bradycardia_bpm: float | None = None
    extreme_tachycardia_bpm: float | None = None
    # Seconds of quiet line between two beats.
    pause_s: float = 3.0
    # How long the rhythm has been atrial fibrillation.
    atrial_fibrillation_s: float = 30.0

    def in_force(self) -> dict[str, float]:
        """Every limit. Whoever widens an ordinary rate limit moves the extreme one out with it."""
        slow = min(EXTREME_BRADYCARDIA_BPM, self.bradycardia_bpm - 5)
        fast = max(EXTREME_TACHYCARDIA_BPM, self.tachycardia_bpm + 15)
        given = {name: value for name, value in asdict(self).items() if value is not None}
        return {"extreme_bradycardia_bpm": slow, "extreme_tachycardia_bpm": fast} | given

    def __post_init__(self) -> None:
        for name, (lowest, highest) in _ALLOWED.items():
            value = getattr(self, name)
            if value is None and name.startswith("extreme_"):
                continue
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
