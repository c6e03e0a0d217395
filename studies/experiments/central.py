"""What privacy costs: each kind of offer, between no coordination and the joint optimum."""

from collections.abc import Mapping
from functools import partial

from ...audit.outcomes import STATES_FILE, UNCOORDINATED_FILE
from ...audit.states import States
from ...operators.joint import Operation, System, at_dispatches, joint_optimum
from ...operators.planning.workers import Workers
from ...operators.tso.buying.flows import baseline_flows
from ...operators.tso.market import clear_market
from ...reports.page.study import Axis, Chart
from ...reports.record import operator_folder
from ...schemas.errors import GridpactError
from ...schemas.market import DispatchFlows
from ..backtest.options import KINDS
from ..results import CENT_EUR, Outcome, Results, Row, axis_labels, table
from ..variants.disclosure import grid_bytes, sent_bytes
from ..variants.runs import Run
from ..variants.study_setup import StudySetup

NONE, JOINT = "none", "joint"
_METHOD = (
    "Each total is the DSOs' own dispatch cost, plus the TSO's cheapest secure day at the flows "
    "that they really deliver in each scenario. Payments between them cancel out."
)


def conduct(setup: StudySetup) -> Results:
    tso, dsos = setup.all_cases()
    runs = {kind: _run(setup, kind) for kind in KINDS}
    finished = [run for run in runs.values() if isinstance(run, Run)]
    rows: dict[str, Row] = {}
    operations: dict[str, Operation | Outcome] = {}
    if finished:
        record = finished[0].record
        market_mw = clear_market(tso, baseline_flows(tso, record.offers, record.stages).mw)
        setup.notice("Solving the day with no coordination, jointly, and at the delivered flows")
        with setup.workers(tso) as workers:
            operations = _operate(System(tso, dsos, market_mw), runs, workers)
    disclosed = {NONE: 0, JOINT: sum(grid_bytes(case) for case in dsos)}
    disclosed |= {
        kind: sent_bytes(run.record) for kind, run in runs.items() if isinstance(run, Run)
    }
    for name, operation in (operations or runs).items():
        rows[name] = {"coordination": name, "disclosed_bytes": disclosed.get(name)}
        if isinstance(operation, Operation):
            outcome = Outcome.of_violations(operation.violations)
            rows[name] |= outcome.cells | (_costs(operation, operations) if outcome.is_ok else {})
        elif isinstance(operation, Outcome):
            rows[name] |= operation.cells
    figures = "total_eur tso_eur dso_eur saving_eur share_of_joint_saving disclosed_bytes"
    costs = table(list(rows.values()), "coordination", figures)
    savings = (
        costs[["saving_eur"]]
        .set_axis(axis_labels(costs, "coordination"))
        .set_axis(["Saving"], axis=1)
    )
    chart = Chart(
        "Saving over no coordination",
        savings,
        Axis("Coordination", ""),
        Axis("Expected saving", "EUR"),
        "bars",
    )
    return Results(tables={"costs": costs}, charts=[chart], notes=[*_answer(rows), _METHOD])


def _run(setup: StudySetup, kind: str) -> Run | Outcome:
    # A run from before step 6 has no day without coordination, and is made again.
    is_whole = setup.finished is None or setup.finished.record.confirmation is not None
    if is_whole and all(case.offer_kind == kind for case in setup.dso_cases()):
        return setup.whole_run(kind)
    return setup.whole_run(kind, f"dsos.offer.kind={kind}")


def _operate(
    system: System, runs: dict[str, Run | Outcome], workers: Workers
) -> dict[str, Operation | Outcome]:
    found: dict[str, Operation | Outcome] = {}

    def attempt(name: str, operate: partial[Operation]) -> None:
        try:
            found[name] = operate(workers=workers)
        except GridpactError as error:
            found[name] = Outcome.of_error(error)

    def at(run: Run, file: str, flows: Mapping[str, DispatchFlows]) -> partial[Operation]:
        feeders = [States.load(operator_folder(run.folder, c.name) / file) for c in system.dsos]
        return partial(at_dispatches, system, feeders, flows)

    first = next(run for run in runs.values() if isinstance(run, Run))
    deliveries = first.record.deliveries.items()
    own = {dso: each.uncoordinated for dso, each in deliveries if each.uncoordinated}
    attempt(NONE, at(first, UNCOORDINATED_FILE, own))
    for kind, run in runs.items():
        if isinstance(run, Outcome):
            found[kind] = run
        else:
            attempt(kind, at(run, STATES_FILE, run.record.deliveries))
    solved = [each for each in found.values() if isinstance(each, Operation)]
    if solved:
        # IPOPT's optimum is local, so it starts from the cheapest of the others.
        near = min(solved, key=lambda each: (each.violations.total > 0, each.total_eur))
        attempt(JOINT, partial(joint_optimum, system, near))
    return found


def _costs(operation: Operation, others: dict[str, Operation | Outcome]) -> Row:
    row: Row = {
        "total_eur": operation.total_eur,
        "tso_eur": operation.tso_eur,
        "dso_eur": operation.dso_eur,
    }
    secure = {
        name: other.total_eur
        for name, other in others.items()
        if isinstance(other, Operation) and not other.violations.total
    }
    if NONE in secure:
        row["saving_eur"] = saving_eur = secure[NONE] - operation.total_eur
        if JOINT in secure and secure[NONE] - secure[JOINT] > CENT_EUR:
            row["share_of_joint_saving"] = saving_eur / (secure[NONE] - secure[JOINT])
    return row


def _answer(rows: dict[str, Row]) -> list[str]:
    names = {"paper": "The paper's offers", "envelope": "Envelopes", "reserve": "Reserves"}
    return [
        f"{names[kind]} capture {rows[kind]['share_of_joint_saving']:.1%} of the joint saving."
        for kind in KINDS
        if "share_of_joint_saving" in rows[kind]
    ]
