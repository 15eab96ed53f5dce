"""The Python interface of `python.md`, `alarms.md`, `methods.md` and `devices.md`."""

import inspect
import struct

import numpy as np
import pytest

from drivers.synthetic import synthesize
from stream import Engine, find_beats
from stream.methods import Detector, Filter, apply_filter, label_beats, representative_beat
from stream.rhythm.limits import AlarmLimits

from .fields import OF_THE_ENGINE, check_fields

FS = 250
KEYWORDS = {
    "baseline": "linear",
    "detector": "adaptive",
    "classifier": "template",
    "mains": "auto",
    "representative": "trimmed-mean",
    "calibrated": True,
    "rails": None,
    "limits": None,
}
# In their order, with NumPy's letter for each kind.
BEAT_FIELDS = [
    ("sample", "i"),
    ("emitted", "i"),
    ("position", "f"),
    ("rr_ms", "f"),
    ("amplitude_mv", "f"),
    ("form_factor", "f"),
    ("confidence", "f"),
    ("label", "U"),
]
# The default, the lowest and the highest.
LIMITS = {
    "asystole_s": (4, 2, 30),
    "ventricular_run_beats": (3, 2, 100),
    "bigeminy_cycles": (3, 2, 100),
    "bradycardia_bpm": (50, 15, 150),
    "tachycardia_bpm": (120, 50, 350),
    "lead_off_s": (1, 1, 3600),
    "no_data_s": (3, 1, 3600),
    "poor_signal_s": (5, 1, 3600),
}
FILTERS = {
    "mains": {"mains": "auto"},
    "linear": {},
    "nlms": {},
    "plain-nlms": {},
    "morphology-adaptive": {},
    "morphology": {"qrs_s": 0.11, "t_s": 0.45},
    "tracer": {"hold_s": 0.0417},
    "ascending-tracer": {"hold_s": 0.0417},
    "descending-tracer": {"hold_s": 0.0417},
    "peak-values": {"hold_s": 0.0417},
    "erosion": {"element_s": 0.11},
    "dilation": {"element_s": 0.11},
}
MV = synthesize(30, fs=FS, wander_mv=0.5).samples
BEATS = 36


def results(mv=MV, **keywords):
    engine = Engine(fs=FS, **keywords)
    return engine.push(mv), engine.flush()


def events(outs, kind):
    return [event for out in outs for event in out.events if event["type"] == kind]


def first_fields(records, count):
    return [(name, records.dtype[name].kind) for name in records.dtype.names[:count]]


@pytest.mark.parametrize(
    ("function", "positional", "defaults"),
    [
        (Engine, ["fs"], KEYWORDS),
        (find_beats, ["mv", "fs"], KEYWORDS),
        (Engine.push, ["self", "mv", "lead_off"], {"lead_off": False}),
        (Filter, ["name", "fs"], {}),
        (Filter.push, ["self", "samples"], {}),
        (apply_filter, ["name", "samples", "fs"], {}),
        (Detector, ["name", "fs"], {"calibrated": True}),
        (Detector.push, ["self", "samples"], {}),
        (label_beats, ["name", "samples", "fs", "r_peaks"], {}),
        (representative_beat, ["samples", "fs", "r_peaks"], {"method": "trimmed-mean"}),
    ],
)
def test_arguments_keep_their_names_places_and_defaults(function, positional, defaults):
    signature = inspect.signature(function)
    by_place = signature.bind(*positional).arguments
    assert by_place == {name: name for name in positional}
    assert signature.bind(**by_place).arguments == by_place
    assert {name: signature.parameters[name].default for name in defaults} == defaults


def test_find_beats_gives_the_records_of_an_engine():
    beats = find_beats(MV.tolist(), fs=FS)
    assert first_fields(beats, 8) == BEAT_FIELDS
    assert len(beats) == pytest.approx(BEATS, abs=1)
    assert set(beats.label) == {"N"}
    assert np.isnan(beats[0].rr_ms)
    assert np.median(beats.rr_ms[1:]) == pytest.approx(833, rel=0.05)
    assert np.median(beats.amplitude_mv) == pytest.approx(1.35, rel=0.2)
    assert beats.position == pytest.approx(beats.sample, abs=1)
    assert (beats.emitted >= beats.sample).all()
    assert ((beats.confidence >= 0) & (beats.confidence <= 1)).all()
    assert [beat.sample for out in results() for beat in out.beats] == list(beats.sample)


def test_labels_keep_their_letters():
    mv = synthesize(40, fs=FS, labels="NNNNNNVNNNNNNS").samples
    assert {"N", "S", "V"} <= set(find_beats(mv, FS).label) <= {"N", "S", "V", "Q"}


def test_push_and_flush_give_the_four_fields():
    engine = Engine(FS)
    pushed, flushed = engine.push(MV), engine.flush()
    assert (pushed.clean_start, flushed.clean_start) == (0, len(MV) - engine.delay)
    assert (len(pushed.clean), len(flushed.clean)) == (len(MV) - engine.delay, engine.delay)
    assert first_fields(flushed.beats, 8) == BEAT_FIELDS
    assert isinstance(pushed.events, list)
    beats, clean, clean_start, happened = pushed[:4]
    assert beats is pushed.beats and clean is pushed.clean
    assert (clean_start, happened) == (pushed.clean_start, pushed.events)


@pytest.mark.parametrize("kind", OF_THE_ENGINE)
def test_events_keep_their_fields(kind):
    found = events(results(limits=AlarmLimits(bradycardia_bpm=100)), kind)
    assert found
    for event in found:
        check_fields(event, {"sample": int} | OF_THE_ENGINE[kind])


def test_true_fs_can_be_set():
    engine = Engine(FS)
    assert engine.true_fs == FS
    engine.true_fs = 1.1 * FS
    assert np.nanmedian(engine.push(MV).beats.rr_ms) == pytest.approx(833 / 1.1, rel=0.03)


def test_an_uncalibrated_signal_gives_no_millivolts():
    outs = results(200 * MV + 512, calibrated=False)
    assert len(outs[0].beats) and np.isnan(outs[0].beats.amplitude_mv).all()
    assert {event["st_mv"] for event in events(outs, "vitals")} == {None}


def test_nan_infinity_and_masked_values_are_missing():
    gap = (np.arange(len(MV)) // FS) == 10
    signals = np.where(gap, np.nan, MV), np.where(gap, np.inf, MV), np.ma.masked_array(MV, gap)
    for mv in signals:
        assert np.isnan(find_beats(mv, FS).rr_ms).sum() == 2


@pytest.mark.parametrize("fs", [100, 128.5, 2000])
def test_the_range_of_rates(fs):
    assert len(find_beats(synthesize(10, fs=fs).samples, fs)) == pytest.approx(12, abs=1)


@pytest.mark.parametrize(
    ("keyword", "value"),
    [
        *(("baseline", name) for name in ("morphology", "morphology-adaptive", "nlms", "tracer")),
        *(("baseline", name) for name in ("none", "nlms,morphology", ["nlms", "morphology"])),
        *(("detector", name) for name in ("threshold", "second-derivative", "tracer")),
        *(("classifier", name) for name in ("form-factor", "rr")),
        *(("mains", value) for value in ("50", "60", 50, 60, "off")),
        *(("representative", name) for name in ("mean", "median", "mode")),
    ],
)
def test_each_method_can_be_chosen(keyword, value):
    outs = results(**{keyword: value})
    assert sum(len(out.beats) for out in outs) == pytest.approx(BEATS, abs=2)
    assert len(find_beats(MV, FS, **{keyword: value})) == sum(len(out.beats) for out in outs)
    if keyword == "representative":
        assert events(outs, "template")[-1]["method"] == value


@pytest.mark.parametrize(
    "call",
    [
        lambda: Engine(0),
        lambda: Engine(FS, detector="no-such"),
        lambda: find_beats(MV, FS, baseline="no-such"),
        lambda: AlarmLimits(asystole_s=-1),
        lambda: Filter("no-such", FS),
        lambda: Filter("linear", FS, no_such=1),
        lambda: Detector("no-such", FS),
        lambda: label_beats("no-such", MV, FS, [500]),
    ],
)
def test_a_wrong_argument_is_a_value_error(call):
    with pytest.raises(ValueError):
        call()


@pytest.mark.parametrize("name", LIMITS)
def test_limits_keep_their_defaults_and_ranges(name):
    default, *ends = LIMITS[name]
    assert getattr(AlarmLimits(), name) == default
    for value in ends:
        limits = AlarmLimits(**{"bradycardia_bpm": 15, "tachycardia_bpm": 350, name: value})
        assert getattr(limits, name) == value


def rhythm(**how):
    return synthesize(20, fs=FS, **how).samples


SECONDS = np.arange(20 * FS) / FS
HISS = np.random.default_rng(0).normal(0, 1, len(SECONDS))
FLUTTER = np.sin(2 * np.pi * 5 * SECONDS + 2 * np.sin(2 * np.pi * 0.7 * SECONDS))


@pytest.mark.parametrize(
    ("after", "lead_off", "quality", "alarm"),
    [
        (0.005 * HISS, False, "good", "asystole"),
        (0 * HISS, False, "flat", "asystole"),
        (0.6 * FLUTTER, False, "good", "ventricular_fibrillation"),
        (rhythm(labels="NNNNNVVVVVV"), False, "good", "ventricular_run"),
        (rhythm(labels="NV"), False, "good", "bigeminy"),
        (rhythm(bpm=44), False, "good", "bradycardia"),
        (rhythm(bpm=135), False, "good", "tachycardia"),
        (rhythm(), True, "lead-off", "lead_off"),
        (np.nan * HISS, False, "missing", "no_data"),
        (5 + 0 * HISS, False, "saturated", "poor_signal"),
        (rhythm() + HISS, False, "noisy", "poor_signal"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_qualities_and_alarms_keep_their_names(after, lead_off, quality, alarm):
    engine = Engine(FS, rails=(-5, 5))
    engine.push(rhythm())
    outs = [engine.push(after, lead_off=lead_off)]
    assert quality in {event["quality"] for event in events(outs, "vitals")[5:]}
    assert alarm in {event["kind"] for event in events(outs, "alarm") if event["active"]}


@pytest.mark.parametrize("name", FILTERS)
def test_filters_keep_their_options_and_defaults(name):
    whole = apply_filter(name, MV, FS)
    assert whole.shape == MV.shape
    stage = Filter(name, FS, **FILTERS[name])
    first = stage.push(MV[:1000])
    assert len(first) == 1000 - stage.delay
    assert np.array_equal(np.concatenate([first, stage.push(MV[1000:]), stage.flush()]), whole)
    assert np.array_equal(apply_filter(name, MV, FS, **FILTERS[name]), whole)


@pytest.mark.parametrize("name", ["threshold", "tracer", "second-derivative"])
def test_a_detector_alone(name):
    detector = Detector(name, FS, calibrated=True)
    beats = detector.push(MV)
    assert beats.dtype.names[:4] == ("sample", "position", "rr_ms", "emitted")
    assert len([*beats.sample, *detector.flush().sample]) == pytest.approx(BEATS, abs=1)
    assert np.median(beats.emitted - beats.sample) == pytest.approx(detector.delay, rel=0.5)


@pytest.mark.parametrize("name", ["rr", "form-factor"])
def test_a_classifier_alone(name):
    r_peaks = list(find_beats(MV, FS).sample)
    beats = label_beats(name, MV, FS, r_peaks)
    assert first_fields(beats, 8) == BEAT_FIELDS
    assert list(beats.sample) == r_peaks
    assert "N" in beats.label


def test_the_representative_beat_alone():
    clean, r_peaks = apply_filter("linear", MV, FS), find_beats(MV, FS).sample
    template = representative_beat(clean, FS, r_peaks, method="median")
    check_fields(template, {"sample": int} | OF_THE_ENGINE["template"])
    assert (template["type"], template["method"], template["beats"]) == ("template", "median", 12)
    assert np.argmax(template["waveform"]) == pytest.approx(template["r_index"], abs=1)
    assert 50 < template["qrs_ms"] < 120


def test_a_device_written_as_the_docs_show_can_be_declared():
    from drivers.protocols import DEVICES
    from drivers.protocols.base import DeviceProtocol, Firmware, Format, signed_rails, to_count
    from drivers.protocols.framing import FramedDecoder, Packet

    layout, rails = struct.Struct("<2sBh"), signed_rails(16)

    class AcmeDecoder(FramedDecoder):
        format = Format("Acme", fs=500.0, mv_per_count=0.001, rails=rails, wrap=256)
        sync = b"\x55\xaa"
        size = layout.size

        def parse(self, packet):
            _, counter, count = layout.unpack(packet)
            return Packet(counter, [count])

    class AcmeFirmware(Firmware):
        fs = 500.0

        def packet(self, mv, lead_off):
            return layout.pack(b"\x55\xaa", self.number % 256, to_count(mv[0], 0.001, rails))

    assert not inspect.isabstract(AcmeDecoder) and not inspect.isabstract(AcmeFirmware)
    assert to_count(1.5, 0.001, rails) == 1500
    assert isinstance(Packet(1, [1500]), Packet)
    assert type(DeviceProtocol(AcmeDecoder, AcmeFirmware, bauds=(115200,))) is DeviceProtocol
    names = ["nrf51", "text", "olimex", "cyton", "chords", "protocentral", "polar"]
    assert all(isinstance(DEVICES[name], DeviceProtocol) for name in names)
