"""Inputs that break other detectors. The test patient is not the generator that was fitted on."""

import numpy as np
import pytest

from drivers.synthetic import synthesize
from stream import find_beats
from stream.analysis.scoring.ec57 import pair_beats

FS = 250


def mistakes(patient, samples=None, **keywords):
    """The times of the missed beats and of the false ones."""
    samples = patient.samples if samples is None else samples
    found = find_beats(samples, patient.fs, **keywords).sample
    pairing = pair_beats(patient.beats, found, patient.fs, start_s=0)
    return (
        (patient.beats[pairing.missed] / patient.fs).tolist(),
        (found[pairing.extra] / patient.fs).tolist(),
    )


def mistakes_outside(patient, samples, start_s, stop_s):
    return [t for times in mistakes(patient, samples) for t in times if not start_s <= t <= stop_s]


def bell(patient, offset_s, width_s):
    t = np.arange(len(patient.samples)) / patient.fs
    return np.exp(-0.5 * ((t[:, None] - patient.times_s - offset_s) / width_s) ** 2).sum(axis=1)


@pytest.fixture(params=range(3))
def patient(request):
    seed = request.param
    return synthesize(
        40,
        FS,
        bpm=(55, 75, 110)[seed],
        labels="NNNNNNVNNNN",
        wander_mv=0.2,
        noise_mv=0.015,
        seed=seed,
    )


def test_an_inverted_lead_gives_the_same_beats(patient):
    assert find_beats(-patient.samples, FS).tobytes() == find_beats(patient.samples, FS).tobytes()


@pytest.mark.parametrize("calibrated", [True, False])
@pytest.mark.parametrize(("gain", "offset"), [(1, 300), (1, -700), (340, 512), (44739, -7e6)])
def test_offsets_and_raw_counts_give_the_same_beats(patient, gain, offset, calibrated):
    expected = find_beats(patient.samples, FS)
    found = find_beats(patient.samples * gain + offset, FS, calibrated=calibrated)
    assert found.sample.tolist() == expected.sample.tolist()
    assert found.label.tolist() == expected.label.tolist()


def test_an_uncalibrated_source_may_be_tiny_and_reports_no_millivolts(patient):
    assert mistakes(patient, patient.samples * 1e-3, calibrated=False) == ([], [])
    assert np.isnan(find_beats(patient.samples, FS, calibrated=False).amplitude_mv).all()


@pytest.mark.parametrize("value", [np.nan, np.inf])
@pytest.mark.parametrize("offset", [-3, 0, 2, 40])
def test_one_missing_sample_costs_only_its_interval(patient, offset, value):
    at = patient.beats[20] + offset
    patient.samples[at] = value
    assert mistakes(patient) == ([], [])
    beats = find_beats(patient.samples, FS)
    spanning = np.searchsorted(beats.position, at)
    unknown = set(np.flatnonzero(np.isnan(beats.rr_ms)))
    assert {0, spanning} <= unknown <= {0, spanning, 20, 21}


@pytest.mark.parametrize("seconds", [0.5, 2, 9])
def test_a_gap_costs_only_the_beats_in_it(patient, seconds):
    patient.samples[15 * FS : round((15 + seconds) * FS)] = np.nan
    patient.samples[16 * FS :] += 5 * (seconds > 1)
    missed, false = mistakes(patient)
    assert false == []
    assert all(14.96 < t < 15.04 + seconds for t in missed)


def test_a_flat_start(patient):
    patient.samples[: 10 * FS] = 0
    assert mistakes_outside(patient, None, 0, 10.5) == []
    assert not any(t < 9.9 for t in mistakes(patient)[1])


@pytest.mark.parametrize("noise_mv", [1, 5, 30])
def test_a_very_noisy_start(patient, noise_mv):
    patient.samples[: 8 * FS] += np.random.default_rng(0).normal(0, noise_mv, 8 * FS)
    assert mistakes_outside(patient, None, 0, 11) == []


@pytest.mark.parametrize("start_s", [0.3, 15])
@pytest.mark.parametrize("length", [1, 5, 50])
def test_a_spike(patient, start_s, length):
    patient.samples[round(start_s * FS) :][:length] += 50
    assert mistakes_outside(patient, None, start_s - 0.4, start_s + 3) == []


@pytest.mark.parametrize("gain", [0.1, 0.2, 0.5, 3, 10])
def test_a_sudden_change_of_gain(patient, gain):
    patient.samples[20 * FS :] *= gain
    assert mistakes_outside(patient, None, 19.8, 23) == []


@pytest.mark.parametrize("fs", [100, 128, 250, 1000])
@pytest.mark.parametrize("hum_hz", [50, 60, 49.8, 60.2])
def test_hum_larger_than_the_ecg(fs, hum_hz):
    assert mistakes(synthesize(30, fs, mains_mv=3, mains_hz=hum_hz)) == ([], [])


@pytest.mark.parametrize("bpm", [45, 70, 110])
@pytest.mark.parametrize("t_mv", [1.2, 2, -1.5])
def test_t_waves_taller_than_the_r_wave(bpm, t_mv):
    assert mistakes(synthesize(30, FS, bpm=bpm, r_mv=1, t_mv=t_mv)) == ([], [])


@pytest.mark.parametrize("apart_s", [0.04, 0.06, 0.08, 0.1])
def test_a_notched_qrs_counts_once(apart_s):
    patient = synthesize(30, FS)
    notched = patient.samples + 1.1 * bell(patient, apart_s, 0.011)
    assert mistakes(patient, notched) == ([], [])
    rr_error_ms = find_beats(notched, FS).rr_ms[1:] - 1000 * np.diff(patient.times_s)
    assert np.abs(rr_error_ms[2:]).max() < 4


@pytest.mark.parametrize("spikes_s", [[-0.06], [-0.06, -0.22]])
def test_paced_beats(spikes_s):
    patient = synthesize(30, 500, labels="V", times_s=np.arange(0.5, 29.8, 0.85))
    for offset_s in spikes_s:
        patient.samples[patient.beats + round(offset_s * 500)] += 4
    assert mistakes(patient) == ([], [])


@pytest.mark.parametrize("bpm", [20, 30, 45, 100, 150, 200, 250, 300])
def test_every_rate(bpm):
    assert mistakes(synthesize(45, FS, bpm=bpm, noise_mv=0.015)) == ([], [])


@pytest.mark.parametrize("rates", [(60, 120), (140, 70), (40, 200), (240, 50)])
def test_no_lock_on_the_old_rate(rates):
    times = np.concatenate(
        [np.arange(0.5, 20, 60 / rates[0]), np.arange(20.4, 39.8, 60 / rates[1])]
    )
    assert mistakes(synthesize(40, FS, times_s=times)) == ([], [])


@pytest.mark.parametrize("labels", ["NV", "VN", "NNV", "NNNNNNNS", "NNNNNNNNVVVV"])
def test_ectopic_rhythms_are_found_and_labelled(labels):
    patient = synthesize(60, FS, labels=labels, noise_mv=0.015)
    assert mistakes(patient) == ([], [])
    assert find_beats(patient.samples, FS).label[8:].tolist() == patient.labels[8:].tolist()


def test_long_pauses():
    times = np.cumsum([0.8] * 12 + [3] + [0.8] * 4 + [12] + [0.8] * 8)
    assert mistakes(synthesize(times[-1] + 1, FS, times_s=times, noise_mv=0.02)) == ([], [])


def test_atrial_fibrillation():
    times = np.cumsum(np.random.default_rng(1).uniform(0.3, 1.3, 70))
    patient = synthesize(times[-1] + 1, FS, times_s=times, p_mv=0)
    t = np.arange(len(patient.samples)) / FS
    waves = 0.1 * np.sin(2 * np.pi * 6 * t + 2 * np.sin(1.7 * t))
    assert mistakes(patient, patient.samples + waves) == ([], [])


@pytest.mark.parametrize("fs", [100, 125, 130.4, 192.3, 360, 512, 1000, 2000])
def test_any_sampling_rate_gives_intervals_finer_than_a_sample(fs):
    patient = synthesize(30, fs)
    beats = find_beats(patient.samples, fs)
    assert np.abs(beats.position / fs - patient.times_s).max() < 0.003
    assert np.abs(beats.rr_ms[1:] - 1000 * np.diff(patient.times_s)).max() < 1


@pytest.mark.parametrize("calibrated", [True, False])
@pytest.mark.parametrize("level", [0, 512, np.nan])
def test_a_flat_line_has_no_beats(level, calibrated):
    assert len(find_beats(np.full(60 * FS, level), FS, calibrated=calibrated)) == 0


@pytest.mark.parametrize("fs", [128, 250, 1000])
@pytest.mark.parametrize("size", [0.005, 0.02, 0.05, 4])
def test_hiss_has_no_beats(fs, size):
    hiss = np.random.default_rng(fs).normal(0, size, 300 * fs)
    assert len(find_beats(hiss, fs, calibrated=size < 1)) == 0


def test_a_flickering_last_bit_has_no_beats():
    counts = 512 + (np.random.default_rng(0).random(60 * FS) < 0.005)
    assert len(find_beats(counts, FS, calibrated=False)) == 0


@pytest.mark.parametrize("width_s", [0.016, 0.022, 0.03])
@pytest.mark.parametrize("p_mv", [0.06, 0.1, 0.145])
@pytest.mark.parametrize("beats_until_s", [0, 15])
def test_p_waves_alone_are_no_beats(p_mv, width_s, beats_until_s):
    atria = synthesize(60, FS, times_s=np.arange(0.5, 60, 0.8))
    patient = synthesize(60, FS, times_s=atria.times_s[atria.times_s < beats_until_s], p_mv=0)
    assert mistakes(patient, patient.samples + p_mv * bell(atria, -0.16, width_s)) == ([], [])


@pytest.mark.parametrize("first_s", [0.05, 0.1, 0.3, 0.7])
def test_a_strip_gives_its_first_and_last_beat(first_s):
    assert mistakes(synthesize(10, FS, times_s=np.linspace(first_s, 9.95, 13))) == ([], [])


@pytest.mark.parametrize("times_s", [[], [0.5], [0.4, 1.2]])
def test_very_few_beats(times_s):
    assert mistakes(synthesize(1.6, FS, times_s=times_s)) == ([], [])


def test_a_large_p_wave_is_not_taken_for_the_small_qrs_behind_it():
    patient = synthesize(40, FS, labels="NV", r_mv=0.3, t_mv=0.08, p_mv=0)
    normal = synthesize(40, FS, times_s=patient.times_s[patient.labels == "N"])
    found = find_beats(patient.samples + 0.15 * bell(normal, -0.13, 0.02), FS)
    assert found.sample == pytest.approx(patient.beats, abs=5)


@pytest.mark.parametrize("calibrated", [True, False])
@pytest.mark.parametrize("noise_mv", [0.005, 0.02])
def test_wander_after_the_last_beat_is_no_beat(noise_mv, calibrated):
    times = np.arange(0.5, 15, 0.8)
    patient = synthesize(60, FS, times_s=times, wander_mv=1, noise_mv=noise_mv)
    assert mistakes(patient, calibrated=calibrated) == ([], [])
