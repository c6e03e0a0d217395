"""Tasks for worker processes, which must be able to import what they run."""

import os
import time

from gridpact.schemas.errors import LimitsError, SolveError

PATIENCE_S = 120


def wait_for(condition):
    deadline = time.monotonic() + PATIENCE_S
    while not condition():
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.02)


def meet(folder, processes, then=os.getpid):
    """Goes on only once this many processes have come, so the work must have been shared."""
    (folder / str(os.getpid())).touch()
    wait_for(lambda: len(list(folder.iterdir())) >= processes)
    return then()


def occupy(seconds):
    """When it began and ended, on a clock that all processes share."""
    began = time.monotonic()
    time.sleep(seconds)
    return began, time.monotonic()


def fail_unless_in(pid, how):
    if os.getpid() == pid:
        return
    if how == "death":
        os._exit(1)
    raise {"solve": SolveError, "limits": LimitsError}[how]("as it was told to")
