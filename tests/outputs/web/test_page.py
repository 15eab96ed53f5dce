"""The page in real Chromium."""

import asyncio
import re

import numpy as np
import pytest
from playwright.async_api import expect
from yarl import URL

from scripts.rig.screenshot import page_of
from stream.outputs.web import bed
from tests.outputs.web.chromium import GAP, P_WAVE, PHONE, PVC, TRACE, ink, picture, visiting
from tests.outputs.web.patient import PATIENCE_S, Patient, serving

pytestmark = pytest.mark.asyncio(loop_scope="module")


async def test_a_late_viewer_sees_the_whole_monitor(browser):
    async with serving() as output:
        patient = Patient(output, labels="NNNV")
        patient.signal[1000:1300] = np.nan
        patient.stream.link.lost_samples = 300
        patient.alarm("lead_off")
        patient.play(11)
        patient.alarm("lead_off", False)
        patient.alarm("bigeminy")
        patient.template()
        async with patient.playing(), visiting(browser, output.url) as page:
            for colour in (TRACE, PVC, GAP):
                await ink(page, "#trace", colour)
            await ink(page, "#trend", TRACE)
            await ink(page, "#template", TRACE)
            await expect(page.locator("#hr_bpm")).to_have_text("72")
            await expect(page.get_by_role("alert")).to_have_text("Bigeminy")
            await expect(page.locator("#history li")).to_contain_text(["active", "Lead off11 s"])
            await expect(page.locator("#link .poor")).to_have_text("300")
            facts = page.locator("#template-facts dd")
            await expect(facts).to_have_text(["170", "88", "410", "–", "−0.12"])
            await ink(page, "#template", P_WAVE, lambda found: found["count"] > 5)
            await expect(page.get_by_text("Not a medical device", exact=True)).to_be_visible()
            await page.evaluate(
                "() => { OscillatorNode.prototype.stop = () => document.body.append('♪') }"
            )
            await page.get_by_role("button", name="Sound off").click()
            await expect(page.locator("body")).to_contain_text("♪♪♪♪")
            patient.alarm("bigeminy", False)
            await expect(page.get_by_role("alert")).to_have_text("No alarms")


async def test_the_worst_alarm_leads_and_hides_its_other_names(browser):
    async with serving() as output:
        patient = Patient(output)
        async with patient.playing(), visiting(browser, output.url) as page:
            await expect(page.locator("#rhythm")).to_have_text("Normal rhythm")
            fast = ("tachycardia", "ventricular_run", "ventricular_tachycardia")
            for kind in ("poor_signal", *fast):
                patient.alarm(kind)
            bar = page.get_by_role("alert").locator("[data-level]")
            await expect(bar).to_have_text(["Ventricular tachycardia", "Poor signal"])
            await expect(bar.first).to_have_attribute("data-level", "critical")
            await expect(page.locator("#rhythm")).to_have_text("Ventricular tachycardia")
            patient.play(1)
            for kind in ("ventricular_tachycardia", "ventricular_run"):
                patient.alarm(kind, False)
            await expect(bar).to_have_text(["Tachycardia", "Poor signal"])
            history = page.locator("#history b")
            await expect(history).to_have_text(
                ["Ventricular tachycardia", "Tachycardia", "Poor signal"]
            )
            patient.vitals["not_ecg"] = True
            await expect(page.locator("#quality")).to_contain_text("does not look like an ECG")


async def test_pause_holds_the_trace_while_alarms_go_on_and_gain_is_true(browser):
    async with serving() as output:
        patient = Patient(output)
        patient.signal = (np.arange(5000) // 100 % 2) * 1.0
        patient.play(15)
        async with patient.playing(), visiting(browser, output.url) as page:
            await ink(page, "#trace", TRACE)
            await page.get_by_role("button", name="Pause").click()
            held = await picture(page)
            patient.bpm = 140
            patient.alarm("tachycardia")
            await expect(page.locator("#hr_bpm")).to_have_text("140")
            await expect(page.get_by_role("alert")).to_have_text("Tachycardia")
            assert await picture(page) == held

            # The 1 mV square wave must be as tall as the page says, measured on its own grid.
            lines = await page.locator("#grid").evaluate(
                """(grid) => grid.getContext("2d").getImageData(0, 1, 600, 1).data
                    .filter((alpha, at) => at % 4 === 3 && alpha).length"""
            )
            for _ in range(2):
                await page.get_by_label("Lower the gain").click()
                await picture(page)
                stated = re.search(r"([\d.]+) mm/mV", await page.inner_text("#scale"))[1]
                drawn = (await ink(page, "#trace", TRACE))["height"]
                assert drawn == pytest.approx(float(stated) * 600 / lines, abs=3)

            await page.get_by_role("button", name="Resume").click()
            moving = await picture(page)
            async with asyncio.timeout(PATIENCE_S):
                while await picture(page) == moving:
                    pass


@pytest.mark.parametrize(("fs", "gain"), [(100, 0.001), (2000, 40_000)])
async def test_raw_counts_with_a_large_offset_fill_the_screen(browser, fs, gain):
    async with serving() as output:
        patient = Patient(output, fs=fs, gain=gain, offset=8_000_000)
        patient.play(20)
        async with patient.playing(), visiting(browser, output.url) as page:
            await page.get_by_role("button", name="Raw").click()
            row = (await page.locator("#trace").bounding_box())["height"] / 2
            await ink(page, "#trace", TRACE, lambda found: 0.25 < found["height"] / row < 0.85)
            await expect(page.locator("#scale")).to_contain_text("uncalibrated")


async def test_old_data_is_called_stale_and_the_page_finds_a_restarted_monitor(
    browser, monkeypatch
):
    async with serving() as output, visiting(browser, output.url) as page:
        notice, rate = page.get_by_role("status"), page.locator("#hr_bpm")
        await expect(notice).to_contain_text("No streams yet")
        async with Patient(output).playing():
            await expect(rate).to_have_text("72")
            await expect(notice).to_be_hidden()
        with monkeypatch.context() as patch:
            patch.setattr(bed, "STALE_AFTER_S", 0.1)
            await expect(notice).to_contain_text("Stale dataThe source has stopped")
            await expect(rate).to_have_text("– –")

        await output.close()
        await expect(notice).to_contain_text("No word from the monitor")
        await expect(page.get_by_role("alert")).to_have_text("Not monitoring")
        port = URL(output.url).port
        async with serving(port, any_port=False) as again, Patient(again, bpm=55).playing():
            await expect(rate).to_have_text("55")
            await expect(notice).to_be_hidden()


async def test_a_monitor_that_falls_silent_without_closing_is_stale(browser, monkeypatch):
    async with (
        serving() as output,
        Patient(output).playing(),
        visiting(browser, output.url) as page,
    ):
        await expect(page.locator("#hr_bpm")).to_have_text("72")
        monkeypatch.setattr("stream.outputs.web.channel.UNANSWERED_FRAMES", 0)
        await expect(page.get_by_role("status")).to_contain_text("Stale data")
        await expect(page.locator("#hr_bpm")).to_have_text("– –")


async def test_many_streams_get_tiles_and_their_names_stay_text(browser):
    markup = '<img src=x onerror="document.title=1">&amp;'
    async with serving() as output:
        patients = [Patient(output, f"bed{number}") for number in range(39)]
        odd = Patient(output, markup, bpm=45)
        odd.alarm("bradycardia")
        patients[30].alarm("asystole")
        async with odd.playing(), visiting(browser, output.url) as page:
            await expect(page.locator(".tile")).to_have_count(40)
            alarms = page.get_by_role("alert").get_by_title("Show its strip")
            await expect(alarms).to_have_text(["Asystole bed30", f"Bradycardia {markup}"])
            await alarms.last.click()
            await expect(page.locator("h1")).to_have_text(markup)
            await expect(page.locator("#hr_bpm")).to_have_text("45")
            await ink(page, ".tile[aria-current=true] canvas", TRACE)
            assert await page.locator("img").count() == 1

            await page.get_by_role("button", name="All streams").click()
            await page.get_by_role("button", name="In alarm").click()
            await expect(page.locator(".tile:visible bdi")).to_have_text([markup, "bed30"])
            await page.get_by_label("Find a stream").fill("BED")
            await page.locator(".tile:visible").filter(has_text="bed30").click()
            await page.reload()
            await expect(page.locator("h1")).to_have_text("bed30")


async def test_a_phone_asks_for_the_token_and_shows_rate_and_trace_without_scrolling(browser):
    async with serving(token="open sesame") as output:
        Patient(output, "a-rather-long-name-for-a-stream-" * 2).alarm("ventricular_fibrillation")
        async with Patient(output).playing(), visiting(browser, output.url, PHONE) as page:
            await page.get_by_label("Token").fill("open sesame")
            await page.get_by_role("button", name="Open").tap()
            await page.locator(".tile").last.tap()
            await expect(page.locator("#hr_bpm")).to_have_text("72")
            await ink(page, "#trace", TRACE)
            assert "token" not in page.url
            assert await page.evaluate("document.documentElement.scrollWidth") == 360
            for part in ("#hr_bpm", "#pause", "#alarms", ".caution"):
                await expect(page.locator(part)).to_be_in_viewport(ratio=1)
            await expect(page.locator("#trace")).to_be_in_viewport(ratio=0.4)


@pytest.mark.parametrize(
    ("fs", "burst_s", "speed"), [(250, 0.05, 1), (130, 0.56, 1), (360, 0.05, 20), (250, 0.2, 0.5)]
)
async def test_the_sweep_moves_evenly_however_samples_arrive(browser, fs, burst_s, speed):
    async with serving() as output, visiting(browser, output.url + "static/playhead.js") as page:
        track = await page.evaluate(
            """async ([fs, burst, speed]) => {
              const playhead = new (await import("./playhead.js")).Playhead(fs);
              const track = [];
              for (let frame = 0, sent = 0, end = 0; frame < 60 * 30; frame++) {
                const now = frame / 60;
                // Each burst is up to 40 ms late.
                if (now >= sent * burst + 0.02 * (1 + Math.sin(sent * sent))) {
                  playhead.arrive((end = Math.round(sent++ * burst * speed * fs)), now);
                }
                track.push([playhead.advance(now), end]);
              }
              return track;
            }""",
            [fs, burst_s, speed],
        )
    position, arrived = np.array(track[60 * 10 :]).T / (fs * speed)
    assert np.abs(np.diff(position) * 60 - 1).max() < 0.1
    assert 0 <= (arrived - position).min() <= (arrived - position).max() < burst_s + 0.2


@pytest.mark.parametrize(("fs", "rows"), [(250, 2), (500, 1)])
async def test_repainting_piece_by_piece_gives_the_whole_picture(browser, fs, rows):
    async with serving() as output, visiting(browser, output.url) as page:
        wrong = await page.evaluate(
            """async ([fs, rows]) => {
              const { Sweep } = await import("./static/sweep.js");
              const { Series } = await import("./static/series.js");
              const series = Object.assign(new Series(12 * fs), { end: 12 * fs });
              series.ring.forEach((_, at) => (series.ring[at] = Math.sin((9 * at) / fs) ** 9));
              series.ring.fill(NaN, 4 * fs, 5.2 * fs);
              const beats = [..."NVNSNV..NVNVNNVS"]
                .map((label, at) => [Math.round((0.7 * at + 0.2) * fs), label])
                .filter(([, label]) => label !== ".");
              const layout = {
                rows, left: 40, width: 333, rowHeight: 161 / rows, pxPerMm: 4, lineWidth: 2,
                labels: true,
              };
              const [pieces, whole] = [0, 1].map(() =>
                new OffscreenCanvas(373, 161).getContext("2d", { willReadFrequently: true }));
              const [sweep, scale, wrong] = [new Sweep(), { gain: 10, centre: 0 }, []];
              for (let frame = 1; frame < 330; frame++) {
                const head = (frame * fs) / 30;
                const known = beats.filter(([sample]) => sample < head - 0.4 * fs);
                const scene = { series, fs, head, beats: known, episodes: [] };
                sweep.draw({ pen: pieces }, layout, scene, scale);
                if (frame % 11) continue;
                new Sweep().draw({ pen: whole }, layout, scene, scale);
                const [one, other] = [pieces, whole].map((pen) =>
                  pen.getImageData(0, 0, 373, 161).data);
                const differs = (alpha, at) => at % 4 === 3 && Math.abs(alpha - other[at]) > 100;
                wrong.push([one.filter(differs).length, one.filter(Boolean).length]);
              }
              return wrong;
            }""",
            [fs, rows],
        )
    differing, inked = np.array(wrong).T
    assert inked.min() > 100
    assert differing.max() <= 3


async def test_a_new_token_is_asked_for_after_a_restart(browser):
    async with serving(token="old") as output, visiting(browser, output.url + "?token=old") as page:
        await expect(page.locator("#connection")).to_have_text("Online")
        await output.close()
        async with serving(URL(output.url).port, any_port=False, token="new"):
            await expect(page.get_by_role("status")).to_contain_text("Token needed")


async def test_the_demo_serves_a_living_page(browser):
    async with page_of("demo", "--json") as address, visiting(browser, address) as page:
        await expect(page.locator("#hr_bpm")).to_have_text(re.compile(r"^[6-8]\d$"))
        await expect(page.locator("#quality")).to_have_text("Good signal")
        await expect(page.locator("#link")).to_contain_text(re.compile(r"Packets[1-9]"))
        await ink(page, "#trace", TRACE)
