"""The studies that solve only a DSO's problems."""

import itertools
import json

import numpy as np
import pandas as pd
import pytest

# As the paper lists them in section 6.2.5.
PAPER = {
    "C1": "APC",
    "C2": "APC+OLTC",
    "C3": "APC+ADPF",
    "C4": "APC+OLTC+ADPF",
    "C5": "APC+ESS",
    "C6": "APC+FL",
    "C7": "APC+ESS+FL",
    "C8": "APC+OLTC+ESS+FL",
}


def plain(tiny):
    return f"town.file='{tiny / 'plain.toml'}'"


def test_more_controls_never_shrink_the_range_over_the_day(tiny, conduct):
    # The scenario's own switches do not take a control away from an option.
    done = conduct("options", tiny, "town.controls.tap_changers=false")
    options = done.tables["options"].set_index("option")
    assert options["controls"].to_dict() == PAPER
    for few, more in itertools.permutations(PAPER, 2):
        if set(PAPER[few].split("+")) < set(PAPER[more].split("+")):
            assert options.lowest_mwh[more] <= options.lowest_mwh[few] + 1e-3, (few, more)
            assert options.highest_mwh[more] >= options.highest_mwh[few] - 1e-3, (few, more)
    # Storage is not among these: it ends the day where it began, so it need not move a day's total.
    for without, with_ in (("C1", "C2"), ("C1", "C3"), ("C1", "C6"), ("C7", "C8")):
        assert options.width_mwh[with_] > options.width_mwh[without] + 0.1
    assert json.loads((done.folder / "study.json").read_text())["runs"] == []


def test_a_lossless_feeder_ranges_from_load_less_plants_to_load(tiny, conduct, capsys):
    done = conduct("options", tiny, plain(tiny))
    # Ten feeders, each with 3 then 5 MW of load and 2 MW of plants, for two hours a period.
    ranges, options = done.tables["ranges"], done.tables["options"]
    assert ranges.min_mw.tolist() == pytest.approx([10, 30] * 8, abs=1e-3)
    assert ranges.max_mw.tolist() == pytest.approx([30, 50] * 8, abs=1e-3)
    assert options.width_mwh.tolist() == pytest.approx([80] * 8, abs=1e-2)
    assert options.most_up_mw.tolist() == pytest.approx([20] * 8, abs=1e-3)
    assert "It has no stores, so ESS changes nothing." in done.text
    assert capsys.readouterr().err.count("range with") == 2


def test_an_option_that_cannot_hold_the_voltage_is_a_row_that_says_so(tiny, conduct):
    done = conduct("options", tiny, "town.voltage.min_pu=0.99")
    options = pd.read_csv(done.folder / "options.csv")
    has_tap = options.controls.str.contains("OLTC")
    assert options.outcome.tolist() == np.where(has_tap, "ok", "violated").tolist()
    assert options.width_mwh.notna().tolist() == has_tap.tolist()
    assert options.detail[~has_tap].str.contains("voltage at bus 2").all()
    assert "C1 APC: town cannot keep its own grid" in done.text
    assert "C1: violated" in (done.folder / "study.html").read_text(encoding="utf-8")
    assert done.exit_code == 0


def test_the_v_misses_the_kink_between_a_cheap_plant_and_a_dear_one(tiny, conduct):
    done = conduct("cost-points", tiny, plain(tiny), "order=p")
    # In each period, 10 MW at 10 EUR/MWh and then 10 MW at 50, for two hours.
    curves = done.tables["curves"]
    first = curves[(curves.period == 1) & (curves.points == 10)]
    assert first.flow.round(2).unique().tolist() == np.linspace(10, 30, 9).tolist()
    exact = np.interp(first.flow, [10, 20, 30], [0, 200, 1200])
    assert first.cost_eur.tolist() == pytest.approx(exact, abs=0.1)
    columns = ["points", "mean_eur", "error_percent", "most_above_eur", "most_below_eur"]
    accuracy = done.tables["accuracy"]
    assert accuracy[columns].to_numpy(float) == pytest.approx(
        np.array([[3, 1200, 50, 400, 0], [10, 800, 0, 0, 0]]), abs=0.1
    )
    assert accuracy.solves[1] > accuracy.solves[0]


def test_a_finished_run_gives_the_setpoint_at_which_q_is_priced(tiny_run, conduct):
    done = conduct("cost-points", tiny_run)
    published = pd.read_csv(tiny_run / "interface.csv")
    for quantity, unit in (("p", "mw"), ("q", "mvar")):
        for points in (3, 10):
            own = done.tables["curves"].query("quantity == @quantity and points == @points")
            ends = own.groupby("period").flow.agg(["min", "max"]).to_numpy()
            expected = published[[f"{quantity}_min_{unit}", f"{quantity}_max_{unit}"]].to_numpy()
            assert ends == pytest.approx(expected, abs=1e-4), (quantity, points)
    assert "Q is priced with P at the run's setpoint." in done.text


def test_the_scenario_may_ask_for_another_number_of_points(tiny, conduct):
    done = conduct("cost-points", tiny, plain(tiny), "order=p", "town.cost_points=4")
    assert done.tables["accuracy"].points.tolist() == [3, 4]
    assert done.tables["accuracy"].mean_eur.tolist() == pytest.approx([1200, 800], abs=0.1)


def test_a_dso_that_can_never_meet_its_limits_gives_rows_and_exit_code_3(tiny, conduct):
    done = conduct("cost-points", tiny, "town.voltage.min_pu=1.09")
    accuracy = done.tables["accuracy"]
    assert accuracy.outcome.tolist() == ["violated"] * 4
    assert accuracy.mean_eur.isna().all()
    assert done.exit_code == 3
