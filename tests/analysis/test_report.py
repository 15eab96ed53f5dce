import gc
import itertools
import re
import tracemalloc
from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np
import pytest

from drivers.errors import EcgError
from drivers.files import open_recording
from drivers.source import Block, SignalInfo
from drivers.synthetic import demo_patient, synthesize
from scripts.rig.screenshot import open_chromium
from stream import Engine
from stream.analysis.report import Report
from stream.analysis.report.shapes import BEFORE_S, BeatSample
from stream.analysis.report.window import Window
from stream.beats.records import PUBLIC_BEAT
from stream.engine import Result

FS = 250


class Page(HTMLParser):
    """The words of a report outside its drawings, and the drawings by name."""

    def __init__(self, path):
        super().__init__()
        self.html = path.read_text(encoding="utf-8")
        self.tags, self.words = set(), []
        self.feed(re.sub(r"<(svg|style).*?</\1>", "", self.html, flags=re.S))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)

    def handle_data(self, data):
        self.words.append(data.strip())

    def after(self, name):
        return self.words[self.words.index(name) + 1]

    def number(self, name):
        return float(self.after(name).split()[0].replace(",", ""))

    def drawings(self, name):
        found = re.findall(r"<svg.*?</svg>", self.html, flags=re.S)
        return [svg for svg in map(ElementTree.fromstring, found) if svg.get("aria-label") == name]

    @property
    def strips(self):
        titles = re.findall(r"<h3>(.*?)</h3>", self.html)
        return dict(zip(titles, self.drawings("ECG strip"), strict=True))

    def strip_of(self, title):
        return next(svg for titles, svg in self.strips.items() if title in titles)


def labels_on(strip):
    return "".join(node.text for node in strip.iter("text") if "label" in node.get("class"))


def vertices(svg, style="ecg"):
    commands = next(node for node in svg.iter("path") if node.get("class").startswith(style)).get(
        "d"
    )
    return np.array(re.findall(r"(-?[\d.]+),(-?[\d.]+)", commands), float)


@pytest.fixture
def analyse(tmp_path):
    def run(blocks, info=None, title="test"):
        info = info or SignalInfo(FS)
        engine, report = Engine(info.fs, calibrated=info.calibrated), Report(title, info)
        for block in blocks:
            report.add(block, engine.push(block.samples, block.lead_off))
        report.add(None, engine.flush())
        report.write(tmp_path / "report.html")
        page = Page(tmp_path / "report.html")
        assert not re.search(r"\b(nan|inf|None)\b", page.html)
        return page

    return run


@pytest.fixture
def dictate(tmp_path):
    """A report on a synthetic recording's true beats, whatever the engine would make of it."""

    def run(truth, noisy=(), alarms=()):
        events = [
            {"type": "alarm", "sample": second * FS, "kind": kind, "active": active}
            for kind, *seconds in alarms
            for second, active in zip(seconds, (True, False), strict=False)
        ]
        events += [vitals(second, second in noisy) for second in range(len(truth.samples) // FS)]
        events.sort(key=lambda event: event["sample"])
        report = Report("test", SignalInfo(FS))
        report.add(Block(truth.samples), Result(records(truth), truth.samples, 0, events))
        report.write(tmp_path / "report.html")
        return Page(tmp_path / "report.html")

    return run


def vitals(second, noisy=False):
    fields = {"hr_bpm": 70.0, "st_mv": None, "quality": "noisy" if noisy else "good"}
    return {"type": "vitals", "sample": (second + 1) * FS - 1, **fields}


def records(truth, shift=0):
    beats = np.zeros(len(truth.beats), PUBLIC_BEAT)
    beats["sample"], beats["label"] = truth.beats + shift, truth.labels
    beats["rr_ms"] = 1000 * np.diff(truth.times_s, prepend=np.nan)
    return beats.view(np.recarray)


def test_counts_burden_and_a_strip_for_each_kind_of_beat(dictate):
    pattern = "N" * 12 + "V" + "N" * 12 + "VV" + "N" * 12 + "S" + "N" * 12 + "VVVV" + "N" * 8
    times_s = 0.5 + 0.8 * np.arange(2 * len(pattern))
    times_s[70:] += 1.5
    page = dictate(synthesize(times_s[-1] + 1, labels=pattern, times_s=times_s))
    expected = {"Beats": 128, "Ventricular": 14, "Supraventricular": 2, "PVC burden": 10.9}
    expected |= {"Single": 2, "Couplets": 2, "Runs of 3 or more": 2, "Longest run": 4}
    assert {name: page.number(name) for name in expected} == expected
    assert page.after("Longest RR interval") == "2.30 s"
    assert re.fullmatch("N+", labels_on(page.strip_of("Rhythm sample")))
    assert re.fullmatch("N+VN+", labels_on(page.strip_of("Single PVC")))
    assert re.fullmatch("N+VVN+", labels_on(page.strip_of("PVC couplet")))
    assert re.fullmatch("N+SN+", labels_on(page.strip_of("Supraventricular beat")))
    assert len(page.drawings("Representative beat")) == 3


def test_a_strip_is_true_to_its_stated_scale(dictate):
    truth = synthesize(10, noise_mv=0, r_mv=1.5)
    page = dictate(truth)
    square_mv = float(re.search(r"clean · square 0.2 s × ([\d.]+) mV", page.html)[1])
    strip = page.strip_of("Rhythm sample")
    grid = next(node.get("d") for node in strip.iter("path") if node.get("class") == "square")
    square = float(re.findall(r"M(\d+) 0V", grid)[1])
    x, y = vertices(strip).T
    np.testing.assert_allclose(x / square * 0.2, np.arange(2500) / FS, atol=0.001)
    drawn_mv = (y[0] - y) / square * square_mv
    np.testing.assert_allclose(drawn_mv, truth.samples - truth.samples[0], atol=0.005)


def test_hrv_agrees_with_neurokit(dictate):
    neurokit = pytest.importorskip("neurokit2")
    truth = synthesize(620, variability=0.07)
    page = dictate(truth)
    intervals = {"RRI": 1000 * np.diff(truth.times_s), "RRI_Time": truth.times_s[1:]}
    theirs = neurokit.hrv_time(intervals).iloc[0]
    assert theirs["HRV_pNN50"] > 5
    for name in ("SDNN", "RMSSD", "pNN50"):
        assert page.number(name) == pytest.approx(theirs[f"HRV_{name}"], abs=0.051)
    assert page.number("SD1") == pytest.approx(theirs["HRV_SDSD"] / 2**0.5, abs=0.051)


def test_ectopy_noise_and_fibrillation_stay_out_of_hrv(dictate):
    steady = np.arange(0.5, 120, 0.8)
    disturbed = ((steady > 31) & (steady < 39)) | ((steady > 77) & (steady < 99))
    times_s = steady + disturbed * np.random.default_rng(1).uniform(-0.2, 0.2, len(steady))
    times_s[9] -= 0.3
    truth = synthesize(120, times_s=times_s, labels="N" * 9 + "S" + "N" * 200)
    page = dictate(truth, noisy=range(30, 40), alarms=[("ventricular_fibrillation", 80, 100)])
    assert page.number("Mean NN") == 800
    assert page.number("SDNN") == page.number("RMSSD") == 0
    assert 90 < page.number("NN intervals") < 110


def test_the_strip_of_an_alarm_is_its_longest_episode(dictate):
    alarms = [("tachycardia", 20, 25), ("tachycardia", 58, 190), ("tachycardia", 200, 210)]
    page = dictate(synthesize(240), alarms=[*alarms, ("lead_off", 236)])
    assert page.words[page.words.index("Tachycardia") :][1:5] == [
        "3",
        "2 min 27 s",
        "2 min 12 s",
        "0:20",
    ]
    strip = page.strip_of("Tachycardia alarm, lasting 2 min 12 s")
    assert "0:58" in [node.text for node in strip.iter("text")]
    assert len(vertices(page.strip_of("Lead off alarm, lasting 4 s"))) == 10 * FS


def test_two_shapes_of_one_class_are_not_averaged_away():
    truth = synthesize(1200, labels="V", times_s=np.arange(1.0, 1199))
    signs = np.where(np.random.default_rng(0).random(1201) < 0.3, -1, 1)
    window, sample = Window(), BeatSample(FS)
    window.append(truth.samples * signs[(np.arange(1200 * FS) + FS // 3) // FS])
    for peaks in np.array_split(truth.beats, 17):
        sample.offer(peaks, window)
    upright, inverted = sample.shapes(3)
    assert upright.share == pytest.approx(0.7, abs=0.1)
    peak = round(BEFORE_S * FS)
    assert upright.median[peak] == pytest.approx(-inverted.median[peak], rel=0.05)
    assert upright.median[peak] > 1


def test_the_demo_patient_gives_one_page_whatever_the_block_size(analyse):
    seconds = list(itertools.islice(demo_patient(FS), 200))

    def cut(size):
        for lead_off, run in itertools.groupby(seconds, lambda block: block.lead_off):
            samples = np.concatenate([block.samples for block in run])
            yield from (
                Block(samples[at : at + size], lead_off) for at in range(0, len(samples), size)
            )

    page = analyse(cut(37))
    assert page.html == analyse(cut(10**6)).html
    assert "no signal" in [node.text for node in page.strip_of("Lead off alarm").iter("text")]
    assert "NVNV" in labels_on(page.strip_of("Bigeminy alarm"))
    for chart in ("Heart rate trend", "Poincaré plot", "PVC burden"):
        assert len(page.drawings(chart)) == 1


@pytest.mark.parametrize(("fs", "gain"), [(100, 1), (129.4, 300), (2000, 1e-4)])
def test_a_ten_second_strip_is_shown_once_and_whole(analyse, fs, gain):
    truth = synthesize(10, fs)
    page = analyse([Block(gain * (truth.samples + 40))], SignalInfo(fs, calibrated=gain == 1))
    (strip,) = page.strips.values()
    assert len(labels_on(strip)) == page.number("Beats") == len(truth.beats)
    assert 40 < np.ptp(vertices(strip)[:, 1]) < 120
    assert ("mV" in " ".join(page.words)) == (gain == 1)


@pytest.mark.parametrize("samples", [[], [0.0], [0.0] * 20_000, [np.nan] * 5000, [np.inf, 1] * 99])
def test_a_recording_without_beats_still_gets_a_report(analyse, samples):
    page = analyse([Block(np.array(samples, float))])
    assert page.number("Beats") == 0
    assert page.after("Mean rate") == "–"
    assert bool(page.strips) == bool(samples)


@pytest.mark.parametrize("count", [1, 2, 3, 4])
def test_a_handful_of_beats(dictate, count):
    page = dictate(synthesize(count + 1, times_s=np.arange(count) + 0.7))
    assert page.number("Beats") == count


def test_fibrillation_in_a_real_record(analyse, data):
    recording = open_recording(data("cudb") / "cu01")
    page = analyse(recording.blocks(), recording.info)
    assert len(vertices(page.strip_of("Ventricular fibrillation alarm"))) == 2500
    # Before it, this patient has a steady rhythm of 54 to 60 bpm.
    assert page.number("Mean NN") == pytest.approx(1055, abs=25)


def test_names_stay_text(analyse):
    title = '</title><script>alert("&amp;")</script>\udcff'
    page = analyse([], SignalInfo(FS, description="<img src=x>"), title)
    assert not page.tags & {"script", "img"}
    assert {title[:-1] + "?", "<img src=x>"} <= set(page.words)


def test_an_unwritable_path_is_explained(tmp_path):
    with pytest.raises(EcgError, match=r"Cannot write the report .*absent"):
        Report("test", SignalInfo(FS)).write(tmp_path / "absent" / "report.html")


def test_memory_grows_only_by_a_few_bytes_a_beat():
    truth, report = synthesize(300, labels="NSNV"), Report("test", SignalInfo(FS))

    def held_after(pieces):
        for piece in pieces:
            start = piece * len(truth.samples)
            events = [vitals(300 * piece + second) for second in range(300)]
            result = Result(records(truth, start), truth.samples, start, events)
            report.add(Block(truth.samples), result)
        gc.collect()
        return tracemalloc.get_traced_memory()[0]

    tracemalloc.start()
    early, late = held_after(range(6)), held_after(range(6, 30))
    tracemalloc.stop()
    # Those two hours are 14 MB of raw signal.
    assert late - early < 1_500_000


async def test_it_opens_and_prints_with_no_script_and_no_request(analyse, program, tmp_path):
    analyse(itertools.islice(demo_patient(FS), 130))
    async with open_chromium(program("chromium")) as browser:
        page = await browser.new_page(
            java_script_enabled=False, viewport={"width": 390, "height": 800}
        )
        requests = []
        page.on("request", requests.append)
        await page.goto((tmp_path / "report.html").as_uri())
        assert await page.evaluate("document.documentElement.scrollWidth") == 390
        pdf = await page.pdf(format="A4")
    assert len(requests) == 1
    assert 2 <= len(re.findall(rb"/Type /Page\b", pdf)) <= 5
