"""Turning a finished journal into the files that users read."""

from pathlib import Path

from ..reports.audit.report import AuditReport
from ..reports.interface import INTERFACE_FILE, interface_csv
from ..reports.page.report import REPORT_FILE, write_report
from ..reports.settlement import SETTLEMENT_FILE, settle, settlement_csv
from ..reports.sources import Sources
from ..reports.summary import SUMMARY_FILE, Summary, summarize
from ..schemas.files import write_text


def write_results(folder: Path, solver: str | None, with_audit: bool) -> Summary:
    sources = Sources(folder)
    record, result = sources.record, sources.tso_result
    write_text(folder / INTERFACE_FILE, interface_csv(record))
    settlement = settle(record, result, sources.dso_cases)
    write_text(folder / SETTLEMENT_FILE, settlement_csv(record, settlement))
    summary = summarize(record, result, _audit(folder) if with_audit else None, settlement, solver)
    write_summary(folder, summary, sources)
    return summary


def write_summary(folder: Path, summary: Summary, sources: Sources | None = None) -> None:
    """And the page that shows it, so that the two never disagree."""
    write_text(folder / SUMMARY_FILE, summary.model_dump_json(indent=1) + "\n")
    write_report(sources or Sources(folder), summary, folder / REPORT_FILE)


def _audit(folder: Path) -> AuditReport:
    from ..reports.audit.run import audit_run

    report = audit_run(folder)
    report.save(folder)
    return report
