"""`report.html`: a run's answer and the evidence for it, in one file that works offline."""

from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

from ...schemas.text import counted
from ..record import RunRecord, has_started
from ..run_files import RunFiles
from ..summary import Summary
from ..tables.decisions import Decisions
from ..tables.settlement import settle
from .answer import answer_part, unfinished_part
from .audit import as_reported, audit_part
from .costs import costs_part
from .decisions import actions_part, purchases_part
from .document import Part, write_document
from .flexibility import charted_dsos, detail_part, ranges_part
from .reserve import reserve_part, weather_part
from .security import security_part
from .settlement import settlement_part
from .timeline import timeline_part
from .violations import titled_violations

REPORT_FILE = "report.html"


def write_report(
    files: RunFiles, summary: Summary, path: Path, decisions: Decisions | None = None
) -> None:
    """A run that did not finish gets its reason and its messages."""
    record = files.record if summary.run or has_started(files.folder) else None
    parts = (
        _plan_parts(files, summary, decisions or Decisions(files))
        if summary.run
        else [unfinished_part(summary)]
    )
    if record is not None:
        parts.append(timeline_part(record))
    write_document(path, summary.name, _subtitle(summary, record), parts)


def _plan_parts(files: RunFiles, summary: Summary, decisions: Decisions) -> list[Part]:
    record, result = files.record, files.tso_result
    settlement = settle(record, result, files.dso_cases)
    periods = record.terms.day.periods
    # Orders by scenario come with an offer for each.
    offers = len(record.terms.day.scenarios) if summary.has_reserves else 1
    names = charted_dsos(summary, periods * offers)
    times, audit = decisions.times, files.audit and as_reported(files.audit, summary)
    parts = [answer_part(summary, record, audit, times)]
    if summary.operation:
        parts.append(weather_part(files, summary))
    if summary.has_reserves:
        parts.append(reserve_part(summary, record, names))
    if len(decisions.purchases):
        parts.append(purchases_part(decisions))
    parts += [actions_part(decisions), costs_part(summary, result)]
    if names:
        parts += [
            ranges_part(files, settlement, names),
            detail_part(record, settlement, names, times),
        ]
    security = security_part(files, times)
    before = titled_violations("What the market schedule violates", summary.market_violations)
    parts.append(replace(security, content=[security.content, before]))
    if names:
        parts.append(settlement_part(record, settlement, names))
    return [*parts, audit_part(summary, audit)]


def _subtitle(summary: Summary, record: RunRecord | None) -> str:
    facts = ["gridpact report"]
    if record is not None:
        terms, day = record.terms, record.terms.day
        started = datetime.fromtimestamp(record.entries[0].time_s, UTC)
        facts += [
            counted(len(terms.dsos), "DSO"),
            f"{counted(day.periods, 'period')} of {day.period_hours:.4g} h",
            "operated in the weather that came"
            if terms.operation
            else counted(len(day.scenarios), "weather scenario"),
            " then ".join(map(str.upper, summary.stages)),
            summary.solver and f"solved with {summary.solver}",
            f"{started:%Y-%m-%d %H:%M} UTC",
        ]
    return " · ".join(filter(None, facts))
