"""Looking back, acknowledging and marking, in real Chromium."""

import re
from contextlib import AsyncExitStack

import numpy as np
import pytest
from playwright.async_api import expect

from drivers.synthetic import synthesize
from scripts.rig.screenshot import page_of
from stream.engine import warm_up
from stream.settings import Methods
from tests.outputs.web.chromium import GAP, MARK, PVC, TRACE, ink, picture, visiting
from tests.outputs.web.patient import Patient, serving

pytestmark = pytest.mark.asyncio(loop_scope="module")


@pytest.fixture(scope="module", autouse=True)
def compiled():
    """As the commands do, since looking back filters the trace."""
    warm_up(Methods())


def none(found):
    return found["count"] == 0


async def seconds_back(page):
    await picture(page)
    number, unit = re.search(r"(\d+) (s|min) back", await page.inner_text("#scale")).groups()
    return int(number) * (60 if unit == "min" else 1)


async def test_an_alarm_and_the_trend_lead_to_their_strips_and_one_click_returns(browser):
    async with serving() as output:
        patient = Patient(output)
        patient.play(60)
        normal, patient.truth = patient.truth, Patient(output, "spare", labels="V").truth
        patient.play(20)
        patient.alarm("ventricular_run", since=60 * patient.fs)
        patient.truth = normal
        patient.alarm("ventricular_run", False)
        patient.play(200)
        patient.signal, whole = np.full(5000, np.nan), patient.signal
        patient.play(60)
        patient.signal = whole
        patient.play(250)
        # The signal stands still at 590 s. Ten more would widen the trend to twenty minutes.
        async with visiting(browser, output.url) as page:
            await ink(page, "#trace", TRACE)
            await ink(page, "#trace", PVC, none)
            await page.locator("#history").get_by_text("Ventricular run").click()
            await ink(page, "#trace", PVC)
            assert await seconds_back(page) == 540
            patient.alarm("asystole")
            await expect(page.get_by_role("alert")).to_have_text("Asystole bed")

            # The gap is in the middle of the ten minutes.
            box = await page.locator("#trend").bounding_box()
            await page.locator("#trend").click(position={"x": box["width"] / 2 + 12, "y": 50})
            await ink(page, "#trace", GAP)
            await page.get_by_role("button", name="Resume").click()
            await ink(page, "#trace", GAP, none)
            await expect(page.locator("#scale")).not_to_contain_text("back")


async def test_keys_wheel_drag_and_slider_move_through_the_past(browser):
    async with serving() as output:
        Patient(output).play(80)
        async with visiting(browser, output.url) as page:
            await ink(page, "#trace", TRACE)
            await page.keyboard.press("ArrowLeft")
            first = await seconds_back(page)
            await page.keyboard.press("ArrowLeft")
            assert await seconds_back(page) == first + 2
            await page.mouse.move(200, 300)
            await page.mouse.down()
            await page.mouse.move(700, 300)
            await page.mouse.up()
            dragged = await seconds_back(page)
            assert dragged >= first + 5
            await page.mouse.wheel(0, -500)
            await expect(page.locator("#scale")).not_to_contain_text(f" {dragged} s back")
            assert await seconds_back(page) > dragged
            await page.get_by_label("Look back").fill("0")
            assert await seconds_back(page) == 80
            await ink(page, "#trace", TRACE)
            await page.keyboard.press("End")
            await expect(page.get_by_role("button", name="Pause")).to_be_visible()


async def test_an_acknowledged_alarm_is_silent_until_it_ends_or_a_worse_one_starts(browser):
    async with serving() as output:
        patient = Patient(output)
        patient.alarm("tachycardia")
        async with patient.playing(), visiting(browser, output.url) as page:
            await page.evaluate(
                """async () => {
                  const { Sound } = await import("./static/sound.js");
                  Sound.prototype.keepUp = (level) => (document.body.dataset.sound = level ?? "");
                }"""
            )

            async def sounds(level):
                await expect(page.locator("body")).to_have_attribute("data-sound", level)

            await sounds("warning")
            await page.get_by_label("Acknowledge Tachycardia").click()
            await sounds("")
            await expect(page.get_by_role("alert")).to_have_text("Tachycardia")
            patient.alarm("poor_signal")
            await sounds("technical")
            patient.alarm("poor_signal", False)
            await sounds("")
            patient.alarm("ventricular_tachycardia")
            await sounds("critical")
            patient.alarm("ventricular_tachycardia", False)
            await sounds("warning")
            await page.keyboard.press("a")
            await sounds("")
            patient.alarm("tachycardia", False)
            patient.alarm("tachycardia")
            await sounds("warning")


async def test_a_symptom_is_marked_and_its_note_stays_text(browser):
    note = "<img src=x> am dizzy"
    async with serving() as output:
        patient = Patient(output)
        patient.play(30)
        async with patient.playing(), visiting(browser, output.url) as page:
            await page.get_by_role("button", name="Mark symptom").click()
            await page.get_by_label("Note").press_sequentially(note)
            await page.keyboard.press("Enter")
            await page.locator("#history").get_by_text(note).click()
            await ink(page, "#trace", MARK)
            assert await page.locator("img").count() == 1


@pytest.mark.parametrize(("replay", "words"), [(True, "Replay ended"), (False, "Monitor stopped")])
async def test_an_end_is_not_a_lost_connection(browser, replay, words):
    async with serving() as output:
        patient = Patient(output)
        patient.stream.handles.is_replay = replay
        patient.play(25)
        async with visiting(browser, output.url) as page:
            await ink(page, "#trace", TRACE)
            output.close_stream(patient.stream)
            await output.close()
            await expect(page.locator("#connection")).to_have_text("Ended")
            await expect(page.get_by_role("status")).to_contain_text(words)
            await page.keyboard.press("Home")
            assert await seconds_back(page) == 25
            await ink(page, "#trace", TRACE)


async def test_a_real_replay_says_that_it_has_ended(browser, tmp_path):
    np.savetxt(tmp_path / "night.csv", synthesize(20).samples)
    async with AsyncExitStack() as command:
        replay = page_of("replay", tmp_path / "night.csv", "--fs", 250, "--loop")
        async with visiting(browser, await command.enter_async_context(replay)) as page:
            await expect(page.locator("#connection")).to_have_text("Online")
            await command.aclose()
            await expect(page.get_by_role("status")).to_contain_text("Replay ended")


async def test_the_tiles_fill_the_screen(browser):
    async with serving() as output:
        for number in range(5):
            Patient(output, f"bed{number}")
        async with visiting(browser, output.url) as page:
            await page.get_by_role("button", name="All streams").click()
            boxes = [await tile.bounding_box() for tile in await page.locator(".tile").all()]
    assert sum(box["width"] * box["height"] for box in boxes) > 0.8 * 1200 * 720
