"""The manual's pages, and the examples on them."""

import re
import shlex
from pathlib import Path

ROOT = Path(__file__).parents[2]
PAGES = {
    path.relative_to(ROOT).as_posix(): path.read_text(encoding="utf-8")
    for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
}
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)


def blocks(page, language):
    return [code for kind, code in BLOCK.findall(PAGES[page]) if kind == language]


def commands(page):
    """Each line of the page's shell blocks, without its comment."""
    text = "".join(blocks(page, "sh")).replace("\\\n", " ")
    return [re.sub(r"\s+#\s.*", "", line) for line in text.splitlines() if line.strip()]


def words(command):
    """The program and its arguments, without the variables before them or a final `&`."""
    return shlex.split(re.sub(r"""^(\w+=("[^"]*"|\S+) +)+| &$""", "", command))
