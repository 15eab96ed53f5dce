import numpy as np
import pytest

from drivers.errors import UsageError
from drivers.synthetic import synthesize
from stream.methods import label_beats
from tests.methods import definitions
from tests.methods.helpers import RATES, with_notched_pvcs

FS = 250


def test_form_factor_and_its_rule_follow_the_definition():
    ecg = synthesize(30, labels="NNVNSN", noise_mv=0.02)
    r_peaks = ecg.beats[1:-1]
    beats = label_beats("form-factor", ecg.samples + 1e6, FS, r_peaks)
    smooth = definitions.low_pass(ecg.samples, FS, 70)
    factors = np.array([definitions.form_factor(smooth[r - 40 : r + 61]) for r in r_peaks])
    np.testing.assert_allclose(beats.form_factor, factors, rtol=1e-6)
    is_pvc = np.diff(r_peaks) / FS - 5.56 * factors[1:] + 11.44 <= 0
    assert list(beats.label[1:]) == list(np.where(is_pvc, "V", "N"))
    assert 0 < is_pvc.sum() < len(is_pvc)
    heights = [np.ptp(ecg.samples[r - 20 : r + 21]) for r in r_peaks]
    np.testing.assert_allclose(beats.amplitude_mv, heights, atol=1e-6)
    np.testing.assert_array_equal(beats.emitted - beats.sample, 65)


@pytest.mark.parametrize("name", ["form-factor", "rr"])
@pytest.mark.parametrize("fs", RATES)
def test_pvcs_are_told_from_normal_beats_at_any_rate(name, fs):
    ecg = synthesize(30, fs, labels="NNNVNVNVNN")
    assert list(label_beats(name, with_notched_pvcs(ecg), fs, ecg.beats).label[1:]) == list(
        ecg.labels[1:]
    )


@pytest.mark.parametrize(
    ("intervals", "labels"),
    [
        ([200, 200, 171], "QNNN"),
        ([200, 200, 169], "QNNV"),
        # Neither the pause after a PVC nor a missed beat makes the next normal beat early.
        ([200, 120, 280, 200, 400, 200], "QNVNNNN"),
        ([200, *[120] * 9], "QNVVVVVVNNN"),
    ],
)
def test_the_rr_rule_calls_a_beat_a_pvc_under_85_percent(intervals, labels):
    r_peaks = np.cumsum([100, *intervals])
    assert "".join(label_beats("rr", np.zeros(2000), FS, r_peaks).label) == labels


def test_a_rule_that_lacks_its_input_says_q():
    ecg = synthesize(10)
    signal, r = ecg.samples.copy(), ecg.beats[4]
    signal[r - 40 : r - 1] = signal[r + 2 : r + 60] = np.nan
    assert "".join(label_beats("form-factor", signal, FS, ecg.beats).label[3:7]) == "NQNN"
    assert "".join(label_beats("rr", signal, FS, ecg.beats).label[3:7]) == "NQQN"


@pytest.mark.parametrize("r_peaks", [[300, 100], [100, 5000], [0.8, 1.6], [-1], [np.nan]])
def test_r_peaks_must_be_ascending_indices(r_peaks):
    with pytest.raises(UsageError, match="indices into the samples"):
        label_beats("rr", np.zeros(1000), FS, r_peaks)
