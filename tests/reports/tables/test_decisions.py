"""Purchases, redispatch and corrective actions, as files and in `load_run`."""

import shutil
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest
from support.offline_run import run_offline

import gridpact
from gridpact.audit.states import States
from gridpact.launch.results import write_results
from gridpact.reports.audit.run import audit_run
from gridpact.reports.tables.decisions import DECISION_FILES

RELEASED = Path(__file__).parents[2] / "data" / "8c911b8"


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(RELEASED / "paper", tmp_path / "run")


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new, 1))


def test_with_an_outside_tso_there_are_prices_and_no_causes(tmp_path):
    run_offline(tmp_path)
    run = gridpact.load_run(tmp_path)
    north = run.purchases.query("dso == 'north' and quantity == 'p'")
    # 1 MW down for half an hour, halfway to a point that costs 10 EUR.
    figures = north[["power", "energy", "paid_eur", "price_eur"]].to_numpy().tolist()
    assert figures == [[-1, -0.5, 5, 10]] * 3
    assert set(run.purchases.cause) == {"unknown"}
    assert run.purchases.time.isna().all()
    with pytest.raises(gridpact.InputError, match="no states of the TSO"):
        _ = run.redispatch


def test_a_released_run_gets_the_tables_that_a_new_one_stores(folder):
    names = [Path(file).stem for file in DECISION_FILES]
    worked_out = [getattr(gridpact.load_run(folder), name) for name in names]
    assert not (folder / "purchases.csv").exists()
    write_results(folder, "casadi", with_audit=False)
    assert all((folder / file).exists() for file in DECISION_FILES)
    for name, table in zip(names, worked_out, strict=True):
        pd.testing.assert_frame_equal(getattr(gridpact.load_run(folder), name), table)


def test_a_store_charges_at_night_for_the_overload_by_day():
    bought = gridpact.load_run(RELEASED / "envelope").purchases.query("quantity == 'p'")
    assert bought[["time", "cause"]].to_numpy().tolist() == [["00:00", "shift"], ["12:00", "flow"]]
    by_day = bought.iloc[1]
    assert (by_day.element, by_day.outage, by_day.limit) == ("branch 2", "1", 70)
    # With branch 1 out, branch 2 carries all of generator 1's part of the change.
    assert 70 < by_day.value < 70 - by_day.power


def test_redispatch_and_payments_add_up_to_the_released_costs(folder):
    run = gridpact.load_run(folder)
    moves, parts = run.redispatch.merge(run.scenarios), run.summary.costs.by_part_eur
    assert moves.cost_eur @ moves.probability == pytest.approx(parts["redispatch"], abs=0.01)
    assert run.purchases.paid_eur.sum() == pytest.approx(parts["dso_flexibility"], abs=0.01)
    assert moves.p_mw.tolist() == pytest.approx(run.operators["tso"]["generators"].p_mw, abs=1e-5)


def test_corrective_actions_are_changes_from_the_normal_state(folder):
    path = folder / "operators" / "tso" / "states.npz"
    states = States.load(path)
    row = (states.scenario == 1) & (states.period == 1) & (states.outage == 2)
    changed = {name: 0 * getattr(states, name) + 1 for name in ("generator_mw", "shed_mw")}
    changed |= {name: 0 * getattr(states, name) for name in ("charge_mw", "discharge_mw")}
    changed["generator_mw"][row] += [-5, 2]
    changed["shed_mw"][row] += [0, 2.5, 0]
    changed["discharge_mw"][row] = 0.5
    replace(states, **changed).save(path)
    table = gridpact.load_run(folder).corrective_actions
    assert len(table) == 2 * 2 * 2
    assert not table.iloc[:-1, 4:].to_numpy().any()
    assert table.iloc[-1].to_dict() == {
        **{"outage": "3", "scenario": "windy", "period": 2, "time": "12:00"},
        **{"generators_up_mw": 2, "generators_down_mw": 5, "curtailment_mw": 0},
        **{"storage_mw": 0.5, "flexible_load_mw": 0, "shed_mw": 2.5},
        **{"generator 1": -5, "generator 2": 2, "store pumped": 0.5, "shedding at bus 2": 2.5},
    }


def test_the_clock_counts_from_the_start_of_the_day_and_passes_midnight(folder):
    scenario = folder / "inputs" / "scenario.toml"
    edit(scenario, "periods = 2", "periods = 3\nfirst_period = 2\nstart_hour = 6.5")
    edit(scenario, "[0.55,", "[1.0, 0.55,")
    edit(scenario, "[[0.3, 0.2], [0.7, 0.6]]", "[[0, 0.3, 0.2], [0, 0.7, 0.6]]")
    (folder / "operators" / "town" / "states.npz").unlink()
    assert gridpact.load_run(folder).redispatch.time.unique().tolist() == ["18:30", "06:30"]


def test_names_stay_text(folder):
    with (folder / "inputs" / "tso.m").open("a", encoding="utf-8") as grid:
        grid.write("mpc.gen_name = {'=1+1'; '007'};\n")
    write_results(folder, "casadi", with_audit=False)
    assert ",'=1+1," in (folder / "redispatch.csv").read_text()
    assert gridpact.load_run(folder).redispatch["name"].unique().tolist() == ["=1+1", "007"]


@pytest.mark.parametrize("file", DECISION_FILES)
def test_the_audit_finds_an_altered_figure(folder, file):
    write_results(folder, "casadi", with_audit=True)
    assert audit_run(folder).passed
    table = pd.read_csv(folder / file, dtype=str)
    table.iloc[0, 6] = "1234.5"
    table.to_csv(folder / file, index=False)
    assert list(audit_run(folder).table_faults) == [file]
