"""Turning a finished journal into the files that users read."""

from pathlib import Path

from ..reports.interface import INTERFACE_FILE, interface_csv
from ..reports.record import operator_folder, read_record
from ..reports.summary import SUMMARY_FILE, AuditSummary, Summary, summarize
from ..scenarios.outcomes import RESULT_FILE, TsoResult
from .run_folder import write_text


def write_results(folder: Path, solver: str | None, with_audit: bool) -> Summary:
    record = read_record(folder)
    write_text(folder / INTERFACE_FILE, interface_csv(record))
    tso_folder = operator_folder(folder, record.terms.tso)
    result = TsoResult.load(tso_folder) if (tso_folder / RESULT_FILE).exists() else None
    summary = summarize(record, result, _audit(folder) if with_audit else None, solver)
    write_summary(folder, summary)
    return summary


def write_summary(folder: Path, summary: Summary) -> None:
    write_text(folder / SUMMARY_FILE, summary.model_dump_json(indent=1) + "\n")


def _audit(folder: Path) -> AuditSummary | None:
    return None
