import os
import subprocess
import sys

import pytest
from filelock import FileLock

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
