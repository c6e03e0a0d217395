"""Assertions for an operator's own tests. See docs/replay.md for the options."""

from pathlib import Path
from typing import Any

from . import conform, replay


def assert_replays(folder: str | Path, name: str, operator: Any = None, **options: Any) -> None:
    """Fail unless `name` sends what the run in `folder` has on record.

    `operator` acts for it: a class, a function that makes one, an object, or "file.py:Class".
    By default it runs from the run's own inputs.
    """
    __tracebackhide__ = True
    found = replay(folder, name, operator=operator, **options)
    if not found.is_clean:
        raise AssertionError(found.text())


def assert_conforms(operator: Any = None, *, name: str | None = None, **options: Any) -> None:
    """Fail unless the DSO keeps every rule of the protocol."""
    __tracebackhide__ = True
    verdicts = conform(name, operator=operator, **options)
    if broken := [verdict.text() for verdict in verdicts if not verdict.conforms]:
        raise AssertionError("\n\n".join(broken))
