"""`gridpact replay`."""

from typing import Annotated

import typer

from ....replay.comparison.tolerance import DEFAULT_ATOL, DEFAULT_RTOL
from .. import live_options as shared
from ..options import Json, Record


def register(app: typer.Typer) -> None:
    app.command()(replay)


def replay(
    folder: Record,
    name: Annotated[
        str, typer.Option("--live", metavar="NAME", help="An operator, or coordinator.")
    ],
    scenario: Annotated[
        str | None, typer.Option(metavar="PATH", help="Use this scenario instead of DIR/inputs.")
    ] = None,
    rtol: Annotated[
        float, typer.Option(help="Allowed, as a share of the recorded number.")
    ] = DEFAULT_RTOL,
    atol: Annotated[
        float, typer.Option(help="Allowed on top, in the field's unit.")
    ] = DEFAULT_ATOL,
    ignore: Annotated[
        list[str] | None, typer.Option(metavar="FIELD", help="Do not compare it; may be repeated.")
    ] = None,
    show_all: Annotated[bool, typer.Option("--all", help="Show every difference.")] = False,
    as_json: Json = False,
    overrides: shared.Overrides = None,
    operator: shared.PythonClass = None,
    command: shared.Command = None,
    remote: shared.Remote = False,
    options: shared.Options = None,
    file: shared.File = None,
    solver: shared.Solver = None,
    jobs: shared.Jobs = None,
    listen: shared.Listen = None,
    keys: shared.Keys = None,
    out: shared.Out = None,
    timeout_s: shared.Timeout = None,
) -> None:
    """Run one federate against the others' recorded messages; exit 1 if its own differ."""
    live = shared.live_options(locals())
    from ....launch.progress.display import say
    from ....replay.run import replay as replay_run

    found = replay_run(
        folder, name, rtol=rtol, atol=atol, ignore=ignore or (), progress=True, **live
    )
    say(found.as_json() if as_json else found.text(show_all))
    raise typer.Exit(0 if found.is_clean else 1)
