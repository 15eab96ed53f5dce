"""Which alarms matter most, and which only repeat another. Every view for people follows this."""

from collections.abc import Collection, Mapping
from typing import Any, Literal, NamedTuple

Level = Literal["critical", "warning", "technical"]


class Rank(NamedTuple):
    level: Level
    title: str
    # While this alarm is active, these say nothing more.
    covers: tuple[str, ...] = ()


_FAST = ("extreme_tachycardia", "tachycardia")
_IRREGULAR = ("ventricular_run", "bigeminy", "atrial_fibrillation")
_SLOW = ("extreme_bradycardia", "bradycardia", "pause")

# The most serious first.
RANKS: dict[str, Rank] = {
    "ventricular_fibrillation": Rank(
        "critical",
        "Ventricular fibrillation",
        ("asystole", "ventricular_tachycardia", *_FAST, *_SLOW, *_IRREGULAR, "poor_signal"),
    ),
    "asystole": Rank("critical", "Asystole", (*_FAST, *_SLOW, *_IRREGULAR)),
    "ventricular_tachycardia": Rank("critical", "Ventricular tachycardia", (*_FAST, *_IRREGULAR)),
    "extreme_bradycardia": Rank("critical", "Extreme bradycardia", ("bradycardia", "pause")),
    "extreme_tachycardia": Rank("critical", "Extreme tachycardia", ("tachycardia",)),
    "pause": Rank("warning", "Pause"),
    "ventricular_run": Rank("warning", "Ventricular run", ("bigeminy",)),
    "atrial_fibrillation": Rank("warning", "Atrial fibrillation"),
    "tachycardia": Rank("warning", "Tachycardia"),
    "bradycardia": Rank("warning", "Bradycardia"),
    "bigeminy": Rank("warning", "Bigeminy"),
    "lead_off": Rank("technical", "Lead off", ("poor_signal",)),
    "no_data": Rank("technical", "No data", ("poor_signal",)),
    "poor_signal": Rank("technical", "Poor signal"),
}


RHYTHM_TITLES = {
    "normal": "Normal rhythm",
    "atrial_fibrillation": "Atrial fibrillation",
    "other": "Other rhythm",
    None: "Rhythm unknown",
}
NOT_ECG = "The signal does not look like an ECG"


def foremost(active: Collection[str]) -> list[str]:
    """Of the alarms that are active together, those to show, the most serious first."""
    covered = {kind for other in active for kind in RANKS[other].covers}
    return [kind for kind in RANKS if kind in active and kind not in covered]


def rhythm_title(vitals: Mapping[str, Any], active: Collection[str]) -> str:
    """The rhythm in words. Its verdict spans half a minute, so an alarm may overrule it."""
    verdict = vitals.get("rhythm")
    for rank in map(RANKS.__getitem__, foremost(active)):
        if rank.level == "critical" or (rank.level == "warning" and verdict == "normal"):
            return rank.title
    return RHYTHM_TITLES[verdict]
