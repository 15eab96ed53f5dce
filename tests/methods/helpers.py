import numpy as np
from hypothesis import strategies as st

from drivers.synthetic import synthesize

RATES = (100, 129.4, 250, 360, 2000)

rates = st.sampled_from(RATES)
# Block lengths, used in turn. One is appended, so that the signal does come to an end.
cuts = st.lists(st.sampled_from([0, 1, 2, 7, 10, 64, 333, 5000]), max_size=6).map(
    lambda lengths: [*lengths, 97]
)


def awkward_signal(fs, seconds=14, seed=0):
    """PVCs, wander, hum and an offset, in converter steps, with gaps of three lengths."""
    ecg = synthesize(seconds, fs, labels="NNNNV", wander_mv=0.4, mains_mv=0.2, seed=seed)
    signal = np.round(ecg.samples * 200) / 200 + 3
    for start_s, length in ((4.1, 1), (6.3, 10), (9.2, round(0.9 * fs))):
        signal[round(start_s * fs) :][:length] = np.nan
    return signal


def with_notched_pvcs(ecg):
    """The form factor knows a PVC by sharp detail on a broad wave."""
    after_pvc = np.arange(len(ecg.samples))[:, None] / ecg.fs - ecg.times_s[ecg.labels == "V"]
    return ecg.samples - 0.5 * np.exp(-0.5 * ((after_pvc - 0.022) / 0.006) ** 2).sum(axis=1)


def blocks(signal, lengths):
    start = 0
    while start < len(signal):
        for length in lengths:
            yield signal[start : start + length]
            start += length


def streamed(stage, signal, lengths):
    return np.concatenate(
        [*(stage.push(block) for block in blocks(signal, lengths)), stage.flush()]
    )


def assert_same_beats(found, expected):
    assert found.dtype.names == expected.dtype.names
    for field in expected.dtype.names:
        np.testing.assert_array_equal(found[field], expected[field], err_msg=field)


def assert_finds(found, true, fs):
    assert len(found) == len(true)
    assert np.abs(found - true).max() <= 0.06 * fs


def junk(seed, pieces=40):
    """Stretches of noise, flat lines, ramps, tones and gaps, of any size that the engine takes."""
    rng, signal = np.random.default_rng(seed), []
    for _ in range(pieces):
        n = np.arange(int(10 ** rng.uniform(0, 3.3)))
        shapes = (rng.normal(size=len(n)), n * 0, n * 0 + 1, n / 2e3, n % 2, n % 50 == 0)
        shapes += (np.sin(n * rng.choice([0.4, 0.48, 0.8, 1]) * np.pi), n * np.nan)
        signal.append(
            shapes[rng.integers(len(shapes))] * rng.choice([1e-200, 1e-9, 1, 1, -300, 1e8])
        )
    return np.concatenate(signal)
