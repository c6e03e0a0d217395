"""`gridpact audit`: checks every stored state of a run by an independent power flow."""

import typer

from ..options import Json, RunFolder


def register(app: typer.Typer) -> None:
    app.command()(audit)


def audit(
    folder: RunFolder,
    as_json: Json = False,
) -> None:
    """Check every state of a run by power flow, and list the worst margins."""
    from ....reports.audit.run import audit_run
    from ....schemas.errors import GridpactError, LimitsError

    report = audit_run(folder)
    typer.echo(report.model_dump_json() if as_json else "\n".join(report.lines()))
    if not report.passed:
        raise LimitsError(f"{report.headline()} {report.failures()[0]}")
    if not report.operators:
        raise GridpactError("No operator of this run stores its states here.")
