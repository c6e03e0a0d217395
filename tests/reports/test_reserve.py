"""The tables, summary and words of a reserve plan and its operated day, worked by hand."""

import json
import shutil
from functools import partial

import pandas as pd
import pytest
from support.pypower_flow import pypower_flow
from support.small_study import gridpact as command

import gridpact
from gridpact.reports.audit.run import audit_run
from gridpact.reports.summary_text import answer_text

near = partial(pytest.approx, abs=0.03)


def of_town(table):
    return table[table.dso == "town"]


def test_a_plan_lists_each_scenarios_order_within_the_band(reserve_plan):
    table = gridpact.load_run(reserve_plan).activations
    assert set(table.dso) == {"town"}
    assert table.scenario.tolist() == ["early"] * 3 + ["late"] * 3
    assert table.activated.tolist() == near([6, -5, 0, 0, 6, -5])
    assert table.reserved_up.tolist() == near([6, 6, 0] * 2)
    assert table.reserved_down.tolist() == near([0, 5, 5] * 2)
    assert not table.beyond.any()


def test_opposite_orders_do_not_cancel(reserve_plan):
    """In period 2, 5 MW down at 10 EUR are three times as likely as 6 MW up at 40 EUR."""
    run = gridpact.load_run(reserve_plan)
    town, second = run.summary.dsos["town"], of_town(run.purchases).iloc[1]
    assert (town.p_down_mwh, town.p_up_mwh) == near((5, 6))
    assert (second.power, second.price_eur) == near((-2.25, 17.5 / 5.25))


def test_a_cause_is_found_by_taking_back_each_scenarios_own_order(reserve_plan):
    bought = of_town(gridpact.load_run(reserve_plan).purchases)
    assert bought.cause.tolist() == ["flow", "flow", "shift"]
    assert bought.scenario.tolist()[:2] == ["early", "late"]
    assert bought.value.tolist()[:2] == near([56, 56])


def test_a_plan_calls_its_saving_a_bound_and_its_orders_no_spread(reserve_plan):
    summary = gridpact.Summary.load(reserve_plan)
    text = answer_text(summary)
    assert summary.operation is None and summary.dsos["town"].spread_mw > 1
    assert "upper bound" in text and "spread" not in text and "beyond" not in text
    assert "Reservation fees of 66 EUR come on top." in text


def test_an_activation_beyond_the_band_is_reported_and_settled(operated_day):
    run = gridpact.load_run(operated_day)
    gust, *later = run.activations.activated
    assert (gust, sum(later)) == near((12, -5))
    assert run.activations.beyond.tolist() == near([6, 0, 0])
    band = run.summary.dsos["town"].reserved["p"]
    assert (band.down, band.up, band.periods_beyond, band.most_beyond) == near((5, 6, 1, 6))
    fee_eur, activation_eur = 3 * (6 + 11 + 5), 2 * 10 + 7 * 30
    assert run.summary.settlement.reserve_fee_eur == near(fee_eur, abs=0.3)
    assert run.summary.dsos["town"].net_eur == near(fee_eur + activation_eur, abs=1)
    assert "Activation went beyond the reservation of town." in answer_text(run.summary)


def test_a_day_names_what_stood_in(operated_day):
    summary = gridpact.Summary.load(operated_day)
    operation, text = summary.operation, answer_text(summary)
    assert (operation.held, operation.absent) == (("toy",), ("toy",))
    assert operation.unmeasured == ("demand",)
    assert text.count("stands in: toy.") == 1 and "stands in: demand." in text
    assert "Held to the day-ahead offer and order: toy." in text
    assert "expected cost" not in text and "bound" not in text


def test_the_times_of_a_step_add_up_over_the_periods(operated_day):
    run = gridpact.load_run(operated_day)
    seconds, sent = run.summary.seconds_per_step, run.messages
    assert list(seconds) == ["join", "offer_p", "procure_p", "dispatch", "confirm"]
    closed = sent[sent.type == "closed"].drop_duplicates("step").set_index("step").time_s
    offers = closed.diff()[["offer_p@1", "offer_p@2", "offer_p@3"]]
    assert seconds["offer_p"] == pytest.approx(offers.sum(), abs=0.002)


def test_a_day_is_reported_and_exported_by_the_commands(operated_day, tmp_path):
    assert command("report", operated_day, "-o", tmp_path / "day.html").returncode == 0
    state = ("--scenario", "actual", "--period", 1, "-o", tmp_path / "state.m")
    for whose in (["--joined"], ["--operator", "tso"]):
        done = command("export", operated_day, *whose, *state)
        assert done.returncode == 0, done.stderr
        line_mw = pypower_flow((tmp_path / "state.m").read_text())["branch"][0, 13]
        assert line_mw == near(-50)


@pytest.mark.parametrize("run", ["reserve_plan", "operated_day"])
@pytest.mark.parametrize(
    ("file", "column"),
    [
        ("activations.csv", "activated"),
        ("activations.csv", "beyond"),
        ("settlement.csv", "reserve_fee_eur"),
    ],
)
def test_an_altered_table_fails_the_audit(request, tmp_path, run, file, column):
    folder = shutil.copytree(request.getfixturevalue(run), tmp_path / "run")
    table = pd.read_csv(folder / file)
    table.loc[0, column] += 0.5
    table.to_csv(folder / file, index=False)
    report = audit_run(folder)
    (fault,) = report.table_faults[file]
    assert not report.passed and fault.startswith(f"{column} is")


@pytest.mark.parametrize(
    ("place", "value"),
    [
        ("settlement.reserve_fee_eur", 0),
        ("dsos.town.reserve_fee_eur", 0),
        ("dsos.town.reserved.p.periods_beyond", 0),
        ("operation.absent", []),
    ],
)
def test_an_altered_summary_fails_the_audit(operated_day, tmp_path, place, value):
    path = shutil.copytree(operated_day, tmp_path / "run") / "summary.json"
    stored = figures = json.loads(path.read_text())
    *parents, last = place.split(".")
    for key in parents:
        figures = figures[key]
    figures[last] = value
    path.write_text(json.dumps(stored))
    (fault,) = audit_run(path.parent).figure_faults["summary.json"]
    assert fault.startswith(place)
