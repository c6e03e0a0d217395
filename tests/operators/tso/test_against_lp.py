"""Lossless circuits between fixed voltages make step 2 a linear program, which HiGHS solves."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import linprog
from support.checked_day import with_columns
from support.small_grids import CIRCUIT_MW, store, two_area_grid, with_terms
from support.steps import active_offer, assert_sound, procure

from gridpact.scenarios.case import FlexibleLoad

ACTION_EUR_PER_MWH = {"shed": 1000.0, "charge": 5.0, "discharge": 5.0, "up": 4.0, "down": 4.0}
TOWN_MW, SELLS_MW, ASKS_EUR_PER_MWH, LOCAL_MW = 20.0, 10.0, 35.0, 70.0


def least_cost_eur(load_mw, hours, ramp, corrective_mw, weight, store_mwh, share):
    """Generation and actions together, as the method states the problem."""
    periods = len(load_mw)
    names = ["far", "local", *ACTION_EUR_PER_MWH]
    names = [*names, *(f"{name} after" for name in names), "sold"]
    names += [f"{name} beyond" for name in ACTION_EUR_PER_MWH]
    x = dict(zip(names, np.split(np.eye(len(names) * periods), len(names)), strict=True))
    at_most, equal = [], []
    gained = hours * np.cumsum(x["charge"] - x["discharge"], axis=0)
    held = gained - hours * (x["charge"] - x["discharge"])
    for state, circuits in (("", 2), (" after", 1)):
        far, local, shed, charge, discharge, up, down = (x[name + state] for name in names[:7])
        supply = far + local + shed + discharge - charge + down - up + x["sold"]
        equal.append((supply, load_mw + TOWN_MW))
        at_most += [(far, circuits * CIRCUIT_MW), (local, LOCAL_MW), (shed - up + down, load_mw)]
        at_most += [
            (charge, 15.0),
            (discharge, 15.0),
            (up, share * load_mw),
            (down, share * load_mw),
        ]
        at_most += [(way * (held + hours * (charge - discharge)), store_mwh / 2) for way in (1, -1)]
    equal += [(gained[-1:], 0.0), ((x["up"] - x["down"]).sum(axis=0, keepdims=True), 0.0)]
    at_most.append((x["sold"], SELLS_MW))
    for name in ("far", "local"):
        for way in (1, -1):
            at_most.append((way * np.diff(x[name], axis=0), ramp * hours))
            at_most.append((way * (x[f"{name} after"] - x[name]), corrective_mw))
    cost = 20 * x["far"] + 50 * x["local"] + ASKS_EUR_PER_MWH * x["sold"]
    for name, price in ACTION_EUR_PER_MWH.items():
        at_most.append((x[f"{name} after"] - x[name] - x[f"{name} beyond"], 0.0))
        cost = cost + price * (x[name] + weight * x[f"{name} beyond"])

    def stacked(rows):
        limits = [np.broadcast_to(limit, len(left)) for left, limit in rows]
        return np.vstack([left for left, _ in rows]), np.concatenate(limits)

    optimum = linprog(hours * cost.sum(axis=0), *stacked(at_most), *stacked(equal))
    assert optimum.success
    return optimum.fun


@pytest.mark.parametrize(
    ("seed", "periods", "solver"),
    [*((seed, 6, "casadi") for seed in range(12)), (12, 70, "casadi"), (3, 6, "gekko")],
)
def test_a_random_day_costs_what_the_linear_program_says(tmp_path, seed, periods, solver):
    random = np.random.default_rng(seed)
    load_mw, hours = random.uniform(60, 180, periods), random.choice([0.5, 1.0, 2.0])
    ramp, corrective_mw = random.uniform(20, 60) / hours, random.uniform(5, 60)
    weight, store_mwh, share = random.choice([1.0, 0.02]), 20.0 * (seed % 2), 0.1 * (seed % 4 > 1)
    devices = {
        "stores": (store(15.0, store_mwh),) if store_mwh else (),
        "flexible_loads": (FlexibleLoad("mill", 1, share, 4.0),) if share else (),
    }
    case = two_area_grid(load_mw, hours=hours, town=True, **devices)
    case = with_columns(case, "generators", p_max_mw=[400.0, LOCAL_MW])
    case = with_terms(case, ramp_mw_per_hour=ramp, corrective_mw=corrective_mw)
    case = replace(case, outages=(0,), outage_weight=weight)
    offer = active_offer([TOWN_MW] * periods, {-SELLS_MW: SELLS_MW * ASKS_EUR_PER_MWH * hours})
    planned = procure(case, tmp_path, "p", offer, solver=solver)
    assert_sound(case, planned.states)
    expected_eur = least_cost_eur(load_mw, hours, ramp, corrective_mw, weight, store_mwh, share)
    assert planned.result.market_cost_eur + planned.total_eur == pytest.approx(
        expected_eur, rel=1e-5
    )
