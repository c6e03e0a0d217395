"""Python's search for reference cycles, which would take a twentieth of a short run."""

import atexit
import gc


def collect_seldom() -> None:
    """Only for a process without users' code, whose files might close in the last collection."""
    # Libraries, messages and expressions are many objects with few cycles among them.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
