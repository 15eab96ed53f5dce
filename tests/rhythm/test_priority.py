from itertools import combinations

from stream.rhythm.limits import ALARM_KINDS
from stream.rhythm.priority import RANKS, foremost, rhythm_title


def test_every_kind_is_ranked_and_levels_do_not_interleave():
    assert sorted(RANKS) == sorted(ALARM_KINDS)
    levels = [rank.level for rank in RANKS.values()]
    assert levels == sorted(levels, key=["critical", "warning", "technical"].index)


def test_an_alarm_covers_only_lesser_ones_so_the_worst_is_always_shown():
    for worse, lesser in combinations(RANKS, 2):
        assert foremost({lesser, worse})[0] == worse
    assert {kind for rank in RANKS.values() for kind in rank.covers} <= set(RANKS)


def test_one_condition_has_one_name():
    fast = {"tachycardia", "extreme_tachycardia", "ventricular_run", "ventricular_tachycardia"}
    assert foremost(fast | {"lead_off"}) == ["ventricular_tachycardia", "lead_off"]


def test_the_rhythm_is_never_called_normal_during_an_alarm_of_the_heart():
    assert rhythm_title({"rhythm": "normal"}, {"asystole"}) == "Asystole"
    assert rhythm_title({"rhythm": "normal"}, {"poor_signal"}) == "Normal rhythm"
    assert rhythm_title({"rhythm": "normal"}, {"bigeminy"}) == "Bigeminy"
    assert rhythm_title({"rhythm": "atrial_fibrillation"}, {"pause"}) == "Atrial fibrillation"
    assert rhythm_title({}, ()) == "Rhythm unknown"
