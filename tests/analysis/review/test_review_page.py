"""The review page in real Chromium, and its routes."""

import re
import shutil
from contextlib import asynccontextmanager
from datetime import UTC, datetime

import numpy as np
import pytest
from aiohttp import ClientSession
from playwright.async_api import expect

from drivers.files import open_recording
from drivers.files.marks import Mark
from drivers.files.wfdb_writer import RecordWriter
from drivers.source import SignalInfo
from drivers.synthetic import synthesize
from scripts.rig.screenshot import DRAWN, page_of
from stream.analysis.recording import Settings
from stream.analysis.review.server import Routes, opened, review_site
from tests.analysis.rig import FS, Page, run
from tests.outputs.web.chromium import MARK, PHONE, PVC, TRACE, ink, visiting

pytestmark = pytest.mark.asyncio(loop_scope="module")

DESKTOP = {"viewport": {"width": 1360, "height": 800}}
TRUTH = synthesize(200, bpm=60, labels="N" * 40 + "V", noise_mv=0)
NOTE = "<img src=x> dizzy"


def record(path, samples, marks=()):
    writer = RecordWriter(path, SignalInfo(FS), datetime(2025, 3, 14, 23, 59, tzinfo=UTC))
    writer.write(0, samples)
    writer.add_marks(list(marks))
    writer.commit(FS)
    return writer.path


@pytest.fixture
def night(tmp_path):
    return record(tmp_path / "night", TRUTH.samples, [Mark(150 * FS, NOTE)])


@asynccontextmanager
async def reviewing(path, token=None):
    site = review_site("127.0.0.1", 0, token, False)
    with opened(path.name, open_recording(path), Settings()) as session:
        try:
            yield await site.start(Routes(session).table())
        finally:
            await site.close()


def figure(page, name):
    return page.locator("#figures div", has=page.get_by_text(name, exact=True)).locator("dd")


async def point(page, seconds):
    """Of a moment on the one row that the first 10 s take."""
    await page.wait_for_selector(DRAWN)
    box = await page.locator("#trace").bounding_box()
    return box["x"] + 44 + seconds / 10 * (box["width"] - 48), box["y"] + box["height"] / 2


async def drag(page, start_s, stop_s, rise_px=0):
    await page.mouse.move(*await point(page, start_s))
    await page.mouse.down()
    x, y = await point(page, stop_s)
    await page.mouse.move(x, y - rise_px)
    await page.mouse.up()


async def test_from_an_alarm_to_its_strip_to_a_correction_that_the_report_has_after_a_restart(
    browser, data, tmp_path
):
    files = [shutil.copy(data("mitdb") / f"208{end}", tmp_path) for end in (".hea", ".dat")]
    async with page_of("review", files[0]) as url, visiting(browser, url, DESKTOP) as page:
        alarm = page.locator("#episodes button", has_text="Ventricular").first
        await alarm.click()
        minutes, seconds = map(int, re.findall(r"\d+", await alarm.locator("time").inner_text()))
        await expect(page).to_have_url(re.compile(r"t=[1-9]"))
        shown_s = float(re.search(r"t=([\d.]+)", page.url)[1])
        assert 0 < 60 * minutes + seconds - shown_s < 5
        await ink(page, "#ink", PVC)

        before = int((await figure(page, "PVCs").inner_text()).replace(",", ""))
        group = page.locator("#groups button:has(.V)").first
        size = int((await group.locator("span").inner_text()).replace(",", ""))
        assert before / 2 < size < before
        await group.click()
        await page.get_by_label("This group").get_by_label("Label as unclassified").click()
        await expect(page.get_by_role("status")).to_have_text(f"Labelled {size:,} beats Q. Saved.")

    async with page_of("review", files[0]) as url, visiting(browser, url, DESKTOP) as page:
        await expect(figure(page, "PVCs")).to_have_text(f"{before - size:,}")
        async with page.expect_popup() as popup:
            await page.get_by_role("button", name="Report").click()
        served = await (await popup.value).locator("body").inner_text()

    run("analyze", files[0], "--reviewed", "--report", tmp_path / "208.html")
    for words in (served, " ".join(Page(tmp_path / "208.html").words)):
        assert "Reviewed by a person" in words
        assert re.search(rf"Ventricular\s+{before - size:,}\s", words)
    assert (tmp_path / "208.dat").read_bytes() == (data("mitdb") / "208.dat").read_bytes()


async def test_beats_are_removed_added_and_relabelled_and_noise_marked_and_all_undone(
    browser, night
):
    async with reviewing(night) as url, visiting(browser, url, DESKTOP) as page:
        status, about, beats = (
            page.get_by_role("status"),
            page.locator("#about"),
            figure(page, "Beats"),
        )
        total, beat_s = len(TRUTH.beats), TRUTH.times_s[5]
        await expect(beats).to_have_text(str(total))
        first = await page.locator("#figures").inner_text()
        await page.mouse.click(*await point(page, beat_s + 0.05))
        await expect(about).to_contain_text("Normal beat at 23:59:05")
        await page.keyboard.press("Delete")
        await expect(beats).to_have_text(str(total - 1))

        await page.get_by_role("button", name="Add beat").click()
        await page.mouse.click(*await point(page, TRUTH.times_s[7]))
        await expect(status).to_contain_text("Not saved. There is a beat there already")
        await page.mouse.click(*await point(page, beat_s + 0.05))
        await expect(about).to_contain_text("reviewed")
        rr_ms = int(re.search(r"RR (\d+)", await about.inner_text())[1])
        assert rr_ms == pytest.approx(1000 * (beat_s - TRUTH.times_s[4]), abs=4)
        await page.keyboard.press("s")
        await expect(figure(page, "S beats")).to_have_text("1")

        await page.keyboard.press("x")
        await drag(page, 3.5, 7.5)
        await expect(page.locator("#headline")).to_contain_text("readable for 97.5 %")
        await expect(figure(page, "S beats")).to_have_text("0")
        for _ in range(4):
            await page.keyboard.press("Control+z")
        await expect(page.get_by_role("button", name="Undo")).to_be_disabled()
        assert await page.locator("#figures").inner_text() == first
        await page.get_by_role("button", name="Redo").click()
        await expect(beats).to_have_text(str(total - 1))


async def test_keys_step_and_zoom_and_calipers_measure(browser, night):
    async with reviewing(night) as url, visiting(browser, url, DESKTOP) as page:
        status, scale = page.get_by_role("status"), page.locator("#scale")
        await page.wait_for_selector(DRAWN)
        await page.keyboard.press("c")
        # The paper is square, so 2 s across are 50 mm, and 10 mm are as many pixels as 0.4 s.
        ten_mm = (await point(page, 0.4))[0] - (await point(page, 0))[0]
        square_mv = float(re.search(r"× ([\d.]+) mV", await scale.inner_text())[1])
        await drag(page, 2, 4, ten_mm)
        ms, bpm, mv = map(float, re.findall(r"[\d.]+", await page.inner_text("#about")))
        assert (ms, bpm, mv) == pytest.approx((2000, 30, 2 * square_mv), rel=0.03)

        for key, said in (("p", "PVC 1 of 4"), ("p", "PVC 2 of 4"), ("Shift+P", "PVC 1 of 4")):
            await page.keyboard.press(key)
            await expect(status).to_have_text(said)
        await expect(page.locator("#about")).to_contain_text("Ventricular beat")
        await page.keyboard.press("l")
        await expect(status).to_have_text("There is no pause.")
        await page.keyboard.press("m")
        await expect(scale).to_contain_text("2025-03-15 00:01:25 UTC")
        await ink(page, "#ink", MARK)
        await expect(page.locator("#episodes [aria-current]")).to_contain_text(NOTE)
        assert await page.locator("img").count() == 1
        for key, span in (("+", "1"), ("-", "3600")):
            for _ in range(12):
                await page.keyboard.press(key)
            await page.wait_for_selector(DRAWN)
            await expect(page.locator("#span")).to_have_value(span)
            await ink(page, "#ink", TRACE)


async def test_a_saved_strip_prints_at_25_mm_a_second_and_10_mm_a_millivolt(
    browser, night, tmp_path
):
    pdfminer = pytest.importorskip("pdfminer.high_level")
    async with reviewing(night) as url, visiting(browser, url + "#t=145&span=10", DESKTOP) as page:
        await page.wait_for_selector(DRAWN)
        await page.get_by_role("button", name="Raw").click()
        await page.context.add_init_script("print = () => (document.title = 'printed')")
        async with page.expect_popup() as popup:
            await page.get_by_role("button", name="Print").click()
        await expect(await popup.value).to_have_title("printed")
        async with page.expect_download() as download:
            await page.get_by_role("button", name="Save").click()
        await (await download.value).save_as(tmp_path / "strip.html")
    async with await browser.new_page() as saved:
        await saved.goto((tmp_path / "strip.html").as_uri())
        await saved.pdf(format="A4", path=tmp_path / "strip.pdf")
    words = " ".join(pdfminer.extract_text(tmp_path / "strip.pdf").split())
    assert "2025-03-15 00:01:25 UTC" in words and NOTE in words
    (sheet,) = pdfminer.extract_pages(tmp_path / "strip.pdf")
    points = next(shape.pts for shape in sheet if len(getattr(shape, "pts", ())) > 6 * FS)
    x_mm, y_mm = ((np.array(points) - points[0]) * 25.4 / 72)[: 7 * FS].T
    samples = TRUTH.samples[145 * FS :][: 7 * FS]
    np.testing.assert_allclose(x_mm, 25 * np.arange(7 * FS) / FS, atol=0.2)
    np.testing.assert_allclose(y_mm, 10 * (samples - samples[0]), atol=0.05)


@pytest.mark.parametrize("samples", [TRUTH.samples, TRUTH.samples[:100], np.full(5000, np.nan)])
async def test_a_phone_shows_any_recording_without_scrolling_sideways(browser, tmp_path, samples):
    path = record(tmp_path / "night", samples)
    async with reviewing(path) as url, visiting(browser, url, PHONE) as page:
        await page.wait_for_selector(DRAWN)
        assert await page.evaluate("document.documentElement.scrollWidth") == 360
        await expect(page.locator("#trace")).to_be_in_viewport(ratio=0.8)
        await page.get_by_role("button", name="Noise").tap()


async def test_changes_need_the_host_the_origin_the_token_and_sense(night):
    wish, key = {"action": "noise", "start": 0, "stop": 9}, {"Authorization": "Bearer key"}
    async with reviewing(night, "key") as url, ClientSession() as client:

        async def status(route, fields=wish, **headers):
            async with client.post(url + route, json=fields, headers=headers) as response:
                return response.status

        for route in ("correct", "undo", "redo"):
            assert await status(route) == 401
            assert await status(route, **key, Origin="http://other.example") == 403
            assert await status(route, **key, Host="other.example") == 403
            assert await status(route, **key, **{"Content-Type": "text/plain"}) == 415
        for bad in (
            {"action": ["label"]},
            {"action": "label", "label": "F", "samples": [1]},
            {"action": "remove", "samples": [1.5]},
            {"action": "remove", "group": "all"},
            {"action": "remove", "group": 99_999},
            {"action": "add", "label": "N", "samples": []},
            {"action": "add", "label": "N", "samples": [10**15]},
            {"action": "noise", "start": 9, "stop": 9},
        ):
            assert await status("correct", bad, **key) in (400, 409), bad
        assert not night.with_suffix(".review.json").exists()
        assert await status("correct", **key) == 200
        assert night.with_suffix(".review.json").exists()
