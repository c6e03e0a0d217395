"""A whole run with outages of generators and of a group, from its table to its report."""

import shutil
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pypower.api import ppoption, runpf
from support.browser import chromium, opened, rows, undrawn
from support.pypower_flow import pypower_case
from support.small_study import SmallStudy

import gridpact
from gridpact.audit.states import States
from gridpact.launch.results import write_results
from gridpact.reports.audit.report import joined_line
from gridpact.reports.audit.run import audit_run
from gridpact.reports.export import StateChoice, export_state
from gridpact.reports.tables import redispatch, run_tables
from gridpact.schemas.errors import InputError

GROUP = "=1+1 <b>Süd</b></script> %{x}"
# By name: the rows of the branches and of the generators that are lost. Generator 1 is the slack.
LOST = {"2": ([2], []), "generator 1": ([], [1]), "generator 2": ([], [2]), GROUP: ([5], [3])}
TABLE = f"contingency,kind,id\n,line,2\n,unit,1\n,unit,2\n{GROUP},line,5\n{GROUP},unit,3\n"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    study = SmallStudy.at(tmp_path_factory.mktemp("generators") / "scenario")
    overrides = [
        *("horizon.first_period=2", "horizon.last_period=2", "horizon.only_scenarios=calm"),
        f"tso.outages={study.write('outages.csv', TABLE)}",
        "offer.kind=reserve",
        "tso.generation.corrective_mw=50.0",
    ]
    out = study.folder.with_name("run")
    gridpact.run(study.folder, out, solver="casadi", overrides=overrides, jobs=1, progress=False)
    return out


def test_the_verdict_counts_each_kind_of_outage(folder):
    joined = gridpact.load_run(folder).summary.joined
    assert joined.secure
    assert "(4 outages studied: 1 of 9 branches, 2 generators, 1 group)" in joined_line(joined)
    assert audit_run(folder).passed


@pytest.mark.parametrize("operator", ["tso", None])
@pytest.mark.parametrize(("row", "outage"), list(enumerate(LOST, 1)))
def test_pypower_solves_an_export_to_the_stored_state(folder, tmp_path, operator, row, outage):
    export_state(folder, StateChoice(operator, "1", 1, outage), tmp_path / "state.m")
    case = pypower_case((tmp_path / "state.m").read_text(encoding="utf-8"))
    out = (case["branch"][:9, 10] == 0, case["gen"][:, 7] == 0)
    assert tuple((np.flatnonzero(each) + 1).tolist() for each in out) == LOST[outage]
    (reference,) = case["bus"][case["bus"][:, 1] == 3, 0]
    assert reference == (2 if outage == "generator 1" else 1)
    case["bus"][:, 7], case["bus"][case["bus"][:, 1] != 3, 8], case["gen"][:, 2] = 1.0, 0.0, 0.0
    solved, converged = runpf(case, ppoption(VERBOSE=0, OUT_ALL=0))
    assert converged
    stored = States.load(folder / "operators" / "tso" / "states.npz").take(row)
    # The TSO plans with a linear model of how the feeder's flow follows its voltage.
    scale = 1 if operator else 100
    assert_allclose(solved["bus"][:9, 7], stored.vm_pu, atol=1e-5 * scale)
    assert_allclose(solved["bus"][:9, 8], stored.va_deg, atol=1e-3 * scale)
    output = np.column_stack([stored.generator_mw, stored.generator_mvar])
    assert_allclose(solved["gen"][:, 1:3], output, atol=2e-3 * scale)


def test_an_outage_that_was_not_studied_is_refused_with_those_that_were(folder, tmp_path):
    with pytest.raises(InputError, match=r"outage 'generator 3'.*one of: generator 1, generator 2"):
        export_state(folder, StateChoice("tso", "1", 1, "generator 3"), tmp_path / "state.m")


def test_a_lost_generator_that_runs_on_fails_the_audit_and_the_verdict(folder, tmp_path):
    path = shutil.copytree(folder, tmp_path / "run") / "operators" / "tso" / "states.npz"
    states = States.load(path)
    replace(states.take(np.array([0, 1, 2, 0, 4])), outage=states.outage).save(path)
    found = audit_run(tmp_path / "run")
    assert not found.passed and found.joined.insecure_states == 1
    assert {each.outage for each in found.joined.violations.worst} == {"generator 2"}


def test_a_lost_generator_s_fall_is_no_corrective_action(folder):
    run = gridpact.load_run(folder)
    actions = run.corrective_actions.set_index("outage")
    assert actions.index.tolist() == list(LOST)
    assert f"\n'{GROUP}," in (folder / "corrective_actions.csv").read_text(encoding="utf-8")
    own, lost_mw = actions.loc["generator 2"], run.redispatch.p_mw[1]
    assert lost_mw > 50 and own["generator 2"] == own.generators_down_mw == 0
    assert own.generators_up_mw == pytest.approx(lost_mw, rel=0.05)


def test_the_page_names_each_outage_as_text(folder):
    with chromium() as browser, opened(browser, folder / "report.html") as page:
        assert undrawn(page) == []
        assert {row[0] for row in rows(page, "corrective")} == {"branch 2", *list(LOST)[1:]}
        options = page.locator("select[data-choice=outage] option").all_text_contents()
        assert options[-3:] == list(LOST)[1:]
        ticks = page.locator(".plot[data-kind=map] .ytick").all_text_contents()
        assert ticks[-1].startswith("=1+1 <b>S")


def test_the_extremes_are_those_of_the_full_tables(folder):
    run = gridpact.load_run(folder)
    keys = ["when", "scenario", "period", "outage"]
    for table, column, worst, element, ours in (
        (run.loadings, "loading_percent", "idxmax", "branch", ["branch", "loading_percent"]),
        (run.voltages, "vm_pu", "idxmin", "bus", ["lowest_bus", "lowest_pu"]),
        (run.voltages, "vm_pu", "idxmax", "bus", ["highest_bus", "highest_pu"]),
    ):
        at = table.groupby(keys, sort=False, dropna=False)[column].agg(worst)
        assert (
            table.loc[at, [element, column]].values.tolist() == run.extremes[ours].values.tolist()
        )
    assert run.extremes.outage.dropna().tolist() == [*LOST, *LOST]


def test_a_large_run_gives_its_elements_by_outage(folder, tmp_path, monkeypatch):
    whole = gridpact.load_run(folder)
    actions, voltages = whole.corrective_actions, whole.voltages
    monkeypatch.setattr(redispatch, "MAX_ELEMENT_CELLS", 5)
    monkeypatch.setattr(run_tables, "MAX_ELEMENT_ROWS", 50)
    assert audit_run(folder).passed
    large = shutil.copytree(folder, tmp_path / "run")
    write_results(large, "casadi", with_audit=False)
    run = gridpact.load_run(large)
    assert run.corrective_actions.equals(actions.iloc[:, :10])
    with pytest.raises(InputError, match=r"90 rows.*of_outages"):
        assert run.voltages
    chosen = run.of_outages(None, GROUP)
    wanted = voltages[voltages.outage.isna() | (voltages.outage == GROUP)]
    assert chosen.voltages.vm_pu.tolist() == wanted.vm_pu.tolist()
    moves = ["generator 1", "generator 2"]
    assert chosen.corrective_actions[moves].values.tolist() == actions[moves].values[-1:].tolist()


def test_an_operated_day_is_secure_against_the_same_outages(folder, tmp_path):
    (tmp_path / "actual.csv").write_text("period,wind\n1,0.9\n2,0.9\n3,0.9\n4,0.9\n")
    gridpact.operate(folder, tmp_path / "actual.csv", tmp_path / "day", jobs=1, progress=False)
    run = gridpact.load_run(tmp_path / "day")
    assert run.summary.joined.secure and run.summary.audit.passed
    assert run.corrective_actions.outage.tolist() == list(LOST)
