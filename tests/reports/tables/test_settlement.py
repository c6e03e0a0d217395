import json
import random

import numpy as np
import pytest
from scipy.optimize import linprog
from support.offline_run import DAY, ShiftingDso, ShiftingTso, run_offline
from support.toy_operators import ToyDso

import gridpact
from gridpact.launch.results import write_results
from gridpact.reports.record import read_record
from gridpact.reports.summary_text import answer_text
from gridpact.reports.tables.pricing import hull_at
from gridpact.reports.tables.settlement import settle
from gridpact.scenarios.case import DsoCase, Horizon

# By hand from support.toy_operators, for half-hour periods. 1 MW down at 10 EUR/MWh is 5 EUR, and
# 0.5 MVAr up at 1 EUR/MVArh is 0.25 EUR. Scenario s2 (probability 0.25) is 0.1 MW off in each of 3
# periods, and is charged 1 EUR in all.
ROW = "-0.5,-0.4875,5.0,5.0,0.08333333,0.25,0.25,0.25,0.25,0.0,0.0,5.16666667"
HEADER = (
    "dso,period,p_ordered_mwh,p_delivered_mwh,p_paid_eur,p_received_eur,p_deviation_eur,"
    "q_ordered_mvarh,q_delivered_mvarh,q_paid_eur,q_received_eur,q_deviation_eur,"
    "v_deviation_eur,net_eur"
)


class OffTarget(ToyDso):
    """In s2 alone: 2 MW off in period 1, 1 MVAr off in period 2, and 0.1 p.u. off in period 3."""

    reported_eur = (0.0, 501.0)

    def dispatch(self, agreed):
        return gridpact.Delivery(
            p_mw=[agreed.p_mw, np.add(agreed.p_mw, [2, 0, 0]).tolist()],
            q_mvar=[agreed.q_mvar, np.add(agreed.q_mvar, [0, -1, 0]).tolist()],
            v_pu=[agreed.v_pu, np.add(agreed.v_pu, [0, 0, 0.1]).tolist()],
            dispatch_cost_eur=[0, 0],
            deviation_cost_eur=self.reported_eur,
        )


def deviations(account):
    return np.array([account.columns[f"{each}_deviation_eur"] for each in "pqv"])


def change_payments(folder, change):
    path = folder / "operators" / "tso" / "result.json"
    result = json.loads(path.read_text())
    change(result["stages"][0]["payments_eur"])
    path.write_text(json.dumps(result))
    return write_results(folder, None, with_audit=False)


@pytest.mark.parametrize("order", ["pq", "qp", "auto"])
def test_a_case_worked_by_hand(tmp_path, order):
    summary = run_offline(tmp_path, order=order)
    rows = [f"{dso},{period},{ROW}" for dso in ("north", "south") for period in (1, 2, 3)]
    assert (tmp_path / "settlement.csv").read_text().splitlines() == [HEADER, *rows]
    assert summary.settlement.model_dump() == {
        "reserve_fee_eur": 0,
        "payments_eur": 31.5,
        "receipts_eur": 31.5,
        "deviation_eur": pytest.approx(0.5),
        "net_eur": pytest.approx(31.0),
        "mismatch_count": 0,
        "mismatches": (),
    }


@pytest.mark.parametrize(
    ("order", "stages", "p_eur", "q_eur"),
    [("p", "", 15, 0), ("q", "", 0, 0.75), ("auto", "q", 0, 0.75), ("auto", "", 0, 0)],
)
def test_only_a_traded_power_is_paid(tmp_path, order, stages, p_eur, q_eur):
    summary = run_offline(tmp_path, order=order, tso={"stages": stages})
    north = summary.dsos["north"]
    assert (north.p_paid_eur, north.q_paid_eur) == (p_eur, q_eur)
    assert summary.settlement.payments_eur is None
    assert gridpact.load_run(tmp_path).settlement.p_paid_eur.isna().all()


def test_the_tsos_payments_equal_the_receipts_on_demo(demo_run):
    run = gridpact.load_run(demo_run)
    table, summary = run.settlement, run.summary
    assert summary.settlement.mismatches == ()
    for power in "pq":
        assert table[f"{power}_paid_eur"].sum() > 100
        paid, received = table[f"{power}_paid_eur"], table[f"{power}_received_eur"]
        np.testing.assert_allclose(paid, received, atol=0.005)
    booked = summary.costs.by_part_eur["dso_flexibility"]
    assert summary.settlement.receipts_eur == pytest.approx(booked, abs=0.01)
    charged = table.filter(like="deviation").sum(axis=1).groupby(table.dso).sum()
    reported = {name: dso.deviation_cost_eur for name, dso in summary.dsos.items()}
    assert charged.to_dict() == pytest.approx(reported, abs=1e-5)


@pytest.mark.parametrize(
    ("change", "said"),
    [
        (
            lambda paid: paid.update(south=[5, 5.02, 5]),
            "south, P in period 2: the TSO pays 5.02 EUR, but the offer prices the order at 5.00",
        ),
        (lambda paid: paid.update(south=[4, 6, 5]), "south, P in period 1: the TSO pays 4.00"),
        (lambda paid: paid.pop("north"), "north, P in period 3: the TSO pays 0.00"),
        (lambda paid: paid.update(north=[15]), "north, P: the TSO's result does not have one"),
        (lambda paid: paid.update(east=[1, 1, 1]), "east: the TSO pays it, but it took no part"),
    ],
)
def test_a_mismatch_is_reported(tmp_path, change, said):
    run_offline(tmp_path)
    text = answer_text(change_payments(tmp_path, change))
    assert "The settlement does NOT balance" in text
    assert said in text
    assert said.replace("'", "&#x27;") in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("binding", [True, False])
def test_deviations_are_charged_per_feeder_at_the_dsos_prices(tmp_path, binding):
    run_offline(tmp_path, dsos=["north"], dso_class=OffTarget)
    case = DsoCase(
        "north",
        Horizon(**DAY.model_dump()),
        network=None,
        copies=4,
        market_voltage_pu=1.0,
        binding=binding,
        p_deviation_eur_per_mw2h=100,
        q_deviation_eur_per_mvar2h=40,
        v_deviation_eur_per_pu2h=1000,
    )
    settlement = settle(read_record(tmp_path), None, {"north": case})
    # Probability 0.25, half an hour and 4 feeders, times 100 x 0.5², 40 x 0.25² and 1000 x 0.1².
    expected = np.diag([12.5, 1.25, 5.0]) * binding
    np.testing.assert_allclose(deviations(settlement.accounts["north"]), expected, atol=1e-12)
    assert settlement.mismatches == (
        "north: it reports a deviation charge of 125.25 EUR, "
        f"but its prices give {18.75 * binding:.2f} EUR",
    )


def test_an_outside_dsos_charge_is_split_by_its_squared_gaps(tmp_path):
    class ChargedWithNoGap(OffTarget):
        reported_eur = (12.0, 501.0)

    run_offline(tmp_path, dsos=["north"], dso_class=ChargedWithNoGap)
    account = settle(read_record(tmp_path), None, {}).accounts["north"]
    # s2: 0.25 x 501 EUR as 4 : 1 : 0.01. s1 has no gap: 0.75 x 12 EUR, evenly and on P.
    expected = [[100 + 3, 3, 3], [0, 25, 0], [0, 0, 0.25]]
    np.testing.assert_allclose(deviations(account), expected, atol=1e-9)


@pytest.mark.parametrize("step", ["join", "offer_p", "offer_q", "dispatch"])
def test_a_silent_dso_is_paid_nothing_and_has_no_delivery(tmp_path, step):
    run_offline(tmp_path, silent={"south": step}, tso={})
    table = gridpact.load_run(tmp_path).settlement.set_index("dso")
    south = table.loc["south"]
    assert (south.filter(regex="ordered|received|net") == 0).all(axis=None)
    assert south.filter(regex="delivered|deviation").isna().all(axis=None)
    assert table.loc["north"].p_received_eur.tolist() == [5, 5, 5]


def test_an_envelope_is_paid_for_its_shifts_and_its_spread_is_no_gap(tmp_path):
    summary = run_offline(
        tmp_path, dsos=["north"], dso_class=ShiftingDso, tso_class=ShiftingTso, tso={}
    )
    table = gridpact.load_run(tmp_path).settlement
    assert table.p_ordered_mwh.tolist() == [-1, 0, -1]
    # 5 EUR on the curve, and 0.5 MWh shifted at 4 EUR/MWh down or 3 up.
    assert table.p_received_eur.tolist() == [7, 6.5, 7]
    assert summary.dsos["north"].gap_mw.worst == pytest.approx(0, abs=1e-12)
    assert "at least 90%, within a spread of up to 0.10 MW and 0.00 MVAr" in answer_text(summary)


def test_the_price_is_the_cheapest_mix_that_a_linear_programme_finds():
    draw = random.Random(5)
    for _ in range(150):
        flows = sorted(draw.randint(-8, 8) / 2 for _ in range(draw.randint(1, 9)))
        costs = [draw.choice([0, draw.uniform(-5, 50)]) for _ in flows]
        flow = draw.choice([draw.choice(flows), draw.uniform(flows[0], flows[-1])])
        mix = linprog(costs, A_eq=[flows, [1] * len(flows)], b_eq=[flow, 1])
        assert hull_at(list(zip(flows, costs, strict=True)), flow) == pytest.approx(
            mix.fun, abs=1e-6
        )


def test_an_order_within_the_solvers_noise_of_a_point_takes_its_price():
    points = [(1 - 1e-8, 50.0), (1.0, 0.0), (2.0, 10.0)]
    assert hull_at(points, 1 - 1e-8) == 0
    assert hull_at(points, 2.00005) == 10
