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
LISTED = re.findall(r"^\| `(\w+)/` +\|", PAGE, re.MULTILINE)
FOLDERS = [*(folder for folder in LISTED if folder != "api"), "api"]
SETTINGS = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["tool"][
    "setuptools"
]
# The released name of `audit/states.py`, and so the one file that imports from further down.
OLD_NAME = "gridpact.scenarios.states"

BUS = ("gridpact.brokers", "zmq", "socket")
SOLVERS = ("gridpact.opf", "casadi", "gekko", "piqp")
BARRED = [("audit", BUS), ("operators", BUS), ("audit", SOLVERS), ("reports", SOLVERS)]

# Other packages load `socket` for their own ends, so watch who asks for it, and who opens one.
IMPORT_ALL = """
import builtins, importlib
plain_import, uses = builtins.__import__, []
def watched_import(name, scope=None, *rest, **more):
    if name == "socket" and (scope or {{}}).get("__name__", "").startswith("gridpact."):
        uses.append(scope["__name__"])
    return plain_import(name, scope, *rest, **more)
builtins.__import__ = watched_import
sys.addaudithook(lambda event, _: event in ("socket.bind", "socket.connect") and uses.append(event))
for name in {names}:
    importlib.import_module(name)
assert not uses, uses
"""


def module_name(path):
    parts = path.relative_to(ROOT).with_suffix("").parts
    return ".".join(("gridpact", *parts)).removesuffix(".__init__")


def files_in(folder):
    return sorted((ROOT / folder).rglob("*.py"))


def imported_by(path):
    """Full names, also of what is imported inside a function or by `import_module("...")`."""
    package = ("gridpact", *path.relative_to(ROOT).parent.parts)
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import | ast.ImportFrom):
            level, module = getattr(node, "level", 0), getattr(node, "module", None)
            start = package[: len(package) + 1 - level] if level else ()
            for alias in node.names:
                yield ".".join(filter(None, (*start, module, alias.name)))
        elif isinstance(node, ast.Call) and ast.unparse(node.func).endswith("import_module"):
            yield from (arg.value for arg in node.args[:1] if isinstance(arg, ast.Constant))


def imports_of(folder):
    found = [(module_name(path), name) for path in files_in(folder) for name in imported_by(path)]
    assert found
    return found


def is_within(name, packages):
    return any(f"{name}.".startswith(f"{package}.") for package in packages)


def modules_after(code):
    script = f"import sys\n{code}\nprint(*sys.modules, file=sys.stderr)"
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return set(done.stderr.split())


def test_the_page_lists_every_folder():
    on_disk = {path.parent.name for path in ROOT.glob("*/__init__.py")}
    assert set(FOLDERS) == set(SETTINGS["package-dir"].values()) == on_disk


def test_pyproject_lists_every_package():
    on_disk = {module_name(path.parent / "__init__.py") for f in FOLDERS for path in files_in(f)}
    assert sorted(SETTINGS["packages"]) == sorted({"gridpact", *on_disk})


@pytest.mark.parametrize("folder", FOLDERS[:-1])
def test_a_folder_imports_only_from_those_above_it(folder):
    allowed = [f"gridpact.{above}" for above in FOLDERS[: FOLDERS.index(folder) + 1]]
    ours = [(by, name) for by, name in imports_of(folder) if is_within(name, ["gridpact"])]
    assert [
        (by, name) for by, name in ours if by != OLD_NAME and not is_within(name, allowed)
    ] == []


def test_the_one_exception_only_passes_a_name_on_and_nothing_imports_it():
    imports = [pair for folder in FOLDERS for pair in imports_of(folder)]
    assert [by for by, name in imports if is_within(name, [OLD_NAME])] == []
    passed_on = {name.rpartition(".")[0] for by, name in imports if by == OLD_NAME}
    assert passed_on == {"gridpact.audit.states"}


@pytest.mark.parametrize(("folder", "barred"), BARRED)
def test_no_file_names_what_its_folder_must_do_without(folder, barred):
    assert [(by, name) for by, name in imports_of(folder) if is_within(name, barred)] == []


@pytest.mark.parametrize("folder", ["audit", "operators", "reports"])
def test_importing_a_whole_folder_loads_nothing_that_it_must_do_without(folder):
    names = [module_name(path) for path in files_in(folder)]
    loaded = modules_after(IMPORT_ALL.format(names=names))
    barred = [name for which, packages in BARRED if which == folder for name in packages]
    assert loaded >= set(names)
    assert loaded & set(barred) <= {"socket"}


def test_the_five_problems_load_nothing_of_the_bus():
    loaded = modules_after("from gridpact import offer_p, procure_p, offer_q, procure_q, dispatch")
    assert "gridpact.operators.tso" in loaded
    assert not loaded & {"zmq", "helics", "distributed", "gridpact.brokers", "gridpact.launch"}


def test_help_loads_no_heavy_package():
    loaded = modules_after(
        "from gridpact.api.cli.app import build_app\nbuild_app()(['--help'], standalone_mode=False)"
    )
    assert "gridpact.api.cli.commands.run" in loaded
    assert not loaded & {"numpy", "scipy", "pandas", "pydantic", "zmq", "msgpack", "plotly"}
