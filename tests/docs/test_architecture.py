"""What docs/architecture.md says of imports holds in the tree."""

import ast
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
PAGE = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")
FOLDERS = re.findall(r"^\| `(\w+)/` \|", PAGE, re.MULTILINE)


def folders_imported_by(path):
    package = ("gridpact", *path.relative_to(ROOT).parent.parts)
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import | ast.ImportFrom):
            level, module = getattr(node, "level", 0), getattr(node, "module", None)
            start = package[: len(package) + 1 - level] if level else ()
            for alias in node.names:
                root, *rest = ".".join(filter(None, (*start, module, alias.name))).split(".")
                if root == "gridpact":
                    yield rest[0] if rest else "api"


def modules_after(code):
    script = f"import sys\n{code}\nprint(*sys.modules, file=sys.stderr)"
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return set(done.stderr.split())


def test_the_page_lists_every_folder():
    settings = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))
    assert {*FOLDERS, "api"} == set(settings["tool"]["setuptools"]["package-dir"].values())


@pytest.mark.parametrize("folder", FOLDERS)
def test_a_folder_imports_only_from_those_above_it(folder):
    allowed = FOLDERS[: FOLDERS.index(folder) + 1]
    imports = [(p, to) for p in (ROOT / folder).rglob("*.py") for to in folders_imported_by(p)]
    assert imports
    assert [(path, to) for path, to in imports if to not in allowed] == []


def test_the_five_problems_load_nothing_of_the_bus():
    loaded = modules_after("from gridpact import offer_p, procure_p, offer_q, procure_q, dispatch")
    assert "gridpact.operators.tso.outage_search" in loaded
    assert not loaded & {"zmq", "helics", "distributed", "gridpact.brokers", "gridpact.launch"}


def test_help_loads_no_heavy_package():
    loaded = modules_after(
        "from gridpact.api.cli.app import build_app\nbuild_app()(['--help'], standalone_mode=False)"
    )
    assert "gridpact.api.cli.commands.run" in loaded
    assert not loaded & {"numpy", "scipy", "pandas", "pydantic", "zmq", "msgpack", "plotly"}
