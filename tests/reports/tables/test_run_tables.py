import csv
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support.offline_run import run_offline

import gridpact
from gridpact.launch.results import write_summary

NAMES = ["=1+1", "'=1+1", "NA", "007", '@Süd, "Ost"', "-3", "'quoted"]


def test_tables_of_a_run_worked_by_hand(tmp_path):
    run_offline(tmp_path)
    run = gridpact.load_run(str(tmp_path))
    assert run.summary.costs.total_eur == 231.5
    assert run.scenarios.to_numpy().tolist() == [["s1", 0.75], ["s2", 0.25]]
    assert run.interface.set_index(["dso", "period"]).p_set_mw["south", 3] == 21
    delivered = run.deliveries.set_index(["dso", "scenario", "period"])
    assert delivered.loc["south", "s2", 3].tolist() == [21.1, 10.5, 1.0]
    points = run.cost_points.query("dso == 'north' and quantity == 'p' and period == 2")
    assert points[["flow", "cost_eur"]].to_numpy().tolist() == [[9, 10], [11, 0], [12, 10]]
    assert run.violations[["when", "element", "outage"]].to_numpy().tolist() == [
        ["before", "branch 7", "3"]
    ]
    assert run.messages.query("type == 'delivery'").sender.tolist() == ["north", "south"]
    assert run.operators == {"tso": {}, "north": {}, "south": {}}
    assert run.margins.empty
    with pytest.raises(gridpact.InputError, match="no states of the TSO"):
        _ = run.voltages


def test_names_are_text_to_a_spreadsheet_and_come_back_as_typed(tmp_path):
    run_offline(tmp_path, dsos=NAMES)
    run = gridpact.load_run(tmp_path)
    for name in ("interface", "settlement"):
        assert getattr(run, name).dso.unique().tolist() == NAMES
        with (tmp_path / f"{name}.csv").open(encoding="utf-8", newline="") as file:
            assert not [row for row in csv.reader(file) if row[0][0] in "=+-@"]


def test_states_of_demo_agree_with_the_operators_tables_and_findings(demo_run):
    run = gridpact.load_run(demo_run)
    tso = run.operators["tso"]
    assert tso["plants"].name.str.startswith("wind").all()
    for table, own, column in (
        (run.voltages, tso["buses"], "vm_pu"),
        (run.loadings, tso["branches"], "loading_percent"),
    ):
        keys = ["scenario", "period", own.columns[2]]
        both = table[(table.when == "after") & table.outage.isna()].merge(own, on=keys)
        assert len(both) == len(own)
        np.testing.assert_allclose(both[f"{column}_x"], both[f"{column}_y"], atol=1e-5)

    worst = run.violations.query("when == 'before' and kind == 'flow'").iloc[0]
    state = run.loadings.query(
        "when == 'before' and scenario == @worst.scenario and period == @worst.period"
    )
    state = state[state.outage.fillna("") == (worst.outage or "")].set_index("branch")
    loading = state.loading_percent[worst.element.split()[1]]
    assert loading == pytest.approx(100 * worst.value / worst.limit)
    assert set(run.margins.operator) == set(run.operators)


def test_a_folder_with_no_results_is_refused(tmp_path):
    with pytest.raises(gridpact.InputError, match=r"has no summary\.json"):
        gridpact.load_run(tmp_path)
    write_summary(tmp_path, gridpact.Summary(name="x", status="failed", exit_code=1, error="boom"))
    with pytest.raises(gridpact.InputError, match=r"did not finish \(boom\)"):
        gridpact.load_run(tmp_path)


@pytest.mark.parametrize(
    "saved_again",
    [
        lambda text: text.replace(",", ";").replace(".", ",").encode(),
        lambda text: text.replace("9.025", '"9,025"').encode(),
        lambda text: text.encode("utf-16"),
        lambda text: b"",
    ],
)
def test_a_table_that_was_saved_in_another_form_is_not_misread(tmp_path, saved_again):
    run_offline(tmp_path)
    path = tmp_path / "interface.csv"
    path.write_bytes(saved_again(path.read_text()))
    with pytest.raises(gridpact.InputError, match=r"interface\.csv"):
        _ = gridpact.load_run(tmp_path).interface


def test_the_manual_names_every_file_field_and_column(demo_run):
    manual = (Path(__file__).parents[3] / "docs" / "results.md").read_text(encoding="utf-8")
    run = gridpact.load_run(demo_run)
    attributes = repr(run).removesuffix(">").split(": ")[1].split(", ")
    tables = [each for name in attributes if isinstance(each := getattr(run, name), pd.DataFrame)]
    tables += run.operators["north"].values()
    summary = run.summary.model_dump()
    names = {
        *attributes,
        *(path.name for path in demo_run.glob("[!.]*")),
        *(path.name for path in (demo_run / "operators" / "north").glob("[!.]*")),
        *(column for table in tables for column in table if " " not in column),
        *summary,
        *(field for part in ("costs", "settlement", "audit") for field in summary[part]),
        *summary["dsos"]["north"],
    }
    assert [name for name in sorted(names) if not re.search(rf"`{name}\b", manual)] == []
