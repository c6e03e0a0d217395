"""Showing a run's progress: a live table on a terminal, and plain lines anywhere else."""

import contextlib
import sys
import time
from collections import Counter
from collections.abc import Iterator
from typing import TYPE_CHECKING

from .follower import Activity, Display

if TYPE_CHECKING:
    from rich.console import Console, RenderableType

_PLAIN_PROGRESS_EVERY_S = 5.0
_MAX_ROWS = 15
_STEP_TITLES = {
    "join": "join",
    "offer_p": "offer P",
    "assess": "assess",
    "procure_p": "buy P",
    "offer_q": "offer Q",
    "procure_q": "buy Q",
    "dispatch": "dispatch",
    "confirm": "confirm",
}


@contextlib.contextmanager
def open_display(visible: bool) -> Iterator[Display]:
    """Progress goes to standard error, so that standard output holds the answer alone."""
    if not visible:
        yield NoDisplay()
    elif not sys.stderr.isatty():
        yield PlainDisplay()
    else:
        from rich.console import Console
        from rich.live import Live

        console = Console(stderr=True, markup=False, highlight=False, emoji=False)
        if console.is_dumb_terminal:
            yield PlainDisplay()
            return
        table = TableDisplay(console)
        with Live(console=console, get_renderable=table.render, redirect_stdout=False):
            yield table


def printable(text: str) -> str:
    """Others' text must not steer the terminal."""
    return "".join(each if each.isprintable() or each == "\n" else " " for each in text)


def say(text: str) -> None:
    print(printable(text), flush=True)


class NoDisplay:
    def show(self, name: str, activity: Activity) -> None:
        return None

    def notice(self, text: str) -> None:
        return None


class PlainDisplay:
    def __init__(self) -> None:
        self._started_at = time.monotonic()
        self._shown: dict[str, tuple[Activity, float]] = {}

    def show(self, name: str, activity: Activity) -> None:
        now = time.monotonic()
        last, shown_at = self._shown.get(name, (Activity("join", "starting"), now))
        is_same = (last.step, last.state) == (activity.step, activity.state)
        if not is_same or (activity.total and now > shown_at + _PLAIN_PROGRESS_EVERY_S):
            self._shown[name] = activity, now
            self.notice(f"{name}: {_title(activity)}, {_status(activity)}")

    def notice(self, text: str) -> None:
        line = f"[{time.monotonic() - self._started_at:6.1f} s] {printable(text)}"
        # A reader that has gone away, or a full disk, must not stop the run.
        with contextlib.suppress(OSError):
            print(line, file=sys.stderr, flush=True)


class TableDisplay:
    def __init__(self, console: "Console") -> None:
        self._console = console
        self._rows: dict[str, tuple[Activity, float, float]] = {}

    def show(self, name: str, activity: Activity) -> None:
        now = time.monotonic()
        last, since, _ = self._rows.get(name, (activity, now, now))
        self._rows[name] = activity, since if last.step == activity.step else now, now

    def notice(self, text: str) -> None:
        self._console.print(printable(text))

    def render(self) -> "RenderableType":
        from rich.progress_bar import ProgressBar
        from rich.table import Table
        from rich.text import Text

        table = Table(box=None, show_header=False)
        rows = list(self._rows.items())
        if len(rows) > _MAX_ROWS:
            rows.sort(key=lambda row: row[1][0].state != "working")
            states = Counter(activity.state for _, (activity, _, _) in rows[_MAX_ROWS:])
            table.caption = "and " + ", ".join(f"{n} {state}" for state, n in states.items())
        for name, (activity, since, changed_at) in rows[:_MAX_ROWS]:
            is_busy = activity.state in ("starting", "working")
            done, total = (activity.done, activity.total or None) if is_busy else (1, 1)
            table.add_row(
                Text(name, style="bold"),
                Text(_title(activity).ljust(8)),
                ProgressBar(total=total, completed=done, width=20),
                Text(f"{(time.monotonic() if is_busy else changed_at) - since:4.0f} s"),
                Text(printable(_status(activity)), no_wrap=True, overflow="ellipsis"),
            )
        return table


def _title(activity: Activity) -> str:
    task, _, attempt = activity.step.partition("#")
    task, _, period = task.partition("@")
    title = _STEP_TITLES.get(task, task) + (" again" if attempt else "")
    return f"period {period}, {title}" if period else title


def _status(activity: Activity) -> str:
    count = f"{activity.done}/{activity.total}" if activity.total else ""
    return f"{activity.detail} {count}".strip() or activity.state
