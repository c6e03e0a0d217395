import os
import subprocess
import sys
from pathlib import Path

import pytest
from filelock import FileLock

from gridpact import Context
from gridpact.grids.ac import factors  # noqa: F401 (KLU is used only if it loads before lightsim2grid)
from gridpact.operators.roles import Workspace
from gridpact.schemas.control import Day

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


@pytest.fixture(scope="session")
def demo_run(tmp_path_factory):
    """The folder of one whole `demo` run with the default solver, shared by all test workers."""
    root = tmp_path_factory.getbasetemp()
    if "PYTEST_XDIST_WORKER" in os.environ:
        root = root.parent
    folder = root / "demo_run"
    with FileLock(root / "demo_run.lock"):
        if not folder.exists():
            command = [sys.executable, "-m", "gridpact", "run", "demo", "--out", str(folder)]
            done = subprocess.run(command, capture_output=True, text=True, timeout=900)
            assert done.returncode == 0, done.stdout + done.stderr
    return folder


@pytest.fixture
def example():
    return Path(__file__).parents[1] / "examples" / "five_dsos"


@pytest.fixture
def context(tmp_path):
    """Makes the context of a DSO that has options, and no scenario around it."""

    def make(periods=1, hours=1.0, probabilities=(1.0,), base=tmp_path, **options):
        names = [f"s{number + 1}" for number in range(len(probabilities))]
        day = Day(periods=periods, period_hours=hours, scenarios=names, probabilities=probabilities)
        return Context("town", day, Workspace(tmp_path, "casadi"), options, base)

    return make
