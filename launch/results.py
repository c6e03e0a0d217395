"""Turning a finished journal into the files that users read."""

from pathlib import Path

from ..reports.audit.report import AuditReport
from ..reports.audit.run import audit_files
from ..reports.page.report import REPORT_FILE, write_report
from ..reports.run_files import RunFiles
from ..reports.summary import SUMMARY_FILE, Summary, summarize
from ..reports.tables.activations import ACTIVATIONS_FILE
from ..reports.tables.decisions import DECISION_FILES, PURCHASES_FILE, Decisions, table_csv
from ..reports.tables.interface import INTERFACE_FILE, interface_csv
from ..reports.tables.settlement import SETTLEMENT_FILE, settle, settlement_csv
from ..schemas.files import write_text


def write_results(folder: Path, solver: str | None, with_audit: bool) -> Summary:
    files = RunFiles(folder)
    record, result = files.record, files.tso_result
    write_text(folder / INTERFACE_FILE, interface_csv(record))
    settlement = settle(record, result, files.dso_cases)
    write_text(folder / SETTLEMENT_FILE, settlement_csv(record, settlement))
    decisions = Decisions(files)
    _write_decisions(folder, decisions)
    summary = summarize(files, _audit(files) if with_audit else None, settlement, solver)
    write_summary(folder, summary, decisions)
    return summary


def write_summary(folder: Path, summary: Summary, decisions: Decisions | None = None) -> None:
    """And the page that shows it, so that the two never disagree."""
    write_text(folder / SUMMARY_FILE, summary.model_dump_json(indent=1) + "\n")
    files = decisions.files if decisions else RunFiles(folder)
    write_report(files, summary, folder / REPORT_FILE, decisions)


def _write_decisions(folder: Path, decisions: Decisions) -> None:
    tables = {PURCHASES_FILE: decisions.purchases, **dict(decisions.own_tables())}
    if len(decisions.activations):
        tables[ACTIVATIONS_FILE] = decisions.activations
    for name in (*DECISION_FILES, ACTIVATIONS_FILE):
        if name in tables:
            write_text(folder / name, table_csv(tables[name]))
        else:
            (folder / name).unlink(missing_ok=True)


def _audit(files: RunFiles) -> AuditReport:
    report = audit_files(files)
    report.save(files.folder)
    return report
