"""`gridpact conform`."""

import json
from typing import Annotated

import typer

from .. import live_options as shared
from ..options import Json

FORMAT_VERSION = 1


def register(app: typer.Typer) -> None:
    app.command()(conform)


def conform(
    scenario: Annotated[
        str | None,
        typer.Argument(help="The scenario with the DSO and its day.", show_default=False),
    ] = None,
    name: Annotated[
        str | None, typer.Option("--dso", metavar="NAME", help="Which DSO; all by default.")
    ] = None,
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
    """Take a DSO through the protocol, with repeats and delays; exit 1 if it breaks a rule."""
    live = shared.live_options(locals())
    from ....launch.progress.display import say
    from ....replay.conform.run import conform as check_conformance

    verdicts = check_conformance(name, progress=True, **live)
    if as_json:
        say(json.dumps({"format_version": FORMAT_VERSION, "dsos": [v.as_map() for v in verdicts]}))
    else:
        say("\n\n".join(verdict.text() for verdict in verdicts))
    raise typer.Exit(0 if all(verdict.conforms for verdict in verdicts) else 1)
