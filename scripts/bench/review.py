"""How long `review` takes to open a day-long recording, beside `analyze`, and to draw a jump.

    python -m scripts.bench.review

Needs the `test` extra, and Chromium on PATH. All times are by the wall clock.
"""

import argparse
import asyncio
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from playwright.async_api import Browser, Page

from drivers.synthetic import synthesize
from scripts.rig.processes import COMMAND
from scripts.rig.screenshot import DRAWN, SCREENS, open_chromium, page_of

LAP_S = 600
SPANS_S = (1, 10, 60, 600, 3600)
JUMPS = 20

# Resolves to the milliseconds from the next click or key until the trace has been painted anew.
STOPWATCH = """() => {
  const ink = document.getElementById("ink");
  let began = null;
  for (const type of ["pointerup", "keydown"]) {
    addEventListener(type, (event) => (began ??= event.timeStamp), { once: true, capture: true });
  }
  window.drawn = new Promise((done) => {
    const watcher = new MutationObserver(() => {
      if (began === null || ink.ariaBusy === "true") return;
      watcher.disconnect();
      // Reading a pixel waits for the painting, which a canvas puts off.
      ink.getContext("2d").getImageData(0, 0, 1, 1);
      setTimeout(() => done(performance.now() - began));
    });
    watcher.observe(ink, { attributeFilter: ["aria-busy"] });
  });
}"""


def write_day(folder: Path, hours: int, fs: int) -> Path:
    """With single PVCs, bigeminy, runs and noise, so that there is much to list and to sort."""
    labels = "N" * 60 + "VNNNNNNNNS" * 4 + "NV" * 6 + "N" * 90 + "VVVV" + "N" * 150
    lap = synthesize(LAP_S, fs, labels=labels, wander_mv=0.2, noise_mv=0.02).samples
    lap[: 10 * fs] += np.random.default_rng(0).normal(0, 0.8, 10 * fs)
    uv = np.tile(np.rint(1000 * lap).astype("<i2"), hours * 3600 // LAP_S)
    uv.tofile(folder / "day.dat")
    header = f"day 1 {fs} {len(uv)} 21:30:00 14/03/2025\nday.dat 16 1000 16 0 0 0 0 ECG\n"
    (folder / "day.hea").write_text(header)
    return folder / "day.hea"


def analyze_s(path: Path) -> float:
    began = time.perf_counter()
    subprocess.run([*COMMAND, "analyze", path], stdout=subprocess.DEVNULL, check=True)
    return time.perf_counter() - began


async def opening_s(browser: Browser, path: Path) -> float:
    """From starting the command until the page has drawn its first strip."""
    async with await browser.new_page(**SCREENS["desktop"]) as page:
        began = time.perf_counter()
        async with page_of("review", path) as address:
            await page.goto(address)
            await page.wait_for_selector(DRAWN)
            return time.perf_counter() - began


async def timed_ms(page: Page, key: str | None = None, share: float = 0.0) -> float:
    """Of a key, or of a click on the overview."""
    await page.wait_for_selector(DRAWN)
    await page.evaluate(STOPWATCH)
    if key:
        await page.keyboard.press(key)
    else:
        await page.locator("#overview").click(position={"x": 60 + 900 * share, "y": 30})
    return float(await page.evaluate("window.drawn"))


def tell(what: str, times_ms: list[float]) -> None:
    median = statistics.median(times_ms)
    print(f"{what}: median {median:.0f} ms, slowest {max(times_ms):.0f} ms", flush=True)


async def measure(chromium: str, path: Path, rounds: int) -> None:
    async with open_chromium(chromium) as browser:
        for _ in range(rounds):
            plain, opened = analyze_s(path), await opening_s(browser, path)
            print(f"analyze {plain:.1f} s, review {opened:.1f} s: {opened - plain:+.1f} s")
        async with page_of("review", path) as address:
            page = await browser.new_page(**SCREENS["desktop"])
            await page.goto(address)
            await page.wait_for_selector(DRAWN)
            # Each jump lands far from the last, where nothing has been fetched.
            shares = np.arange(1, JUMPS + 1) * 0.618 % 1
            for span_s in SPANS_S:
                await page.select_option("#span", str(span_s))
                times_ms = [await timed_ms(page, share=share) for share in shares]
                tell(f"jump with {span_s} s on the screen", times_ms)
            tell("next episode", [await timed_ms(page, "e") for _ in range(JUMPS)])
            await timed_ms(page, "p")
            tell("relabel a beat", [await timed_ms(page, key) for key in "nv" * 3])


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--hours", type=int, default=24)
    parser.add_argument("--fs", type=int, default=250)
    parser.add_argument("--rounds", type=int, default=3)
    options = parser.parse_args()
    chromium = shutil.which("chromium") or sys.exit("Install Chromium, and put it on PATH.")
    with tempfile.TemporaryDirectory() as folder:
        path = write_day(Path(folder), options.hours, options.fs)
        analyze_s(path)  # compiles the kernels, if need be
        asyncio.run(measure(chromium, path, options.rounds))


if __name__ == "__main__":
    main()
