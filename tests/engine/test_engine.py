import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers.synthetic import synthesize
from stream import Engine, find_beats
from stream.beats.fitted import AdaptiveDetector, TemplateClassifier


def troubled(fs, seed=0):
    """Has something for every path: doubt, gaps, hum, a long pause and a fresh start."""
    samples = synthesize(40, fs, labels="NNNVNNSN", wander_mv=0.3, mains_mv=0.2, seed=seed).samples
    t = np.arange(len(samples)) / fs
    samples += np.random.default_rng(seed).normal(0, 0.3, len(t)) * ((t > 8) & (t < 16))
    samples[(t > 20) & (t < 21.5)] = np.nan
    samples[(t > 25) & (t < 31)] *= 0.001
    samples[round(35 * fs)] = np.nan
    return samples


def run(samples, fs, cuts=(), **keywords):
    engine = Engine(fs, **keywords)
    results = [engine.push(block) for block in np.split(samples, cuts)] + [engine.flush()]
    starts = np.cumsum([0] + [len(result.clean) for result in results[:-1]])
    assert [result.clean_start for result in results] == starts.tolist()
    return (
        b"".join(result.beats.tobytes() for result in results),
        b"".join(result.clean.tobytes() for result in results),
        [event for result in results for event in result.events],
    )


@given(
    fs=st.sampled_from([100, 130.4, 250, 360, 2000]),
    seed=st.integers(0, 50),
    shares=st.lists(st.floats(0, 1), max_size=60),
)
def test_cutting_does_not_matter(fs, seed, shares):
    samples = troubled(fs, seed)
    cuts = sorted(round(share * len(samples)) for share in shares)
    assert run(samples, fs, cuts) == run(samples, fs)


def test_single_samples_give_the_same_and_each_beat_when_it_says():
    samples, engine = troubled(250), Engine(250)
    assert run(samples, 250, range(len(samples))) == run(samples, 250)
    arrivals = [
        (index, beat.emitted)
        for index, value in enumerate(samples)
        for beat in engine.push(value).beats
    ]
    assert len(arrivals) > 30
    assert all(index == emitted for index, emitted in arrivals)


def test_find_beats_and_the_separate_stages_give_the_engines_beats():
    samples = troubled(250)
    detector, classifier = AdaptiveDetector(250), TemplateClassifier(250)
    apart = classifier.push(samples, detector.push(samples)), classifier.flush(detector.flush())
    expected = run(samples, 250)[0]
    assert find_beats(samples, 250).tobytes() == expected
    assert b"".join(beats.tobytes() for beats in apart) == expected


def test_engines_do_not_disturb_each_other():
    samples, first, second = troubled(250), Engine(250), Engine(250)
    beats = []
    for block in np.split(samples, 100):
        beats.append(first.push(block).beats)
        second.push(-3 * block[::-1])
    beats.append(first.flush().beats)
    assert b"".join(part.tobytes() for part in beats) == run(samples, 250)[0]


def test_the_clean_trace_is_aligned_with_the_input():
    patient = synthesize(30, wander_mv=0.5)
    clean = np.frombuffer(run(patient.samples, 250)[1])
    assert len(clean) == len(patient.samples)
    for beat in patient.beats:
        assert abs(np.argmax(clean[beat - 20 : beat + 20]) - 20) <= 1


@pytest.mark.parametrize("length", [0, 1, 7, 400])
def test_short_signals_come_out_whole(length):
    assert len(np.frombuffer(run(np.zeros(length), 250)[1])) == length


def test_a_beat_carries_its_measures():
    patient = synthesize(20, bpm=60, variability=0, r_mv=1.5)
    beat = find_beats(patient.samples, 250)[10]
    assert (beat.sample, beat.label) == (patient.beats[10], "N")
    assert beat.rr_ms == pytest.approx(1000, abs=1)
    assert beat.amplitude_mv == pytest.approx(np.ptp(patient.samples), rel=0.25)
    assert 0.9 < beat.confidence <= 1


def test_intervals_follow_the_true_clock():
    engine = Engine(250)
    engine.true_fs = 255
    beats = engine.push(synthesize(20, 255, bpm=60, variability=0).samples).beats
    assert beats.rr_ms[1:] == pytest.approx(1000, abs=1)


def test_any_kind_of_array_is_taken_and_left_untouched():
    counts = np.rint(synthesize(10).samples * 200)
    expected = find_beats(counts, 250).tobytes()
    counts.flags.writeable = False
    wide = np.column_stack([counts, counts])
    for form in (counts.tolist(), counts.astype(">i2"), counts[:, None], wide[:, 1], counts):
        assert find_beats(form, 250).tobytes() == expected
    Engine(250).push(wide[:, 0], lead_off=True)
    assert (wide[:, 0] == counts).all()


def test_masked_samples_are_missing():
    samples = troubled(250)
    masked = np.ma.array(np.nan_to_num(samples, nan=99), mask=np.isnan(samples))
    assert find_beats(masked, 250).tobytes() == find_beats(samples, 250).tobytes()


@pytest.mark.parametrize(
    ("call", "advice"),
    [
        (lambda: Engine(50), "between 100 and 2000 Hz"),
        (lambda: Engine(float("nan")), "between 100 and 2000 Hz"),
        (lambda: Engine(250, detector="best"), "Choose from: adaptive"),
        (lambda: find_beats([], 250, baseline="linear,x"), "Choose from: linear"),
        (lambda: find_beats(np.zeros((99, 2)), 250), "several leads"),
        (lambda: Engine(250).push(["high"]), "must be numbers"),
    ],
)
def test_wrong_arguments_say_what_to_do(call, advice):
    with pytest.raises(ValueError, match=advice):
        call()


def test_a_flushed_engine_takes_no_more():
    engine = Engine(250)
    engine.push(troubled(250))
    assert len(engine.flush().clean) == engine.delay
    assert len(engine.flush().clean) == 0
    with pytest.raises(ValueError, match="new Engine"):
        engine.push([0.0])
