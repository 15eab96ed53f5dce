import os
import re

import pytest

from tests.docs.pages import BLOCK, PAGES, ROOT, commands


def prose(page):
    return BLOCK.sub("", PAGES[page])


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere(page):
    broken = []
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", prose(page)):
        target = os.path.relpath((ROOT / page).parent / path, ROOT) if path else page
        target = target.replace(os.sep, "/")
        if not (ROOT / target).exists() or (anchor and anchor not in anchors(target)):
            broken.append(f"{path}#{anchor}")
    assert broken == []


def test_the_readme_lists_every_page():
    assert [page for page in PAGES if f"({page})" not in PAGES["README.md"]] == ["README.md"]


@pytest.mark.parametrize("page", PAGES)
def test_a_page_activates_the_environment_before_it_runs_a_script(page):
    typed = commands(page)
    activation = "source .venv/bin/activate"
    before = typed[: typed.index(activation)] if activation in typed else typed
    assert not [command for command in before if re.match(r"python (-m )?scripts", command)]


def test_no_example_escapes_by_its_language():
    languages = {kind for text in PAGES.values() for kind, _ in BLOCK.findall(text)}
    assert languages <= {"sh", "python", "toml", "ini", "json", "text"}
