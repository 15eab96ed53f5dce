"""The open detectors that ours is compared with, each with its defaults. Both work offline."""

import numpy as np

from drivers.source import Samples


def sleepecg_beats(samples: Samples, fs: float) -> np.ndarray:
    import sleepecg

    return sleepecg.detect_heartbeats(samples, fs)


def neurokit_beats(samples: Samples, fs: float) -> np.ndarray:
    import neurokit2

    cleaned = neurokit2.ecg_clean(samples, sampling_rate=fs)
    return neurokit2.ecg_findpeaks(cleaned, sampling_rate=fs)["ECG_R_Peaks"]


PEERS = {"SleepECG": sleepecg_beats, "NeuroKit2": neurokit_beats}
