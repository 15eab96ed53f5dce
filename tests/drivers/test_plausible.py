import numpy as np
import pytest

from drivers.plausible import absurd_size, disbelief
from drivers.synthetic import synthesize

FS = 250
MV = synthesize(40, FS, seed=1).samples


@pytest.mark.parametrize("gain", [0.05, 1, 10])
def test_small_and_large_hearts_are_believed_on_any_offset(gain):
    assert absurd_size(gain * MV + 300, FS) is None


@pytest.mark.parametrize("gain", [1e-6, 1e-3, 64, 256, 1000])
def test_a_wrong_unit_or_gain_is_not(gain):
    assert absurd_size(gain * MV, FS) == pytest.approx(gain * np.ptp(MV[:500]), rel=0.3)


@pytest.mark.parametrize("gain", [0, 1e-4, 500, np.nan])
def test_a_loose_electrode_for_half_the_time_is_no_wrong_unit(gain):
    assert absurd_size(np.concatenate([gain * MV, MV]), FS) is None


def test_flat_and_missing_stretches_neither_show_nor_hide_a_wrong_unit():
    for nothing in (np.zeros(0), np.zeros(50_000), np.full(50_000, np.nan)):
        assert absurd_size(nothing, FS) is None
        assert absurd_size(np.concatenate([nothing, 1000 * MV]), FS)


def test_the_size_is_told_in_plain_figures():
    assert "1,234 mV" in disbelief(1234.4)
    assert "0.0012 mV" in disbelief(0.001234)
