"""`gridpact audit`: checks every stored state of a run by an independent power flow."""

import typer

from ..options import Json, RunFolder


def register(app: typer.Typer) -> None:
    app.command()(audit)


def audit(
    folder: RunFolder,
    as_json: Json = False,
) -> None:
    """Check a run's states by power flow and its money by the journal, and give the verdict."""
    from ....reports.audit.report import joined_line
    from ....reports.audit.run import audit_run
    from ....reports.summary import SUMMARY_FILE, Summary
    from ....schemas.errors import GridpactError, LimitsError

    report = audit_run(folder)
    typer.echo(report.model_dump_json() if as_json else "\n".join(report.lines()))
    if not report.passed:
        raise LimitsError(f"{report.headline()} {report.failures()[0]}")
    # A run of format 1 never claimed the joined grid, so there its verdict is only shown.
    is_claimed = not (folder / SUMMARY_FILE).exists() or Summary.load(folder).format_version > 1
    if report.joined and not report.joined.secure and is_claimed:
        raise LimitsError(joined_line(report.joined))
    if not is_claimed and any(each.violations.total for each in report.operators):
        raise LimitsError("The plan violates limits.")
    if not report.operators:
        raise GridpactError("No operator of this run stores its states here.")
