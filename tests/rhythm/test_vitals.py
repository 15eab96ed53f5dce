import json

import numpy as np
import pytest

from drivers.synthetic import synthesize
from scripts.score.watching import step_response_s
from tests.rhythm.rig import FS, follow, paced, spoilt

NUMBERS = ("hr_bpm", "rmssd_ms", "sdnn_ms", "pnn50_pct", "pvc_per_min", "st_mv")


@pytest.mark.parametrize("bpm", [20, 47, 72, 200, 300])
def test_the_rate_is_right(bpm):
    rates = follow(synthesize(30, bpm=bpm, variability=0)).vital("hr_bpm")
    assert rates[8:] == pytest.approx([bpm] * 22, abs=0.1)


def test_the_rate_is_steady_in_bigeminy():
    rates = follow(synthesize(30, bpm=80, labels="NV", variability=0)).vital("hr_bpm")
    assert set(rates[3:]) == {80}


@pytest.mark.parametrize("bpm", [120, 40])
@pytest.mark.parametrize("step_s", [20, 20.25, 20.5, 20.75])
def test_the_rate_follows_a_step_within_eight_seconds(bpm, step_s):
    assert step_response_s(bpm, step_s) <= 8


def test_no_interval_spans_a_gap():
    ecg = paced((60, 60))
    watched = follow(ecg, spoilt(ecg, 30.45, 30.55, np.nan))
    assert set(watched.vital("hr_bpm")[3:]) == {60}
    assert watched.vital("sdnn_ms")[-1] == 0


def test_pvcs_are_counted_over_the_last_minute():
    labels = "NNNNNNNNNV" * 9 + "N" * 200
    counts = follow(synthesize(170, bpm=60, labels=labels)).vital("pvc_per_min")
    assert counts[:9] == [None] * 9
    assert set(counts[60:90]) == {6}
    assert counts[-1] == 0


def test_the_st_level_is_that_of_the_latest_template_while_it_is_fresh():
    templates = [{"sample": 5 * FS, "st_mv": 0.1}, {"sample": 10 * FS - 1, "st_mv": -0.2}]
    levels = follow(paced((45, 70)), templates=templates).vital("st_mv")
    assert levels == [None] * 5 + [0.1] * 4 + [-0.2] * 30 + [None] * 6


def test_nothing_is_known_at_first_or_without_a_signal():
    watched = follow(paced((50, 70)), off=(30, 40), templates=[{"sample": 25 * FS, "st_mv": 0.0}])
    for name in NUMBERS:
        values = watched.vital(name)
        assert {values[0], *values[30:40]} == {None}
        assert None not in (values[29], values[45])
    assert json.loads(json.dumps(watched.events, allow_nan=False)) == watched.events


def test_vitals_come_at_the_end_of_each_second_at_a_fractional_rate():
    events = follow(synthesize(600, 129.7)).events
    ends = np.ceil(np.arange(1, len(events) + 1) * 129.7) - 1
    assert [event["sample"] for event in events] == ends.tolist()
    assert len(events) >= 599
