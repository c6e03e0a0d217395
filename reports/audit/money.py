"""Works out every cost, payment and saving again, from the states, the inputs and the journal.

Each function returns its faults by file.
"""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, TypeAlias

from ...audit.costs import dso_cost_eur, market_cost_eur, stage_cost_eur, tso_cost_eur
from ...audit.delivered import Delivered
from ...audit.outcomes import RESULT_FILE, UNCOORDINATED_FILE, Plan, Violations, stage_file
from ...audit.states import States
from ...audit.verify import usable_states, verify_tso, within_periods
from ...brokers.journal import JOURNAL_FILE
from ...operators.tso.buying.flows import baseline_flows
from ...operators.tso.market import clear_market
from ...scenarios.case import DsoCase, TsoCase
from ..record import operator_folder
from ..run_files import RunFiles
from ..summary import SUMMARY_FILE, Summary, summarize
from ..tables.settlement import SETTLEMENT_FILE, agree, settle
from .operators import audit_dso, verify_stage, violations_in
from .report import AuditReport, describe_violation

Faults: TypeAlias = dict[Path, tuple[str, ...]]

_SHOWN_PER_FILE = 5
_MONEY = {"costs": True, "settlement": True, "dsos": True}
_VERDICT = dict.fromkeys(
    ("status", "exit_code", "secure", "shedding", "unconfirmed", "operation"), True
)


def tso_faults(files: RunFiles, case: TsoCase, final: States) -> Faults:
    record, result, folder = (
        files.record,
        files.tso_result,
        operator_folder(files.folder, case.name),
    )
    if result is None:
        return {folder / RESULT_FILE: ("is missing",)}
    baselines = baseline_flows(case, record.offers, record.stages)
    market_mw, faults = clear_market(case, baselines.mw), Faults()

    def states_in(file: str) -> States:
        return usable_states(case, files.states(case.name, file))

    stages = {quantity: states_in(stage_file(quantity)) for quantity in record.stages}
    wanted: dict[str, Any] = {"market_cost_eur": market_cost_eur(case, market_mw), "stages": []}
    for count, stage in enumerate(result.stages[: len(stages)], 1):
        cost = stage_cost_eur(case, market_mw, dict(list(stages.items())[:count]))
        cost["dso_flexibility"] = sum(map(sum, stage.payments_eur.values()))
        wanted["stages"].append({"plan": {"cost_eur": cost}})
    wanted["stages"] += [{}] * (len(stages) - len(result.stages))
    if record.confirmation:
        cost = tso_cost_eur(case, market_mw, final)
        wanted["confirmed"] = {"cost_eur": cost}
        stated = {"cost_eur": record.confirmation.cost_eur}
        faults[files.folder / JOURNAL_FILE] = _faults(stated, {"cost_eur": sum(cost.values())})
    if record.confirmation and stages and result.stages:
        last = record.stages[-1]
        found = violations_in(verify_stage(files, case, stages[last]))
        found = within_periods(found) if record.terms.operation else found
        faults[folder / stage_file(last)] = _unreported(found, result.stages[-1].plan)
    del stages  # a large grid's take much memory
    if record.confirmation and case.compare_without_flexibility:
        states = states_in(UNCOORDINATED_FILE)
        wanted["uncoordinated"] = {"cost_eur": tso_cost_eur(case, market_mw, states)}
        own = Delivered.uncoordinated(case, record.deliveries, baselines.mva)
        found = verify_tso(case, states, own).condensed()
        faults[folder / UNCOORDINATED_FILE] = _unreported(found, result.uncoordinated)
    return faults | {folder / RESULT_FILE: _faults(result.model_dump(), wanted)}


def dso_faults(files: RunFiles, case: DsoCase, states: States) -> Faults:
    folder, delivery = operator_folder(files.folder, case.name), files.record.deliveries[case.name]
    wanted: dict[str, Any] = {"dispatch_cost_eur": dso_cost_eur(case, states).tolist()}
    faults = Faults()
    if delivery.uncoordinated:
        own = files.states(case.name, UNCOORDINATED_FILE)
        found = audit_dso(case, own, delivery.uncoordinated).violations
        faults[folder / UNCOORDINATED_FILE] = _unreported(found, None)
        own_eur = dso_cost_eur(case, usable_states(case, own))
        wanted["uncoordinated"] = {"dispatch_cost_eur": own_eur.tolist()}
    return faults | {folder: _faults(delivery.model_dump(), wanted, "its delivery's ")}


def settlement_faults(files: RunFiles) -> Faults:
    """What the TSO pays must be what the offers ask, and what is charged what the prices give."""
    mismatches = settle(files.record, files.tso_result, files.dso_cases).mismatches
    return {files.folder / SETTLEMENT_FILE: _first(list(mismatches))}


def summary_faults(files: RunFiles, report: AuditReport) -> Faults:
    """A run audits itself before it has a summary."""
    path = files.folder / SUMMARY_FILE
    if not path.exists() or (stored := Summary.load(files.folder)).run is None:
        return {}
    settlement = settle(files.record, files.tso_result, files.dso_cases)
    right = summarize(files, report, settlement, stored.solver)
    if stored.format_version > 1:
        joined = {"secure", "states", "insecure_states", "not_attached", "outages", "branches"}
        joined |= {"generator_outages", "group_outages"}
        wanted = right.model_dump(include={**_MONEY, **_VERDICT, "joined": joined})
        return {path: _faults(stored.model_dump(), wanted)}
    wanted = right.model_dump(include=_MONEY, exclude={"costs": {"system_eur", "post_outage_eur"}})
    if stored.secure and right.costs and right.costs.without_flexibility_eur is not None:
        # In format 1, the saving is the TSO's own, against the DSOs' baselines.
        wanted["costs"]["saving_eur"] = right.costs.without_flexibility_eur - right.costs.total_eur
    return {path: _faults(stored.model_dump(), wanted)}


def _unreported(found: Violations, plan: Plan | None) -> tuple[str, ...]:
    stated = plan.violations.counts if plan else {}
    if found.counts == stated:
        return ()
    new = [each for each in found.worst if found.counts[each.kind] != stated.get(each.kind)]
    return _first([*map(describe_violation, new)] or ["lacks the violations that are reported"])


def _faults(stored: Any, wanted: Any, place: str = "") -> tuple[str, ...]:
    return _first([place + line for line in _differences(stored, wanted, "")])


def _differences(stored: Any, wanted: Any, place: str) -> Iterator[str]:
    """Fields that are not in `wanted` are not looked at, but for the parts of a sum of money."""
    if isinstance(wanted, Mapping) and isinstance(stored, Mapping):
        for key in {**wanted, **(stored if place.endswith("_eur") else {})}:
            yield from _differences(stored.get(key), wanted.get(key), f"{place}.{key}".lstrip("."))
    elif isinstance(wanted, list | tuple) and isinstance(stored, list | tuple):
        if len(stored) != len(wanted):
            yield f"{place} has {len(stored)} items, where the run gives {len(wanted)}"
        for number, pair in enumerate(zip(stored, wanted, strict=False), 1):
            yield from _differences(*pair, f"{place}.{number}")
    elif isinstance(wanted, int | float) and isinstance(stored, int | float):
        if not agree(stored, wanted):
            yield f"{place} is {stored:,.10g}, where the run gives {wanted:,.10g}"
    elif stored != wanted:
        yield f"{place} is {stored!r:.80}, where the run gives {wanted!r:.80}"


def _first(lines: list[str]) -> tuple[str, ...]:
    more = len(lines) - _SHOWN_PER_FILE
    return (*lines[:_SHOWN_PER_FILE], *([f"and {more:,} more"] if more > 0 else []))
