"""Take the README's pictures: the live page of a running demo, or the review of a WFDB record.

    python -m scripts.rig.screenshot
    python -m scripts.rig.screenshot --review data/mitdb/208

Needs the `test` extra, and Chromium on PATH.
"""

import argparse
import asyncio
import re
import shutil
import sys
import tempfile
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from pathlib import Path
from typing import Any

from playwright.async_api import Browser, async_playwright

PICTURES = Path(__file__).parents[2] / "docs" / "images"
SCREENS: dict[str, dict[str, Any]] = {
    "desktop": {"viewport": {"width": 1360, "height": 800}, "device_scale_factor": 1.25},
    "phone": {"viewport": {"width": 390, "height": 800}, "is_mobile": True, "has_touch": True},
}
# The review page has drawn all that it was asked for.
DRAWN = "#ink[aria-busy=false]"
OFFLINE_FLAGS = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--no-first-run",
]


@asynccontextmanager
async def open_chromium(executable: str) -> AsyncIterator[Browser]:
    async with (
        async_playwright() as playwright,
        await playwright.chromium.launch(executable_path=executable, args=OFFLINE_FLAGS) as browser,
    ):
        yield browser


@asynccontextmanager
async def page_of(*arguments: object, folder: str | None = None) -> AsyncIterator[str]:
    """Run a command of ecg-stream that serves a page, and yield the address that it prints."""
    command = [sys.executable, "-m", "stream", *map(str, arguments), "--web-port", "0"]
    process = await asyncio.create_subprocess_exec(
        *command, cwd=folder, stdout=asyncio.subprocess.DEVNULL, stderr=asyncio.subprocess.PIPE
    )
    assert process.stderr
    try:
        said = ""
        while not (address := re.search(r"http://\S+(?=\s)", said)):
            if process.stderr.at_eof():
                sys.exit(f"The command ended without a page:\n{said}")
            said += (await process.stderr.readline()).decode()
        yield address[0]
    finally:
        if process.returncode is None:
            process.terminate()
        await process.communicate()


async def photograph_demo(chromium: str, after_s: float, screen: str, picture: Path) -> None:
    async with page_of("demo", "--json") as address:
        # The page opens on the recent past, so the browser need not wait with us.
        settling_s = min(after_s, 10)
        await asyncio.sleep(after_s - settling_s)
        due = asyncio.create_task(asyncio.sleep(settling_s))
        async with open_chromium(chromium) as browser:
            page = await browser.new_page(**SCREENS[screen])
            await page.goto(address)
            await due
            # On a busy machine, the page may still be loading.
            await page.wait_for_selector("#link div")
            await asyncio.sleep(0.5)
            await page.screenshot(path=picture)


async def photograph_review(chromium: str, record: Path, screen: str, picture: Path) -> None:
    """At its first episode, with its commonest shape of PVC chosen."""
    with tempfile.TemporaryDirectory() as folder:
        # A copy has no corrections, and the page names no folder of this machine.
        for suffix in (".hea", ".dat"):
            shutil.copy(record.with_suffix(suffix), folder)
        async with (
            page_of("review", record.stem, folder=folder) as address,
            open_chromium(chromium) as browser,
        ):
            page = await browser.new_page(**SCREENS[screen])
            await page.goto(address)
            await page.locator("#groups button:has(.V)").first.click()
            for key, said in (("e", "Episode 1"), ("g", "Beat")):
                await page.keyboard.press(key)
                await page.get_by_role("status").filter(has_text=said).wait_for()
            await page.wait_for_selector(DRAWN)
            await page.screenshot(path=picture)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--after", type=float, default=178, help="seconds into the demo")
    parser.add_argument("--review", type=Path, metavar="RECORD")
    parser.add_argument("--screen", choices=SCREENS, default="desktop")
    parser.add_argument("--out", type=Path)
    options = parser.parse_args()
    chromium = shutil.which("chromium") or sys.exit("Install Chromium, and put it on PATH.")
    picture = options.out or PICTURES / ("review.png" if options.review else "live.png")
    if options.review:
        asyncio.run(photograph_review(chromium, options.review, options.screen, picture))
    else:
        asyncio.run(photograph_demo(chromium, options.after, options.screen, picture))
    print(f"Wrote {picture}")


if __name__ == "__main__":
    main()
