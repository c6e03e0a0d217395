"""`gridpact audit`: checks every stored state of a run by an independent power flow."""

from pathlib import Path
from typing import Annotated

import typer


def register(app: typer.Typer) -> None:
    app.command()(audit)


def audit(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The folder of a finished run.")],
    as_json: Annotated[bool, typer.Option("--json", help="Print the audit as JSON.")] = False,
) -> None:
    """Check every state of a run by power flow, and list the worst margins."""
    from ...reports.audit import audit_run
    from ...schemas.errors import GridpactError, LimitsError

    report = audit_run(folder)
    typer.echo(report.model_dump_json() if as_json else "\n".join(report.lines()))
    if not report.passed:
        raise LimitsError(f"{report.headline()} {report.failures()[0]}")
    if not report.operators:
        raise GridpactError("No operator of this run stores its states here.")
