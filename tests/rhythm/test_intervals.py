import numpy as np
import pytest

from stream.beats.records import PUBLIC_BEAT
from stream.rhythm.intervals import normal_to_normal

STEADY = 800 + 15 * np.sin(np.arange(80))


def rejected(rr_ms, labels=None, confidence=None, untrusted=()):
    beats = np.zeros(len(rr_ms), PUBLIC_BEAT)
    beats["rr_ms"], beats["label"], beats["confidence"] = rr_ms, "N", 1
    for name, changes in (("label", labels), ("confidence", confidence)):
        for index, value in (changes or {}).items():
            beats[name][index] = value
    verdicts = normal_to_normal(beats, ~np.isin(np.arange(len(beats)), untrusted))
    # No interval leads to the first beat.
    assert not verdicts[0]
    return (np.flatnonzero(~verdicts[1:]) + 1).tolist()


def with_intervals(*rr_ms, at=40):
    return np.insert(STEADY, at, rr_ms)


@pytest.mark.parametrize("at", [1, 40, 79])
@pytest.mark.parametrize("rr_ms", [[1600], [2600], [1600, 1610], [np.nan], [400, 400], [300, 500]])
def test_missed_and_false_beats_are_rejected_and_nothing_else(rr_ms, at):
    assert rejected(with_intervals(*rr_ms, at=at)) == list(range(at, at + len(rr_ms)))


def test_a_premature_beat_is_rejected_though_it_is_labelled_normal():
    assert rejected(with_intervals(670, 900)) == [40, 41]


@pytest.mark.parametrize("label", "SVQ")
def test_both_intervals_of_any_other_beat_are_rejected(label):
    assert rejected(STEADY, labels={40: label}) == [40, 41]


def test_an_interval_in_untrusted_signal_is_rejected():
    assert rejected(STEADY, untrusted=[7, 8]) == [7, 8]


def test_a_pause_is_believed_only_between_sure_beats():
    assert rejected(with_intervals(1150)) == []
    assert rejected(with_intervals(1150), confidence={39: np.nan}) == []
    assert rejected(with_intervals(1150), confidence={39: 0.7}) == [40]


@pytest.mark.parametrize("beats_in_a_breath", [3.3, 4.5, 6, 11])
@pytest.mark.parametrize("depth", [0.1, 0.2])
def test_sinus_arrhythmia_is_kept(beats_in_a_breath, depth):
    breath = np.sin(2 * np.pi * np.arange(200) / beats_in_a_breath)
    assert rejected(950 * (1 + depth * breath)) == []


def test_a_change_of_rate_is_kept():
    assert rejected(np.concatenate([STEADY, np.linspace(800, 400, 8), STEADY / 2, STEADY])) == []
