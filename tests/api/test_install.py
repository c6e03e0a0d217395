"""The package as users get it: installed from a wheel or a git URL, and run elsewhere."""

import json
import os
import shutil
import subprocess
import sys
import sysconfig
import tomllib
import venv
import zipfile
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
SETTINGS = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))
FOLDERS = SETTINGS["tool"]["setuptools"]["package-dir"]
ONE_PERIOD = ["horizon.last_period=1", "horizon.only_scenarios=windy", "order=p"]


def call(*words, cwd):
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    done = subprocess.run(
        words, cwd=cwd, env=environment, capture_output=True, text=True, timeout=600
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def copy_source(target):
    for folder in set(FOLDERS.values()):
        shutil.copytree(
            ROOT / folder, target / folder, ignore=shutil.ignore_patterns("__pycache__")
        )
    for name in ("pyproject.toml", "README.md", "LICENSE", ".gitignore"):
        shutil.copy(ROOT / name, target)
    return target


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    source = copy_source(tmp_path_factory.mktemp("source"))
    call(sys.executable, "-m", "build", "--wheel", "--no-isolation", cwd=source)
    return next((source / "dist").glob("*.whl"))


@pytest.fixture
def git_url(tmp_path):
    source = copy_source(tmp_path / "repository")
    author = ["-c", "user.name=test", "-c", "user.email=test@example.invalid"]
    for words in (["init"], ["add", "."], [*author, "commit", "--no-gpg-sign", "-m", "Source"]):
        call("git", *words, cwd=source)
    return "git+" + source.as_uri().replace("file://", "file://localhost", 1)


def environment_without_gridpact(folder):
    """Borrows this Python's packages, but not the hook of an editable install."""
    venv.create(folder)
    paths = sysconfig.get_paths("venv", vars={"base": folder, "platbase": folder})
    borrowed = [path for path in sys.path if Path(path).name in ("site-packages", "dist-packages")]
    Path(paths["purelib"], "borrowed.pth").write_text("\n".join(borrowed), encoding="utf-8")
    return Path(paths["scripts"])


def test_the_wheel_holds_every_source_file(wheel):
    wanted = {
        Path(*package.split("."), path.relative_to(ROOT / folder)).as_posix()
        for package, folder in FOLDERS.items()
        for path in (ROOT / folder).rglob("*")
        if path.is_file() and "__pycache__" not in path.parts
    }
    with zipfile.ZipFile(wheel) as archive:
        held = {name for name in archive.namelist() if name.startswith("gridpact/")}
    # `api/` is installed twice, and its sub-packages only under `gridpact.api`.
    assert held == {name for name in wanted if not name.startswith("gridpact/cli/")}


@pytest.mark.parametrize("origin", ["wheel", "git_url"])
def test_it_installs_and_runs_the_demo(origin, request, tmp_path):
    pytest.importorskip("casadi")
    scripts = environment_without_gridpact(tmp_path / "venv")
    python, command = scripts / "python", scripts / "gridpact"
    offline = ["--no-index", "--no-deps", "--no-build-isolation", "--ignore-installed"]
    call(python, "-m", "pip", "install", *offline, request.getfixturevalue(origin), cwd=tmp_path)

    place = call(python, "-c", "import gridpact.launch as m; print(m.__file__)", cwd=tmp_path)
    assert Path(place.strip()).is_relative_to(tmp_path / "venv")
    assert call(command, "--version", cwd=tmp_path).split() == [
        "gridpact",
        SETTINGS["project"]["version"],
    ]
    options = ["--solver=casadi", "--jobs=1", *(f"--set={key}" for key in ONE_PERIOD)]
    call(command, "run", "demo", "--out", "day", *options, cwd=tmp_path)
    summary = json.loads((tmp_path / "day" / "summary.json").read_text(encoding="utf-8"))
    assert (summary["status"], summary["audit"]["passed"]) == ("done", True)
    assert (tmp_path / "day" / "report.html").is_file()
