"""Visits pages in real Chromium, and looks at their canvases."""

import asyncio
from contextlib import asynccontextmanager

import pytest_asyncio
from playwright.async_api import expect
from yarl import URL

from scripts.rig.screenshot import open_chromium
from tests.outputs.web.patient import PATIENCE_S

expect.set_options(timeout=PATIENCE_S * 1000)

DESKTOP = {"viewport": {"width": 1200, "height": 720}}
PHONE = {"viewport": {"width": 360, "height": 700}, "is_mobile": True, "has_touch": True}
TRACE, PVC, GAP = (0x3D, 0xF5, 0x8B), (0xFF, 0x7A, 0x59), (0x4C, 0xC9, 0xFF)
P_WAVE, MARK = GAP, (0xF7, 0x8B, 0xFF)

# How many pixels of a canvas have a colour, and how tall they stand in its upper half.
INK = """(canvas, colour) => {
  const { width, height } = canvas;
  const { data } = canvas.getContext("2d").getImageData(0, 0, width || 1, height || 1);
  let [count, top, bottom] = [0, Infinity, -Infinity];
  for (let at = 0; at < data.length; at += 4) {
    if (data[at + 3] < 99 || colour.some((part, k) => Math.abs(data[at + k] - part) > 12)) continue;
    const row = Math.floor(at / 4 / width);
    count++;
    if (row < height / 2) [top, bottom] = [Math.min(top, row), Math.max(bottom, row)];
  }
  return { count, height: Math.max(0, bottom - top) };
}"""


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def browser(program):
    async with open_chromium(program("chromium")) as chromium:
        yield chromium


@asynccontextmanager
async def visiting(browser, url, device=DESKTOP):
    """Fails if the page throws, breaks its security policy, or asks another server for anything."""
    faults = []
    async with await browser.new_context(**device) as context:
        page = await context.new_page()
        page.on("pageerror", faults.append)
        page.on("console", lambda line: "Policy" in line.text and faults.append(line.text))
        own = URL(url).origin()
        page.on("request", lambda each: URL(each.url).origin() != own and faults.append(each.url))
        await page.goto(url)
        yield page
    assert not faults


async def ink(page, selector, colour, enough=lambda found: found["count"] > 50):
    async with asyncio.timeout(PATIENCE_S):
        while not enough(found := await page.locator(selector).evaluate(INK, colour)):  # noqa: ASYNC110
            await asyncio.sleep(0.1)
    return found


async def picture(page):
    await page.evaluate("new Promise((done) => requestAnimationFrame(() => setTimeout(done)))")
    return await page.locator("#trace").evaluate("(canvas) => canvas.toDataURL()")
