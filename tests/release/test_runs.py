"""Runs that release 8c911b8 made open whole, and give what they gave then."""

import json
import re
import shutil
from pathlib import Path

import pandas as pd
import pytest
from support.replays import assert_only_the_q_offer_differs, fingerprint
from support.replays import gridpact as command

import gridpact
from gridpact.scenarios.states import States

pytest.importorskip("casadi")

RUNS = Path(__file__).parents[1] / "data" / "8c911b8"
# Other versions of IPOPT stop at slightly other points.
RTOL, ATOL = 1e-4, 1e-2


@pytest.fixture(params=["paper", "envelope"])
def run(request, tmp_path):
    return shutil.copytree(RUNS / request.param, tmp_path / request.param)


def printed(run, name):
    return (RUNS / "printed" / f"{run.name}_{name}").read_text(encoding="utf-8")


def stored(run, name):
    return json.loads((RUNS / run.name / name).read_text(encoding="utf-8"))


def leaves(data, place=""):
    if not isinstance(data, dict | list):
        return {place: data}
    parts = data.items() if isinstance(data, dict) else enumerate(data)
    return {at: leaf for key, part in parts for at, leaf in leaves(part, f"{place}/{key}").items()}


def assert_holds(today, released, without=(), rtol=1e-9, atol=1e-7):
    """Every released value is still there. Today's data may have more."""
    wanted = {k: v for k, v in leaves(released).items() if not any(word in k for word in without)}
    found = leaves(today)
    assert wanted
    assert {k: found.get(k, "missing") for k in wanted} == {
        k: pytest.approx(v, rel=rtol, abs=atol) if isinstance(v, float) else v
        for k, v in wanted.items()
    }


def words(case):
    cells = case.replace(";", " ").split()
    return [
        float(cell) if re.fullmatch(r"-?[\d.]+(e-?\d+)?(?<=\d)", cell) else cell for cell in cells
    ]


def test_load_run_gives_the_same_tables(run):
    loaded = gridpact.load_run(run)
    assert_holds(loaded.summary.model_dump(mode="json"), stored(run, "summary.json"))
    for name, was in json.loads(printed(run, "tables.json")).items():
        operator, _, table = name.rpartition("/")
        frame = loaded.operators[operator][table] if operator else getattr(loaded, table)
        rows = json.loads(frame[was["columns"]].to_json(orient="values"))
        assert_holds({name: [len(rows), rows]}, {name: [len(was["data"]), was["data"]]})


def test_the_journal_gives_the_setpoints_and_deliveries_of_the_stored_table(run):
    record, table = gridpact.read_record(run), pd.read_csv(run / "interface.csv")
    assert record.finished
    assert record.terms.day.probabilities == pytest.approx([0.75, 0.25])
    calm, windy = record.deliveries["town"].p_mw
    expected = [0.75 * a + 0.25 * b for a, b in zip(calm, windy, strict=True)]
    assert expected == pytest.approx(list(table.p_delivered_mw))
    assert list(record.setpoints["town"].q_mvar) == pytest.approx(list(table.q_set_mvar))


def test_the_stored_states_are_those_of_the_stored_table(run):
    states = States.load(run / "operators" / "town" / "states.npz")
    table = pd.read_csv(run / "operators" / "town" / "stores.csv")
    assert states.energy_mwh.ravel() == pytest.approx(table.energy_mwh.to_numpy(), abs=1e-6)


def test_the_audit_finds_what_it_found(run):
    code, text = command("audit", run, "--json")
    assert code == 0
    assert_holds(json.loads(text), stored(run, "audit.json"), atol=1e-6)


@pytest.mark.parametrize(("operator", "outage"), [("tso", ["--outage", 1]), ("town", [])])
def test_export_writes_the_same_case(run, operator, outage):
    file = run.parent / f"{run.name}_{operator}.m"
    state = ["--scenario", "calm", "--period", 2, *outage]
    assert command("export", run, "--operator", operator, *state, "-o", file)[0] == 0
    assert_holds(words(file.read_text()), words(printed(run, f"{operator}.m")))


def test_the_report_is_written(run):
    assert command("report", run)[0] == 0
    page = (run / "report.html").read_text(encoding="utf-8")
    assert f"{stored(run, 'summary.json')['costs']['total_eur']:,.0f}" in page


def test_messages_lists_and_exports_the_journal(run):
    count = len(json.loads(printed(run, "tables.json"))["messages"]["data"])
    code, text = command("messages", run, "--type", "setpoint")
    assert (code, text.count("setpoints{town}")) == (0, 2)
    assert command("messages", run, "--all", "--export", run.parent / "all.jsonl")[0] == 0
    assert len((run.parent / "all.jsonl").read_text().splitlines()) == count


def test_stress_finds_the_same_shortfall(run):
    report, was = gridpact.stress(run, 2), json.loads(printed(run, "stress.json"))
    # Where nothing falls short, rounding decides which sample is the worst.
    assert_holds(report.model_dump(mode="json"), was, without=["/worst/"], atol=1e-3)


@pytest.mark.parametrize("name", ["tso", "town", "coordinator"])
def test_each_member_replays_but_for_a_paper_q_offer_and_the_folder_is_only_read(run, name):
    before = fingerprint(run)
    options = [] if name == "coordinator" else ["--rtol", RTOL, "--atol", ATOL, "--jobs", 1]
    if (run.name, name) == ("paper", "town"):
        assert_only_the_q_offer_differs(gridpact.replay(run, name, rtol=RTOL, atol=ATOL, jobs=1))
    else:
        code, text = command("replay", run, "--live", name, *options)
        assert code == 0, text
    assert fingerprint(run) == before


def assert_same_plan(summary, folder, whole, columns=slice(None), stages="pq"):
    was = json.loads((whole / "summary.json").read_text(encoding="utf-8"))
    assert summary.audit.passed
    for stage in stages:
        cost_eur = was["costs"]["by_stage_eur"][stage]
        assert summary.costs.by_stage_eur[stage] == pytest.approx(cost_eur, rel=RTOL, abs=ATOL)
    table = pd.read_csv(whole / "interface.csv").loc[:, columns]
    today = pd.read_csv(folder / "interface.csv")[table.columns]
    pd.testing.assert_frame_equal(today, table, rtol=RTOL, atol=ATOL)


def test_resuming_a_finished_run_only_writes_its_results_again(run):
    journal = (run / "journal.msgpack").read_bytes()
    (run / "interface.csv").unlink()
    summary = gridpact.run(run / "inputs", run, resume=True, jobs=1, progress=False)
    assert_same_plan(summary, run, RUNS / run.name)
    assert (run / "journal.msgpack").read_bytes() == journal
    # The paper's DSO misses its setpoint by 2.4 MW, behind a branch that is planned at its limit.
    assert summary.secure == (run.name == "envelope")
    assert "The TSO did not confirm" in summary.unconfirmed[0]


def test_an_interrupted_run_resumes_to_the_plan_of_the_whole_one(run):
    folder = shutil.copytree(RUNS / f"{run.name}_interrupted", run.parent / "resumed")
    assert not gridpact.read_record(folder).finished
    summary = gridpact.run(folder / "inputs", folder, resume=True, jobs=1, progress=False)
    # What was agreed before the stop stands. The later steps are today's.
    assert_same_plan(summary, folder, RUNS / run.name, slice("dso", "p_set_mw"), stages="p")
    today = run.parent / "today"
    gridpact.run(run / "inputs", today, solver="casadi", jobs=1, progress=False)
    # Free corrective actions are not unique. The stored ones give the DSO another range of
    # voltages to bear, so only the agreement is the same, and not the dispatch.
    agreed = ["p_min_mw", "p_max_mw", "p_set_mw", "q_min_mvar", "q_max_mvar", "q_set_mvar"]
    assert_same_plan(summary, folder, today, agreed)
    assert (summary.status, summary.secure, summary.unconfirmed) == ("done", True, ())
    messages = gridpact.load_run(folder).messages
    assert messages.query("type == 'setpoint'").step.tolist() == ["procure_p", "procure_q"]
