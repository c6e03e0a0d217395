"""`gridpact report`: writes a run's page again, from its folder alone."""

from pathlib import Path
from typing import Annotated

import typer

from ..options import RunFolder


def register(app: typer.Typer) -> None:
    app.command()(report)


def report(
    folder: RunFolder,
    out: Annotated[
        Path | None,
        typer.Option("--out", "-o", metavar="FILE.html", help="DIR/report.html by default."),
    ] = None,
) -> None:
    """Write a run's answer and charts as one HTML file that works offline."""
    from ....launch.progress.display import say
    from ....reports.page.report import REPORT_FILE, write_report
    from ....reports.run_files import RunFiles
    from ....reports.summary import Summary
    from ....schemas.errors import InputError

    path = out or folder / REPORT_FILE
    if path.suffix.lower() not in (".html", ".htm") or path.is_dir():
        raise InputError.at(path, "", "is not the name of an HTML file", "Give -o FILE.html")
    summary = Summary.load(folder)
    if not path.parent.is_dir():
        raise InputError.at(path.parent, "", "is not a folder", "Make it, or choose another -o")
    write_report(RunFiles(folder), summary, path)
    say(f"The report is {path}")
