"""The joint optimum by hand, and the share of its saving that each kind of offer captures."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from support.small_grids import CIRCUIT_MW, plant, store, two_area_grid, two_bus_feeder
from support.steps import BACK_ENDS

import gridpact
from gridpact.operators.joint import System, at_dispatches, joint_optimum
from gridpact.operators.planning.workers import Workers
from gridpact.operators.tso.market import clear_market

STORAGE = Path(__file__).parents[3] / "examples" / "storage"


@pytest.mark.parametrize("solver", BACK_ENDS)
@pytest.mark.parametrize(
    ("outage", "corrective_mw", "cheap_mw"), [(0, 0.0, CIRCUIT_MW), (2, 80.0, 80.0)]
)
def test_the_joint_optimum_by_hand(solver, outage, corrective_mw, cheap_mw):
    """Ten stores move 10 MWh from 20 to 50 EUR/MWh, and each way costs 5 EUR/MWh.

    Cheap power is limited by the loss of a circuit, or of the cheap generator itself.
    """
    tso = replace(two_area_grid([10.0, 200.0], town=True), outages=(outage,))
    tso = replace(tso, terms=replace(tso.terms, corrective_mw=np.full(2, corrective_mw)))
    town = replace(two_bus_feeder([3.0, 3.0], stores=(store(1.0, 4.0),)), copies=10)
    system = System(tso, [town], clear_market(tso, np.full((2, 1), 30.0)))
    market = gridpact.Setpoint(p_mw=[30.0] * 2, q_mvar=[0.9] * 2, v_pu=[1.0] * 2)
    own = gridpact.dispatch(replace(town, binding=False), market, solver=solver)
    alone = at_dispatches(system, [own.states], {"town": own.delivery}, Workers(solver))
    together = joint_optimum(system, alone, Workers(solver))
    assert alone.total_eur == pytest.approx((230 - cheap_mw) * 30, abs=0.1)
    assert alone.total_eur - together.total_eur == pytest.approx(10 * (30 - 2 * 5), abs=0.1)
    assert together.dso_eur == pytest.approx(100.0, abs=0.1)
    assert not alone.violations.total and not together.violations.total


def test_the_joint_optimum_has_each_period_s_prices():
    """Power at -40 EUR/MWh is worth curtailing 2 MW for at 10, and is not at 70."""
    energy = np.array([[-40.0, 50.0]] * 2)
    tso = two_area_grid([50.0, 50.0], town=True)
    tso = replace(tso, terms=replace(tso.terms, up_eur_per_mwh=energy, down_eur_per_mwh=-energy))
    farm = plant([2.0, 2.0], power_factor=1.0, curtail_eur_per_mwh=np.array([70.0, 10.0]))
    town, workers = two_bus_feeder([3.0, 3.0], plants=(farm,)), Workers("casadi")
    system = System(tso, [town], clear_market(tso, np.ones((2, 1))))
    market = gridpact.Setpoint(p_mw=[1.0] * 2, q_mvar=[0.0] * 2, v_pu=[1.0] * 2)
    own = gridpact.dispatch(replace(town, binding=False), market, solver="casadi")
    alone = at_dispatches(system, [own.states], {"town": own.delivery}, workers)
    together = joint_optimum(system, alone, workers)
    assert together.feeders[0].plant_mw[:, 0] == pytest.approx([2, 0], abs=1e-3)
    assert (together.tso_eur, together.dso_eur) == pytest.approx((-80, 20), abs=0.1)


def test_on_the_storage_feeder_envelopes_and_reserves_capture_nine_tenths(tmp_path):
    done = gridpact.study("central", STORAGE, out=tmp_path / "out", solver="casadi", jobs=1)
    costs = done.tables["costs"].set_index("coordination")
    assert costs.index.tolist() == ["none", "paper", "envelope", "reserve", "joint"]
    assert costs["total_eur"].drop("reserve").is_monotonic_decreasing
    assert costs["disclosed_bytes"].drop("reserve").is_monotonic_increasing
    assert costs.loc["paper", "share_of_joint_saving"] < 0.5
    assert 0.9 <= costs.loc["envelope", "share_of_joint_saving"] < 1.0
    assert 0.9 <= costs.loc["reserve", "share_of_joint_saving"] < 1.0
    assert costs.loc["reserve", "disclosed_bytes"] > costs.loc["envelope", "disclosed_bytes"]

    # A run counts from its own market schedule, and the study from that of its first run.
    market_eur = gridpact.Summary.load(tmp_path / "out" / "paper").costs.market_eur
    for kind in ("paper", "envelope", "reserve"):
        run = gridpact.Summary.load(tmp_path / "out" / kind).costs
        in_study_eur = market_eur + costs.loc[kind, "total_eur"]
        assert run.market_eur + run.system_eur == pytest.approx(in_study_eur, abs=1.0)

    flows = gridpact.load_run(tmp_path / "out" / "envelope").interface
    half_mw = 24 * 1.5 / 2
    assert (flows["p_base_mw"] - flows["p_min_mw"] >= half_mw).all()
    assert (flows["p_max_mw"] - flows["p_base_mw"] >= half_mw).all()
    assert gridpact.stress(tmp_path / "out" / "envelope", 8).worst_shortfall_share <= 0.02
