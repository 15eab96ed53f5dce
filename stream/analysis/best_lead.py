"""`--lead best`: the engine tries each lead of a file, and the one that reads best is taken."""

import logging
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from drivers.errors import EcgError
from drivers.files import Recording, opener
from drivers.files.recording import Choices, Trial
from drivers.source import Block
from stream.analysis.history import Historian, History
from stream.analysis.recording import Excerpt, Settings
from stream.engine import Engine, warm_up
from stream.rhythm.quality import MISSING

log = logging.getLogger(__name__)

# Of a long recording, this many stretches are tried, evenly spread.
_STRETCHES, _STRETCH_S = 12, 150.0
# The usual lead is left only for one that is readable for this much more of the time.
_CLEARLY_BETTER = 0.01
_BAD_SHARE = 0.75
_GLANCE_S = 120.0


def open_lead(path: Path, choices: Choices, settings: Settings | None = None) -> Recording:
    """As `open_recording`, and the lead may be `best`, for the part that `settings` name."""
    open_channel = opener(path)
    if not choices.wants_best:
        return open_channel(choices)
    settings = settings or Settings()

    def trial(lead: int | None) -> Recording:
        return open_channel(Trial(choices.fs, None if lead is None else str(lead), choices.units))

    usual, refusal = None, None
    try:
        first = usual = trial(None)
    except EcgError as error:
        # No channel is named as an ECG. Any other fault shows again.
        first, refusal = trial(1), error
    leads = list(dict.fromkeys([*([usual.lead] if usual else []), *first.leads]))
    if usual and len(leads) == 1:
        return open_channel(replace(choices, lead=None))
    warm_up(settings.methods)
    scores = {}
    for lead in leads:
        try:
            scores[lead] = _score(_tried(trial(lead), settings))
        except EcgError as error:  # such as a channel that is too slow to be an ECG
            refusal = refusal or error
    if not scores or (not usual and not max(scores.values())):
        assert refusal
        raise refusal
    favoured = usual and usual.lead
    best = max(scores, key=lambda lead: scores[lead] + _CLEARLY_BETTER * (lead == favoured))
    recording = open_channel(replace(choices, lead=str(best)))
    words = f"{recording.info.description}; --lead {best} is the best of {len(scores)}"
    recording.info = replace(recording.info, description=words)
    return recording


def suggest_best(recording: Recording, choices: Choices, history: History) -> None:
    """Tell the user, if this lead read badly and there are others to try."""
    others = len({*recording.leads} - {recording.lead})
    if others and not choices.wants_best and (share := _readable_share(history)) < _BAD_SHARE:
        log.warning(
            "%s: only %.0f %% of this lead is readable, and the file has %s. Try --lead best.",
            recording.path,
            100 * share,
            "another" if others == 1 else f"{others} others",
        )


def suggest_best_beforehand(recording: Recording, choices: Choices, settings: Settings) -> None:
    """The same from the first minutes, for a recording that is about to be played."""
    if len(recording.leads) > 1 and not choices.wants_best:
        warm_up(settings.methods)
        glance = replace(settings, duration_s=_GLANCE_S)
        suggest_best(recording, choices, _tried(recording, glance))


def _tried(recording: Recording, settings: Settings) -> History:
    excerpt, info = Excerpt(recording, settings), recording.info
    engine = Engine(
        info.fs, calibrated=info.calibrated, rails=info.rails, **settings.methods.keywords()
    )
    historian = Historian(info, info.fs)
    for block in _stretches(excerpt):
        historian.add(block, engine.push(block.samples, block.lead_off))
    historian.add(None, engine.flush())
    return historian.history()


def _stretches(excerpt: Excerpt) -> Iterator[Block]:
    size = round(_STRETCH_S * excerpt.info.fs)
    period = max(size, excerpt.expected_length // _STRETCHES)
    first = 0
    for block in excerpt.blocks():
        end = first + len(block.samples)
        for start in range(first // period * period, min(end, 2 * _STRETCHES * period), period):
            if start >= first > 0 and period > size:
                yield Block(np.full(1, np.nan))  # so that no interval spans the cut
            part = block.samples[max(0, start - first) : max(0, start + size - first)]
            yield Block(part, block.lead_off)
        first = end


def _with_beats(history: History) -> np.ndarray:
    """Of each second, whether it is readable and has a heart rate. A flat lead can be `good`."""
    return history.readable & np.isfinite(history.seconds["hr_bpm"])


def _readable_share(history: History) -> float:
    """Of the seconds that have samples, after those in which the engine settles."""
    present = history.seconds["quality"] != MISSING
    present[:5] = False
    return float(_with_beats(history)[present].mean()) if present.any() else 1.0


def _score(history: History) -> float:
    return float(_with_beats(history).mean()) if history.counted.any() else 0.0
