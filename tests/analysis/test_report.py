import itertools
import re
from datetime import datetime, timedelta, timezone

import numpy as np
import pytest

from drivers.files import open_recording
from drivers.source import Block, SignalInfo
from drivers.synthetic import demo_patient, synthesize
from scripts.rig.screenshot import open_chromium
from stream.analysis.report import write_report
from stream.analysis.report.shapes import BEFORE_S, commonest_shapes
from stream.analysis.summary import summarize
from stream.analysis.trace import Traces
from tests.analysis.rig import FS, Page, dictated_steps, engine_steps, history_of, template


def texts_on(rows, style=""):
    return [node.text for row in rows for node in row.iter("text") if style in node.get("class")]


def labels_on(rows):
    return "".join(texts_on(rows, "label"))


def vertices(rows):
    paths = [node for row in rows for node in row.iter("path") if node.get("class") == "ecg"]
    return np.array(re.findall(r"(-?[\d.]+),(-?[\d.]+)", "".join(p.get("d") for p in paths)), float)


@pytest.fixture
def report(tmp_path):
    def write(steps, info=None, title="test"):
        steps = list(steps)
        history = history_of(steps, info)
        with Traces() as traces:
            for step in steps:
                traces.add(*step)
            write_report(tmp_path / "report.html", title, history, summarize(history), traces)
        page = Page(tmp_path / "report.html")
        assert not re.search(r"\b(nan|inf|None)\b", page.html)
        return page

    return write


@pytest.fixture
def analyse(report):
    return lambda blocks, info=None, title="test": report(engine_steps(blocks, info), info, title)


@pytest.fixture
def dictate(report):
    return lambda truth, info=None, **options: report(dictated_steps(truth, **options), info)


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


def test_it_opens_with_the_most_serious_thing_under_one_name(dictate):
    alarms = [("bigeminy", 10, 20), ("tachycardia", 58, 118), ("ventricular_fibrillation", 60, 120)]
    page = dictate(synthesize(200), alarms=alarms, noisy=range(150, 170))
    assert re.findall(r"<li .*?>(.*?)</li>", page.html) == [
        "Ventricular fibrillation for 1 min, from +1:00.",
        "Otherwise, the rhythm is mostly normal.",
        "Bigeminy for 10 s, from +0:10.",
        "The signal is readable for 90.0 % of 3 min 20 s.",
    ]
    assert "Tachycardia" not in page.html
    assert next(iter(page.strips)) == "Ventricular fibrillation, lasting 1 min"


def test_times_are_of_the_clock_and_have_its_zone(dictate):
    start = datetime(2025, 3, 1, 23, 59, 30, tzinfo=timezone(timedelta(hours=2)))
    page = dictate(synthesize(100), SignalInfo(FS, recorded_at=start), alarms=[("pause", 40, 43)])
    assert "starts 2025-03-01 23:59:30 UTC+02:00" in page.html
    assert "Pause for 3 s, from 2025-03-02 00:00:10 UTC+02:00." in page.words
    assert "00:00:10" in texts_on(page.strip_of("Pause"))
    assert "00:00:00" in texts_on(page.drawings("Heart rate trend"))
    naive = SignalInfo(FS, recorded_at=start.replace(tzinfo=None))
    assert "23:59:30 UTC (the file names no zone)" in dictate(synthesize(5), naive).html


def test_a_signal_that_is_no_ecg_has_no_findings(dictate):
    page = dictate(synthesize(70, labels="NV"), not_ecg=range(10, 70), alarms=[("bigeminy", 3, 9)])
    assert "does not look like an ECG" in page.html
    assert not re.search("PVC|Bigeminy|bpm|RMSSD", " ".join(page.words))
    assert labels_on(page.strip_of("Start of the recording")) == ""


def test_hrv_has_a_spectrum_and_a_trend_but_not_in_fibrillation(dictate):
    truth = synthesize(900)
    page = dictate(truth)
    assert page.number("HF") > page.number("LF")
    assert page.drawings("Spectrum of NN intervals") and page.drawings("HRV trend")
    page = dictate(truth, atrial=range(900))
    assert "HRV is not given: it has no meaning in atrial fibrillation." in page.words
    assert "RMSSD" not in page.html


def test_the_bounds_are_drawn_on_a_typical_beat(dictate):
    odd = template(10, qt_ms=500, t_offset=185)
    page = dictate(synthesize(40), templates=[odd, template(20), template(30)])
    assert (page.number("PR interval"), page.number("QT interval")) == (160, 400)
    (drawing,) = page.drawings("Wave bounds")
    assert texts_on([drawing]) == ["P", "QRS", "T"]
    lines = "".join(node.get("d") for node in drawing.iter("path") if node.get("class") == "bound")
    step = float(drawing.get("viewBox").split()[2]) / 200
    drawn = np.array(re.findall(r"M([\d.]+)", lines), float) / step
    assert drawn == pytest.approx([20, 45, 60, 83, 110, 160])


def test_the_strip_of_an_alarm_is_its_longest_episode(dictate):
    alarms = [("tachycardia", 20, 25), ("tachycardia", 58, 190), ("tachycardia", 200, 210)]
    page = dictate(synthesize(240), alarms=[*alarms, ("lead_off", 236)])
    totals = page.words[page.words.index("Tachycardia") :][1:5]
    assert totals == ["3", "2 min 27 s", "2 min 12 s", "+0:20"]
    assert "+0:58" in texts_on(page.strip_of("Tachycardia, lasting 2 min 12 s"))
    assert len(vertices(page.strip_of("Lead off, lasting 4 s"))) == 7 * FS
    assert re.findall('href="#(.*?)"', page.html) == re.findall('id="(.*?)"', page.html) != []


def test_two_shapes_of_one_class_are_not_averaged_away():
    truth = synthesize(1200, labels="V", times_s=np.arange(1.0, 1199))
    signs = np.where(np.random.default_rng(0).random(1201) < 0.3, -1, 1)
    with Traces() as traces:
        traces.clean.write(0, truth.samples * signs[(np.arange(1200 * FS) + FS // 3) // FS])
        upright, inverted = commonest_shapes(truth.beats, traces.clean, FS, 3)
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
    assert "no signal" in texts_on(page.strip_of("Lead off"))
    assert "NVNV" in labels_on(page.strip_of("Bigeminy"))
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
    assert len(vertices(page.strip_of("Ventricular fibrillation"))) == 3500
    # Before it, this patient has a steady rhythm of 54 to 60 bpm.
    assert page.number("Mean rate") == pytest.approx(57, abs=1)


def test_names_stay_text(analyse):
    title = '</title><script>alert("&amp;")</script>\udcff'
    page = analyse([], SignalInfo(FS, description="<img src=x>"), title)
    assert not page.tags & {"script", "img"}
    assert title[:-1] + "?" in page.words
    assert any(words.startswith("<img src=x>") for words in page.words)


async def test_it_prints_true_to_scale_with_no_script_and_no_request(dictate, program, tmp_path):
    pdfminer = pytest.importorskip("pdfminer.high_level")
    truth = synthesize(130, labels="NNNNNNNNNNNNNNNNNNNV", noise_mv=0)
    dictate(truth, alarms=[("pause", 3, 6)], templates=[template(20)])
    async with open_chromium(program("chromium")) as browser:
        page = await browser.new_page(
            java_script_enabled=False, viewport={"width": 390, "height": 800}
        )
        requests = []
        page.on("request", requests.append)
        await page.goto((tmp_path / "report.html").as_uri())
        assert await page.evaluate("document.documentElement.scrollWidth") == 390
        for paper in ("A4", "Letter"):
            await page.pdf(format=paper, path=tmp_path / f"{paper}.pdf")
    assert len(requests) == 1

    for paper in ("A4", "Letter"):
        pages = list(pdfminer.extract_pages(tmp_path / f"{paper}.pdf"))
        assert 2 <= len(pages) <= 5
        curves = [shape.pts for page in pages for shape in page if hasattr(shape, "pts")]
        # The first strip is that of the pause: the first 7 s.
        points = next(points for points in curves if len(points) > 6 * FS)
        x_mm, y_mm = ((np.array(points) - points[0]) * 25.4 / 72)[: 7 * FS].T
        np.testing.assert_allclose(x_mm, 25 * np.arange(7 * FS) / FS, atol=0.2)
        np.testing.assert_allclose(
            y_mm, 10 * (truth.samples[: 7 * FS] - truth.samples[0]), atol=0.05
        )
