"""Take the README's picture of the live page from a running demo.

    python -m scripts.rig.screenshot

Needs the `test` extra, and Chromium on PATH.
"""

import argparse
import asyncio
import re
import shutil
import sys
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from pathlib import Path

from playwright.async_api import Browser, async_playwright

PICTURE = Path(__file__).parents[2] / "docs" / "images" / "live.png"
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
async def running(*arguments: object) -> AsyncIterator[str]:
    """Run a command of ecg-stream that serves a page, and yield the address that it prints."""
    command = [sys.executable, "-m", "stream", *map(str, arguments), "--web-port", "0"]
    process = await asyncio.create_subprocess_exec(
        *command, stdout=asyncio.subprocess.DEVNULL, stderr=asyncio.subprocess.PIPE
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


async def photograph(chromium: str, after_s: float, picture: Path) -> None:
    async with running("demo", "--json") as address:
        # The page opens on the recent past, so the browser need not wait with us.
        settling_s = min(after_s, 10)
        await asyncio.sleep(after_s - settling_s)
        due = asyncio.create_task(asyncio.sleep(settling_s))
        async with open_chromium(chromium) as browser:
            page = await browser.new_page(
                viewport={"width": 1360, "height": 800}, device_scale_factor=1.25
            )
            await page.goto(address)
            await due
            await page.screenshot(path=picture)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--after", type=float, default=150, help="seconds into the demo")
    parser.add_argument("--out", type=Path, default=PICTURE)
    options = parser.parse_args()
    chromium = shutil.which("chromium") or sys.exit("Install Chromium, and put it on PATH.")
    asyncio.run(photograph(chromium, options.after, options.out))
    print(f"Wrote {options.out}")


if __name__ == "__main__":
    main()
