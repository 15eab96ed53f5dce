"""The figures of docs/methods.md, measured by the script that prints them."""

import numpy as np
import pytest

from scripts.reproduce import baselines, beats, representative
from stream.methods import Filter, apply_filter


@pytest.fixture
def with_mitdb(data):
    return data("mitdb").parent


@pytest.fixture
def with_nstdb(data):
    return data("nstdb").parent


@pytest.mark.parametrize("record", beats.TRACER_RECORDS)
def test_tracer_on_the_papers_records(with_mitdb, record):
    counts = beats.score(with_mitdb, [record], "tracer").qrs
    assert counts.sensitivity >= 99.9
    assert counts.predictivity >= 99.9


@pytest.mark.parametrize("detector", ["tracer", "second-derivative"])
def test_form_factor_on_the_papers_records(with_mitdb, detector):
    pvcs = beats.score(with_mitdb, beats.PVC_RECORDS, detector, "form-factor").v
    assert pvcs.tp + pvcs.fn == 109 + 444
    assert pvcs.sensitivity >= 99
    assert pvcs.fp <= 20


def test_threshold_on_the_papers_records(with_mitdb):
    counts = beats.score(with_mitdb, beats.THRESHOLD_RECORDS, "threshold", start_s=300).qrs
    assert beats.detection_rate(counts) >= 99.56


def test_nlms_distorts_little_while_it_removes_wander(with_nstdb):
    ours = baselines.named("nlms")
    distortion = baselines.distortion(ours, with_nstdb)
    plain = baselines.distortion(lambda x, _: apply_filter("plain-nlms", x, 250), with_nstdb)
    assert max(distortion) <= 1.354 < min(plain)
    wander_uv = 1e3 * baselines.recorded_wander(with_nstdb).std()
    assert baselines.wander_test(ours, with_nstdb).residual_uv < 0.4 * wander_uv


def test_the_default_baseline_on_the_wander_test(with_nstdb):
    errors = baselines.wander_test(baselines.named("linear"), with_nstdb)
    assert errors.residual_uv <= 55
    assert errors.st_bias_uv <= 15


def test_the_default_baseline_is_at_most_one_and_a_half_seconds_late():
    assert all(Filter("linear", fs).delay <= 1.5 * fs for fs in np.arange(100, 2000, 3.7))


@pytest.mark.parametrize("level", representative.LEVELS)
def test_the_order_of_the_four_ways_to_combine_beats(level):
    def snr(noise):
        return [representative.snr_db(noise, level, method) for method in representative.METHODS]

    mean, trimmed_mean, median, mode = snr("muscle")
    assert mean > trimmed_mean > median > mode > representative.snr_db("muscle", level, "before")
    mean, *robust = snr("shift")
    assert representative.snr_db("shift", level, "before") < mean < np.inf
    assert robust == [np.inf] * 3
