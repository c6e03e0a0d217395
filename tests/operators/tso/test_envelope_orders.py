"""The TSO within envelopes and against spreads, and the coordinator's checks of both."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support.small_grids import CIRCUIT_MW, horizon_of, two_area_grid
from support.steps import BACK_ENDS, active_offer, assert_sound, procure

from gridpact.federates.offers import check_offer
from gridpact.operators.roles import ActiveOffer
from gridpact.operators.tso.buying.supply import Supply
from gridpact.schemas.checks import check_setpoint
from gridpact.schemas.codec import ProtocolError
from gridpact.schemas.envelope import shift_cost_eur
from gridpact.schemas.market import Firmness, Setpoint, Shift, ShiftPrice


def envelope(periods, power_mw=10.0, energy_mwh=6.0, down_weight=1.25, free_up_mw=0.0):
    """Around 50 MW, with one shift at 2 EUR/MWh each way, and a free part at 40 EUR/MWh."""
    plain = active_offer([50.0] * periods, {-power_mw: 1e3, power_mw + free_up_mw: 1e3})
    if free_up_mw:
        points = {-power_mw: 1e3, free_up_mw: 40 * free_up_mw, power_mw + free_up_mw: 1e4}
        plain = active_offer([50.0] * periods, points)
    room = np.array([energy_mwh] * (periods - 1) + [0.0])
    ones = np.ones(periods)
    shift = Shift(
        up_mw=power_mw * ones,
        down_mw=power_mw * ones,
        up_weight=ones,
        down_weight=down_weight * ones,
        energy_min_mwh=-room,
        energy_max_mwh=room,
    )
    free = {"p_free_min_mw": (50.0,) * periods, "p_free_max_mw": (50 + free_up_mw,) * periods}
    price = ShiftPrice(up_eur_per_mwh=2 * ones, down_eur_per_mwh=2 * ones)
    return ActiveOffer(
        plain.range.model_copy(update={**free, "shifts": (shift,)}),
        plain.cost.model_copy(update={"shifts": (price,)}),
    )


@pytest.mark.parametrize("solver", BACK_ENDS)
@pytest.mark.parametrize("hours", [1.0, 0.5])
def test_it_shifts_as_much_energy_as_the_envelope_holds(tmp_path, solver, hours):
    """With one circuit out, the second period is short of cheap power. 4 MWh in gives 3.2 out."""
    case = replace(two_area_grid([10.0, 200.0], hours=hours, town=True), outages=(0,))
    case = replace(case, terms=replace(case.terms, corrective_mw=np.zeros(2)))
    offer = envelope(2, energy_mwh=4.0)
    planned = procure(case, tmp_path, active=offer, solver=solver)
    setpoint = planned.setpoints["town"]
    assert_allclose(setpoint.p_shift_mw, [[4 / hours, -3.2 / hours]], atol=1e-3)
    assert_allclose(setpoint.p_free_mw, 50.0, atol=1e-3)
    check_setpoint("town", setpoint, [offer.range], case.horizon)
    assert_sound(case, planned.states)
    assert_allclose(planned.result.stages[0].payments_eur["town"], [8.0, 6.4], atol=1e-2)
    rerouted_eur = (250 - CIRCUIT_MW) * 30 * hours
    assert planned.plan.total_eur == pytest.approx(rerouted_eur + 4 * 20 - 3.2 * 50 + 14.4, abs=0.1)


def test_it_is_secure_at_each_scenarios_own_spread(tmp_path):
    case = two_area_grid([140.0], probabilities=(0.5, 0.5), town=True)
    plain = active_offer([50.0], {})
    firmness = Firmness(confidence=1.0, covered=(True, True), p_spread_mw=((30.0,), (-30.0,)))
    offer = replace(plain, range=plain.range.model_copy(update={"firmness": firmness}))
    planned = procure(case, tmp_path, active=offer)
    assert planned.setpoints["town"].p_mw == (50.0,)
    assert planned.setpoints["town"].p_spread_mw == firmness.p_spread_mw
    assert_allclose(planned.normal.interface_mw[:, 0], [80.0, 20.0])
    assert_allclose(planned.normal.generator_mw[:, 1], [220 - 2 * CIRCUIT_MW, 0.0], atol=1e-2)
    assert_sound(case, planned.states)


@pytest.mark.parametrize("seed", range(20))
def test_any_wish_becomes_an_order_that_the_coordinator_takes(seed):
    random = np.random.default_rng(seed)
    periods, hours = int(random.integers(2, 9)), float(random.choice([0.25, 1.0, 4.0]))
    offer = envelope(periods, *random.uniform([1, 1, 1, 0.1], [20, 20, 1.5, 5]))
    supply = Supply.offered(offer, hours)
    order = supply.order(random.uniform(20, 80, periods))
    ones = [1.0] * periods
    setpoint = Setpoint(p_mw=order.flow, q_mvar=ones, v_pu=ones, p_shift_mw=order.shift_mw.tolist())
    check_setpoint("town", setpoint, [offer.range], horizon_of(periods, hours))
    assert_allclose(supply.order(order.flow).flow, order.flow, atol=1e-5)
    free_eur = 40 * (np.array(setpoint.p_free_mw) - 50)
    shifts_eur = shift_cost_eur(offer.cost, setpoint, hours)
    assert_allclose(supply.cost_eur(order), free_eur + shifts_eur, atol=1e-5)


@pytest.mark.parametrize(
    ("p_mw", "p_shift_mw", "complaint"),
    [
        ([55, 46], None, "without its p_shift_mw, is 55 in period 1"),
        ([55, 45], [[5, -5]], "energy of shift 1 for town is -1.25 in period 2"),
        ([57, 44.4], [[7, -5.6]], "energy of shift 1 for town is 7 in period 1"),
        ([55, 46], [[5, -4], [0, 0]], "has 2 entries, not 1"),
        ([55, 46], [[5]], "has 1 entries, not 2"),
    ],
)
def test_an_order_outside_the_envelope_is_refused(p_mw, p_shift_mw, complaint):
    setpoint = Setpoint(p_mw=p_mw, q_mvar=[0, 0], v_pu=[1, 1], p_shift_mw=p_shift_mw)
    with pytest.raises(ProtocolError, match=complaint):
        check_setpoint("town", setpoint, [envelope(2).range], horizon_of(2))


@pytest.mark.parametrize(
    ("band", "cost", "complaint"),
    [
        ({"p_free_max_mw": None}, {}, "needs p_free_min_mw and p_free_max_mw"),
        ({"p_free_min_mw": (51.0, 50.0)}, {}, "p_free_min_mw is 51 in period 1"),
        ({}, {"shifts": None}, "cost shifts has 0 entries"),
        ({"shifts": envelope(3).range.shifts}, {}, "up_mw of shift 1 has 3 entries"),
        ({"shifts": envelope(2, down_weight=-1).range.shifts}, {}, "down_weight .* wrong sign"),
        ({"firmness": Firmness(confidence=1.0, covered=(False,))}, {}, "scenarios carry 0"),
    ],
)
def test_an_inconsistent_envelope_is_refused(band, cost, complaint):
    sound = envelope(2)
    check_offer(sound, horizon_of(2))
    broken = ActiveOffer(sound.range.model_copy(update=band), sound.cost.model_copy(update=cost))
    with pytest.raises(ProtocolError, match=complaint):
        check_offer(broken, horizon_of(2))
