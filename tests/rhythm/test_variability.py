import numpy as np
import pytest

from drivers.synthetic import synthesize
from stream.rhythm.intervals import LAG
from tests.rhythm.rig import FS, follow


@pytest.mark.parametrize("labels", ["N", "NNNNNNNVNNNNNSNNN"])
@pytest.mark.parametrize("duration_s", [100, 700])
def test_variability_agrees_with_neurokit_on_the_last_five_minutes(labels, duration_s):
    neurokit = pytest.importorskip("neurokit2")
    ecg = synthesize(duration_s, labels=labels, variability=0.09)
    watched = follow(ecg)
    known_s = (np.append(ecg.beats[1 + LAG :], [np.inf] * LAG) + round(0.3 * FS)) / FS
    chosen = (ecg.labels[1:] == "N") & (ecg.labels[:-1] == "N")
    chosen &= (known_s < duration_s) & (known_s >= duration_s - 300)
    intervals = {"RRI": 1000 * np.diff(ecg.times_s)[chosen], "RRI_Time": ecg.times_s[1:][chosen]}
    expected = neurokit.hrv_time(intervals).iloc[0]
    # Once the window slides, it also holds the step from the interval that has just left it.
    tolerance = 0.006 if duration_s < 300 else 0.3
    assert watched.vital("sdnn_ms")[-1] == pytest.approx(expected["HRV_SDNN"], abs=0.006)
    assert watched.vital("rmssd_ms")[-1] == pytest.approx(expected["HRV_RMSSD"], abs=tolerance)
    assert watched.vital("pnn50_pct")[-1] == pytest.approx(expected["HRV_pNN50"], abs=tolerance)
    assert 10 < expected["HRV_pNN50"] < 90
