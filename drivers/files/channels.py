"""Recognises ECG channels and units by their names."""

import re
import unicodedata
from collections.abc import Sequence
from pathlib import Path

from drivers.errors import EcgError, UsageError

_MV_PER_UNIT = {"V": 1e3, "mV": 1.0, "µV": 1e-3, "nV": 1e-6}
_UNIT_SPELLINGS = {
    "V": r"v|volts?|в",
    "mV": r"mv|milli ?volts?|мв",
    # The last three are what µ becomes in the wrong code page.
    "µV": r"(u|μ|mc|âμ|î1⁄4|æ)v|mi[ck]ro ?volts?|мкв",
    "nV": r"nv|nano ?volts?",
}
_ECG_WORD = re.compile(
    r"(?<![a-z])(?:e[ck]g\d{0,2}(?!\d)|ele[ck]tro[ck]ardiogra)|(?<=raw)ecg|экг|心[電电][図图]?",
    re.IGNORECASE,
)
_LEAD_NAME = re.compile(
    r"(?:lead|ableitung)?[ _-]*((?:ml|d)?i{1,3}|av[rlf]|(?:m?v|mcl|c[mcs])[1-9]r?)|(lead)[ _]?\d*",
    re.IGNORECASE,
)
# Columns that are derived from the ECG, or describe it.
_NOT_A_WAVEFORM = re.compile(
    r"status|quality|heartrate|bpm|peak|stamp|index|flag|marker|event|label|annot|resp"
    r"|(?<![a-z])(time|rate|hr|rr|ibi|off|id|seq)(?![a-z])",
    re.IGNORECASE,
)
_OTHER_SENSOR = re.compile(
    r"ppg|pleth|spo2|e[emo]g|eda|gsr|acc|gyr|temp|batt|press|(?<![a-z])(ir|red|abp)(?![a-z])",
    re.IGNORECASE,
)
# Stricter, since a file is refused on its word. Short names count only in capitals, or alone.
_SENSOR_TERM = re.compile(
    r"(?<![A-Za-z])(?:(?i:ppg|(?:photo)?pleth|spo2|bvp|e[emo]g|respirat(?:ion|ory)|accelerometer"
    r"|gyro|temperature)|EDA|GSR|ACC|ABP|RESP|PZT|PCG)(?:(?![A-Z])|(?=BIT))"
    r"|^(?i:eda|gsr|abp|resp|acc(?:el)?|ir|red)(?=[ _]?[xyzXYZ\d]?(?: ?[(\[].*)?$)"
)


def fold(text: str) -> str:
    """One spelling for all the ways to type the same name."""
    return unicodedata.normalize("NFKC", text).casefold().strip(" \t'\"")


def voltage_unit(text: str) -> str | None:
    """`V`, `mV`, `µV` or `nV`, if the whole text spells one of them."""
    word = fold(text).strip("()[] ")
    return next((unit for unit, rule in _UNIT_SPELLINGS.items() if re.fullmatch(rule, word)), None)


def choose_unit(stated: str, wanted: str | None) -> tuple[float | None, str]:
    """Millivolts per unit, or None without a calibration, and the words that say so."""
    unit = voltage_unit(wanted or stated)
    if unit:
        return _MV_PER_UNIT[unit], f"in {unit}"
    if wanted and fold(wanted) not in ("counts", "raw"):
        raise UsageError(f"Unknown unit {wanted!r}. Choose from: V, mV, uV, nV, counts.")
    return None, "uncalibrated" if wanted else "uncalibrated (--units gives the unit)"


def without_unit(name: str) -> str:
    return re.sub(r"\s*[(\[].*|[ _/,]+[mnuμ]?v$", "", fold(name))


def names_other_data(name: str) -> bool:
    return bool(_NOT_A_WAVEFORM.search(name) or _OTHER_SENSOR.search(name) or sensor_term(name))


def names_heart_rate(name: str) -> bool:
    return bool(re.fullmatch(r"(hr|bpm|pulse|heart.?rate)([ _]?bpm)?", without_unit(name)))


def ecg_term(name: str) -> str | None:
    """The part of a channel's name that marks it as an ECG. It cannot hold personal data."""
    if _NOT_A_WAVEFORM.search(name):
        return None
    if lead := _LEAD_NAME.fullmatch(without_unit(name)):
        return (lead[1] or lead[2]).upper().replace("AV", "aV")
    word = _ECG_WORD.search(name)
    return word[0].upper() if word else None


def sensor_term(name: str) -> str | None:
    """The part of a channel's name that declares it to be something other than an ECG."""
    word = None if _ECG_WORD.search(name) else _SENSOR_TERM.search(name)
    return word[0].upper() if word else None


def not_an_ecg(path: Path, term: str, number: int = 1) -> EcgError:
    return EcgError(
        f"{path} is not an ECG: its header says {term}. No beat labels or rhythm alarms can be "
        f"given for it. If the header is wrong, name the channel, as in --lead {number}."
    )


def refuse_other_sensors(path: Path, names: Sequence[str], number: int = 1) -> None:
    """Refuse a file if each of these channels is declared to be something other than an ECG."""
    if all(terms := [sensor_term(name) or "" for name in names]):
        raise not_an_ecg(path, ", ".join(dict.fromkeys(terms)), number)


def possible_leads(names: Sequence[str]) -> list[int]:
    """The numbers, from 1, of the channels that may hold an ECG."""
    named = [n for n, name in enumerate(names, 1) if ecg_term(name) or fold(name) == "v"]
    return named or [n for n, name in enumerate(names, 1) if not names_other_data(name)]


def find_lead(path: Path, names: Sequence[str], lead: str, shown: Sequence[str]) -> int:
    """The index of the channel that `--lead` names, or numbers from 1."""
    wanted = fold(lead)
    if wanted.isdecimal() and 1 <= int(wanted[:9]) <= len(names):
        return int(wanted) - 1
    as_word = re.compile(rf"(?<![^\W_]){re.escape(wanted)}(?![^\W_])")
    for matches in (
        [wanted in (fold(name), without_unit(name)) for name in names],
        [bool(as_word.search(fold(name))) for name in names],
    ):
        if wanted and any(matches):
            return matches.index(True)
    raise UsageError(f"{path} has no channel {lead!r}. Give --lead one of: {listing(shown)}.")


def choose_channel(path: Path, names: Sequence[str], lead: str | None) -> int:
    """The channel asked for, else the first that is named as an ECG, else the only one."""
    if not names:
        raise EcgError(f"{path} holds no signal. Check that it is the right file.")
    if lead is not None:
        return find_lead(path, names, lead, names)
    for index, name in enumerate(names):
        if ecg_term(name):
            return index
    refuse_other_sensors(path, names)
    if len(names) > 1:
        raise EcgError(
            f"No channel of {path} is named as an ECG. Give --lead one of: {listing(names)}."
        )
    return 0


def listing(names: Sequence[str]) -> str:
    return ", ".join(f"{n} ({name})" if name else str(n) for n, name in enumerate(names, 1))
