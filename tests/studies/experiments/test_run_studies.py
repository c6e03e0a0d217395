"""The studies that need whole runs."""

import json
from pathlib import Path

import pandas as pd
import pytest

BARE_DSO = [str(Path(__file__).parents[3] / "examples" / "bare_dso.py")]
DIES = ["-c", "raise SystemExit(7)"]


def stored(folder, *parts):
    return json.loads(folder.joinpath(*parts).read_text(encoding="utf-8"))


def subfolders(done):
    return sorted(path.name for path in done.folder.iterdir() if path.is_dir())


def town_and(**commands):
    """The override that adds small outside DSOs, each with its arguments to Python."""
    options = "{ load_mw = 0.5, load_mvar = 0.1, generator_mw = 0.1 }"
    outside = (
        f"{{ name = '{name}', bus = 2, replaces_load = false, options = {options}, "
        f"command = {json.dumps(['{python}', *command])} }}"
        for name, command in commands.items()
    )
    return f"dsos=[{{ name = 'town', bus = 3 }}, {', '.join(outside)}]"


def test_flexibility_lowers_the_cost_and_the_parts_add_up(tiny_run, conduct):
    done = conduct("flexibility", tiny_run)
    assert subfolders(done) == []
    costs = done.tables["costs"].set_index(["stage", "part"])
    summary = stored(tiny_run, "summary.json")
    day = costs.loc["all", "total"]
    assert day.with_eur == pytest.approx(summary["costs"]["total_eur"])
    for stage in ("p", "q", "all"):
        parts = costs.loc[stage].drop("total").sum()
        assert parts.tolist() == pytest.approx(costs.loc[stage, "total"].tolist(), abs=0.1)
    assert costs.without_eur["all", "dso_flexibility"] == 0
    # A MWh less behind the full lines moves at least one from 90 to 20 EUR, and costs 5 to shift.
    assert day.saving_eur > 65 * summary["dsos"]["town"]["p_down_mwh"] > 100
    assert f"lowers the TSO's expected cost by {day.saving_eur:,.0f} EUR" in done.text


def test_a_grid_that_needs_flexibility_has_no_cost_without_it(tiny, conduct, tmp_path):
    scarce = ("tso.shed_eur_per_mwh=false", "tso.generators=[{ id = 2, p_max_mw = 16.5 }]")
    # In the calm scenario, the town cannot deliver what the TSO needs.
    scarce += ("horizon.only_scenarios=windy",)
    switched_off = ("tso.compare_without_flexibility=false", "tso.dso_flexibility=false")
    goes_on = ("faults.max_restarts=0", "faults.on_silent_dso=continue")
    others = town_and(mill=BARE_DSO, ruin=DIES)
    done = conduct("flexibility", tiny, *scarce, *switched_off, *goes_on, others)
    day = done.tables["totals"].query("stage == 'all'").set_index("flexibility")
    assert day.outcome.to_dict() == {"without": "violated", "with": "ok"}
    assert "flow at branch" in day.detail["without"]
    assert day.cost_eur.isna().to_dict() == {"without": True, "with": False}
    assert done.tables["costs"].saving_eur.isna().all()
    assert done.exit_code == 0

    # The same run shows that outside DSOs, and one that was left out, are named too.
    assert "went on without ruin" in done.text
    for name, table, label in (("binding", "dispatch", "dso"), ("effort", "problems", "operator")):
        rows = conduct(name, done.folder / "run", out=tmp_path / name).tables[table]
        assert set(rows[label][rows.outcome == "unavailable"]) == {"mill", "ruin"}
        assert set(rows.outcome[rows[label] == "town"]) == {"ok"}


def test_non_binding_costs_no_more_and_strays_further(tiny_run, conduct):
    done = conduct("binding", tiny_run)
    assert subfolders(done) == []
    dispatch = done.tables["dispatch"].set_index("setpoint")
    bound, free = dispatch.loc["binding"], dispatch.loc["non-binding"]
    assert free.dispatch_eur == pytest.approx(0, abs=0.01)
    assert free.deviation_eur == 0
    assert bound.dispatch_eur > 10
    assert bound.eur_per_feeder == pytest.approx((bound.dispatch_eur + bound.deviation_eur) / 10)
    assert free.gap_mwh + free.gap_mvarh > bound.gap_mwh + bound.gap_mvarh + 1

    published = pd.read_csv(tiny_run / "interface.csv")
    flows = done.tables["flows"].query("quantity == 'p'").set_index("setpoint")
    assert flows.agreed["binding"].tolist() == pytest.approx(published.p_set_mw.tolist())
    assert flows.delivered["binding"].tolist() == pytest.approx(published.p_delivered_mw.tolist())
    # Left alone, a DSO goes back to its market baseline, but for losses at the new voltage.
    baseline = published.p_base_mw.tolist()
    assert flows.delivered["non-binding"].tolist() == pytest.approx(baseline, rel=0.01)


def test_effort_lists_every_problem_of_the_papers_table(tiny_run, conduct):
    done = conduct("effort", tiny_run)
    assert subfolders(done) == []
    problems = done.tables["problems"].set_index(["operator", "problem"])
    recorded = stored(tiny_run, "operators", "town", "result.json")["effort"]
    for problem in ("min_p", "max_p", "min_q", "max_q"):
        assert problems.iterations["town", problem] == recorded[problem]["iterations"]
    assert problems.loc["tso"].index.tolist() == ["procure_p", "procure_q"]
    # Each problem is solved for both scenarios.
    assert (problems.solves >= 2).all()
    steps = done.tables["steps"].set_index("step").seconds.to_dict()
    assert steps == pytest.approx(stored(tiny_run, "summary.json")["seconds_per_step"], abs=1e-3)


def test_order_runs_only_the_other_order_and_keeps_it(tiny_run, conduct):
    done = conduct("order", tiny_run)
    assert subfolders(done) == ["qp"]
    assert stored(done.folder, "study.json")["runs"] == [str(tiny_run), str(done.folder / "qp")]
    orders = done.tables["orders"].set_index("order")
    for order, folder in (("pq", tiny_run), ("qp", done.folder / "qp")):
        summary = stored(folder, "summary.json")
        assert summary["stages"] == list(order)
        assert orders.outcome[order] == "ok"
        assert orders.cost_eur[order] == pytest.approx(summary["costs"]["total_eur"])
        assert orders.p_down_mwh[order] == pytest.approx(summary["dsos"]["town"]["p_down_mwh"])
    assert summary["costs"]["without_flexibility_eur"] is None
    flows = done.tables["flows"]
    assert len(flows) == 2 * 2 * 2
    assert flows.setpoint.between(flows.lowest - 1e-6, flows.highest + 1e-6).all()


def test_a_run_that_breaks_down_gives_rows_and_exit_code_1(tiny, conduct):
    done = conduct("effort", tiny, town_and(mill=DIES), "faults.max_restarts=0")
    problems = done.tables["problems"]
    assert problems.outcome.tolist() == ["failed"] * 3
    assert "mill" in problems.detail[0]
    assert problems.iterations.isna().all()
    assert done.exit_code == stored(done.folder, "study.json")["exit_code"] == 1
