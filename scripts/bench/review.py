"""How long `review` takes to open a day-long recording, beside `analyze`, and to draw a jump.

    python -m scripts.bench.review

Needs the `dev` extra, and Chromium on PATH. Beside the wall clock, it gives the processor time of
the command and the browser together, which a busy machine hardly changes. POSIX only.
"""

import argparse
import asyncio
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import AsyncExitStack, contextmanager, suppress
from pathlib import Path

import numpy as np
import psutil
from playwright.async_api import Page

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


def processor_s() -> float:
    """Of every process that this one has started, but for the one that drives the browser."""
    total = sum(psutil.Process().cpu_times()[2:4])
    for child in psutil.Process().children(recursive=True):
        with suppress(psutil.Error):
            total += 0 if "node" in child.name() else sum(child.cpu_times()[:4])
    return total


@contextmanager
def timed(what: str) -> Iterator[None]:
    began, used = time.perf_counter(), processor_s()
    yield
    wall_s = time.perf_counter() - began
    print(f"{what}: {wall_s:.1f} s (processor {processor_s() - used:.1f} s)", flush=True)


def analyze(path: Path) -> None:
    subprocess.run([*COMMAND, "analyze", path], stdout=subprocess.DEVNULL, check=True)


async def time_actions(page: Page, what: str, actions: list[str] | list[float]) -> None:
    """Each is a key, or how far along the overview to click."""
    times_ms, used_ms = [], []
    box = await page.locator("#overview").bounding_box()
    assert box
    await page.wait_for_selector(DRAWN)
    for action in actions:
        await page.evaluate(STOPWATCH)
        used = processor_s()
        if isinstance(action, str):
            await page.keyboard.press(action)
        else:
            await page.mouse.click(box["x"] + 60 + 900 * action, box["y"] + 30)
        times_ms.append(await page.evaluate("window.drawn"))
        used_ms.append(1000 * (processor_s() - used))
    wall, processor = (
        f"median {statistics.median(each):.0f} ms, at most {max(each):.0f} ms"
        for each in (times_ms, used_ms)
    )
    print(f"{what}: {wall} (processor {processor})", flush=True)


async def measure(chromium: str, path: Path, rounds: int) -> None:
    async with open_chromium(chromium) as browser:
        page = await browser.new_page(**SCREENS["desktop"])
        for round_ in range(rounds):
            with timed("analyze"):
                analyze(path)
            async with AsyncExitStack() as stack:
                with timed("review, until the first strip is drawn"):
                    await page.goto(await stack.enter_async_context(page_of("review", path)))
                    await page.wait_for_selector(DRAWN)
                if round_ == rounds - 1:
                    await move_about(page)


async def move_about(page: Page) -> None:
    # Each jump lands far from the last, where nothing has been fetched.
    shares = (np.arange(1, JUMPS + 1) * 0.618 % 1).tolist()
    for span_s in SPANS_S:
        await page.select_option("#span", str(span_s))
        await time_actions(page, f"jump with {span_s} s on the screen", shares)
    await time_actions(page, "next episode or PVC", list("ep" * (JUMPS // 2)))
    await time_actions(page, "relabel a beat", list("nv" * 3))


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
        analyze(path)  # compiles the kernels, if need be
        asyncio.run(measure(chromium, path, options.rounds))


if __name__ == "__main__":
    main()
