"""The release that times are compared with, installed beside a benchmark's runs."""

import compileall
import subprocess
import sys
import tomllib
import zipfile
from pathlib import Path

RELEASE = "8c911b8"
_CHECKOUT = Path(__file__).resolve().parents[2]


def compile_checkout() -> None:
    """As pip does for the release. With PYTHONDONTWRITEBYTECODE, each process would do it anew."""
    project = tomllib.loads((_CHECKOUT / "pyproject.toml").read_text())
    for folder in project["tool"]["setuptools"]["package-dir"].values():
        compileall.compile_dir(_CHECKOUT / folder, quiet=1)


def install_release(folder: Path) -> Path:
    """Returns the folder for PYTHONPATH. The release uses this environment's libraries."""
    archive, source, installed = (folder / name for name in ("release.zip", "source", "release"))
    subprocess.run(["git", "archive", "--output", archive, RELEASE], cwd=_CHECKOUT, check=True)
    with zipfile.ZipFile(archive) as files:
        files.extractall(source)
    pip = [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps", "--no-build-isolation"]
    subprocess.run([*pip, "--target", installed, source], check=True)
    return installed
