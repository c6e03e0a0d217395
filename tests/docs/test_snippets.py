"""A page that holds `<!-- test: page -->` has its snippets run in an empty folder.

`<!-- test: page, demo run in PATH -->` puts a finished run of `demo` there first, and
`<!-- test: page, examples -->` a copy of `examples/`. See `support/snippets.py` for the rest.
"""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from support import snippets

ROOT = Path(__file__).parents[2]
MARK = re.compile(r"<!-- test: page(.*?) -->")
PAGES = [
    page
    for page in sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/*.md"), *ROOT.glob("examples/*/*.md")])
    if MARK.search(page.read_text(encoding="utf-8"))
]


def run_page(page, folder):
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    return subprocess.run(
        [sys.executable, snippets.__file__, str(page)],
        cwd=folder,
        env=os.environ | {"PATH": path},
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        timeout=900,
    )


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())
def test_the_snippets_of_a_page_run_as_written(page, tmp_path, request):
    for need in MARK.search(page.read_text(encoding="utf-8"))[1].split(", ")[1:]:
        if need == "examples":
            shutil.copytree(ROOT / "examples", tmp_path / "examples")
        else:
            assert need.startswith("demo run in "), f"{page.name} asks for '{need}'"
            target = tmp_path / need.removeprefix("demo run in ")
            shutil.copytree(request.getfixturevalue("demo_run"), target)
    done = run_page(page, tmp_path)
    assert done.returncode == 0, done.stdout


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("```sh\nfalse\ntrue\n```\n", "exit code 1"),
        ("<!-- test: exit 2 -->\n```sh\ntrue\n```\n", "exit code 0"),
        ("```python\n1 / 0\n```\n", "ZeroDivisionError"),
        ("```sh\necho 12 MW\n```\n<!-- test: output -->\n```text\n13 ...\n```\n", "not printed"),
    ],
)
def test_a_wrong_snippet_fails(tmp_path, text, complaint):
    (tmp_path / "page.md").write_text(text)
    done = run_page(tmp_path / "page.md", tmp_path)
    assert done.returncode == 1
    assert complaint in done.stdout
