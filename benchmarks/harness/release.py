"""The release that times are compared with, installed beside a benchmark's runs."""

import subprocess
import sys
import zipfile
from pathlib import Path

RELEASE = "8c911b8"


def install_release(folder: Path) -> Path:
    """Returns the folder for PYTHONPATH. The release uses this environment's libraries."""
    archive, source, installed = (folder / name for name in ("release.zip", "source", "release"))
    checkout = Path(__file__).resolve().parents[2]
    subprocess.run(["git", "archive", "--output", archive, RELEASE], cwd=checkout, check=True)
    with zipfile.ZipFile(archive) as files:
        files.extractall(source)
    pip = [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps", "--no-build-isolation"]
    subprocess.run([*pip, "--target", installed, source], check=True)
    return installed
