"""Guards what `docs/performance.md` reports."""

import numpy as np
import pytest

from scripts.score.beats import databases, pooled, resampled, timing_ms


@pytest.fixture(scope="module")
def sets(data):
    data("svdb"), data("nstdb")
    return databases(data("mitdb").parent)


@pytest.mark.parametrize(
    ("name", "qrs", "v", "s"),
    [
        ("mitdb", 99.93, 98, 55),
        ("DS2", 99.93, 97, 30),
        ("svdb", 99.92, 94, 86),
        ("nstdb", 95.5, 77, 65),
    ],
)
def test_f1(sets, name, qrs, v, s):
    score = pooled(sets[name])
    assert score.qrs.f1 >= qrs
    assert score.v.f1 >= v
    assert score.s.f1 >= s


@pytest.mark.parametrize("fs", [130, 250, 1000])
def test_the_sampling_rate_hardly_matters(sets, fs):
    other = pooled(resampled(case, fs) for case in sets["mitdb"])
    assert other.qrs.f1 == pytest.approx(pooled(sets["mitdb"]).qrs.f1, abs=0.05)


def test_beats_come_soon_and_in_the_right_place(sets):
    delays, errors = timing_ms(sets["mitdb"])
    assert np.median(delays) <= 300
    assert np.quantile(delays, 0.99) <= 500
    assert np.median(errors) <= 4
