"""Every relative link in the pages leads to a file, and to a heading that it has."""

import re
from collections import Counter
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/*.md"), *ROOT.glob("examples/*/*.md")])


def prose(page):
    return re.sub(r"^```.*?^```", "", page.read_text(encoding="utf-8"), flags=re.M | re.S)


def anchors(page):
    """As GitHub makes them from the headings."""
    headings = re.findall(r"^#+ (.*)", prose(page), re.M)
    slugs = Counter(re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings)
    return {*slugs, *(f"{slug}-{n}" for slug, count in slugs.items() for n in range(1, count))}


def dead_links(page):
    for link in re.findall(r"\]\((?!\w+:)([^)\s]+)\)", prose(page)):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            yield link


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())
def test_a_page_has_no_dead_link(page):
    assert list(dead_links(page)) == []


def test_a_dead_link_is_found(tmp_path):
    page = tmp_path / "page.md"
    page.write_text(
        "# A `run.json`\n[a](#a-runjson) [b](page.md#b) [c](c.md) [d](https://d.example)"
    )
    assert list(dead_links(page)) == ["page.md#b", "c.md"]


def missing_paths(text):
    """Words that start with one of the repository's folders, and lead to nothing."""
    folders = "|".join(each.parent.name for each in ROOT.glob("*/__init__.py"))
    pattern = rf"(?<![\w./-])(?:{folders}|tests|docs|examples|benchmarks)/[\w./-]*[\w/]"
    return [path for path in re.findall(pattern, text) if not (ROOT / path).exists()]


@pytest.mark.parametrize("name", ["CONTRIBUTING.md", "Makefile"])
def test_the_paths_that_a_contributor_is_given_exist(name):
    assert missing_paths((ROOT / name).read_text(encoding="utf-8")) == []


def test_a_missing_path_is_found():
    assert missing_paths("See `grids/`, `grids/none/` and tests/none.py.") == [
        "grids/none/",
        "tests/none.py",
    ]
