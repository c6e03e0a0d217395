"""`gridpact messages`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ....schemas.text import counted
from ..options import Record

if TYPE_CHECKING:
    from ....replay.messages.listing import Selection

Filter = list[str] | None


def register(app: typer.Typer) -> None:
    app.command()(messages)


def messages(
    folder: Record,
    sender: Annotated[Filter, typer.Option(metavar="NAME", help="Only from this member.")] = None,
    to: Annotated[Filter, typer.Option(metavar="NAME", help="Only to this member.")] = None,
    step: Annotated[Filter, typer.Option("--step", metavar="STEP", help="Such as offer_p.")] = None,
    kind: Annotated[Filter, typer.Option("--type", metavar="TYPE", help="Such as range.")] = None,
    show_all: Annotated[bool, typer.Option("--all", help="List heartbeats too.")] = False,
    export: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Write JSON Lines to a new file, or to - to print them."),
    ] = None,
    edited: Annotated[
        Path | None, typer.Option("--from", metavar="FILE", help="An export of DIR, edited.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="NEW", help="A new folder for the journal of --from.")
    ] = None,
) -> None:
    """List or export a run's messages, or build a journal from an edited export."""
    from ....replay.messages.listing import Selection
    from ....schemas.errors import InputError

    selection = Selection(sender or (), to or (), step or (), kind or ())
    if edited is None and out is None:
        _show(folder, selection, show_all, export)
    elif edited is None or out is None:
        remedy = "Give both to build a journal, or --export FILE to write JSON Lines"
        raise InputError.at("--from and --out", "", "belong together", remedy)
    elif export or show_all or selection != Selection():
        remedy = "Leave out the filters, --all and --export"
        raise InputError.at("--from", "", "takes the whole file", remedy)
    else:
        _build(folder, edited, out)


def _show(folder: Path, selection: "Selection", show_all: bool, export: Path | None) -> None:
    from ....brokers.journal import read_journal
    from ....launch.progress.display import say
    from ....replay.messages.listing import json_lines, table, write_export
    from ....replay.recording import journal_in

    journal = read_journal(journal_in(folder))
    selected = selection.of(journal)
    if export == Path("-"):
        for line in json_lines(entry for _, entry in selected):
            print(line)
    elif export is not None:
        write_export(export, (entry for _, entry in selected))
        say(f"Wrote {counted(len(selected), 'message')} to {export}")
    else:
        has_beats = show_all or selection.type
        shown = [(n, e) for n, e in selected if has_beats or e.message.type != "heartbeat"]
        say("\n".join(table(shown, journal.entries[0].time_s if journal.entries else 0.0)))
        hidden = len(selected) - len(shown)
        more = f"; --all adds {counted(hidden, 'heartbeat')}" if hidden else ""
        say(f"{len(shown):,} of {counted(len(journal.entries), 'message')}{more}")


def _build(folder: Path, edited: Path, out: Path) -> None:
    from ....launch.progress.display import say
    from ....replay.messages.editing import build_run

    built = build_run(folder, edited, out)
    for line in (*built.edits, *(f"Note: {note}" for note in built.notes)):
        say(str(line))
    say(
        f"Wrote {counted(built.messages, 'message')} to {out}, with "
        f"{counted(len(built.edits), 'edit')} carried into {built.carried:,} more."
    )
