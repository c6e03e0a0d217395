"""The firm and envelope offers on simulators, against answers worked out by hand."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx
from support.simulators import model_of, simulated, wind

from gridpact import Control, Limit, Reading, Reservoir, Setpoint
from gridpact.operators.dso.delivery import deliver
from gridpact.operators.dso.offer import active_offer
from gridpact.operators.dso.offer_range import make_offer


def firm(dso, kind="envelope"):
    model = model_of(dso)
    return replace(model, terms=replace(model.terms, kind=kind, confidence=1.0))


@pytest.mark.parametrize(("cable_mw", "up_mw"), [(9.0, 1.0), (4.6, 0.6)])
def test_an_envelope_has_what_all_weathers_share_and_the_store_as_a_shift(context, cable_mw, up_mw):
    """5 MW of load, 1 or 2 MW of wind that cannot be curtailed below 1, and a 1 MW store."""
    available = [[1.0], [2.0]]
    controls = [
        Control("wind", 1, available, neutral=available, price_eur=30, is_generation=True),
        Control("store", -1, 1, price_eur=5, reservoir=Reservoir(0, 4, 2)),
    ]

    def flow(state, wind, store):
        return Reading(5 - wind + store, 0, [Limit("the cable", 5 - wind + store, high=cable_mw)])

    model = firm(simulated(context(2, probabilities=(0.5, 0.5), copies=10), controls, flow))
    offer = active_offer(make_offer(model, "p", None))
    assert offer.range.firmness.covered == (True, True)
    assert offer.range.p_free_min_mw == approx([40, 40], abs=1e-2)
    assert offer.range.p_free_max_mw == approx([40, 40], abs=1e-2)
    (shift,), (price,) = offer.range.shifts, offer.cost.shifts
    assert shift.up_mw == approx([10 * up_mw] * 2, abs=1e-2)
    assert shift.down_mw == approx([10, 10], abs=1e-2)
    assert shift.energy_max_mwh == approx([20, 0], abs=1e-2)
    assert price.up_eur_per_mwh == approx([5, 5], rel=1e-3)

    order = [40 + 10 * up_mw, 40 - 10 * up_mw]
    agreed = Setpoint(p_mw=order, q_mvar=[0, 0], v_pu=[1, 1])
    delivery = deliver(model, agreed, to_confirm=False).delivery
    assert np.array(delivery.p_mw) == approx(np.array([order] * 2), abs=1e-2)


def test_a_firm_range_is_priced_by_the_curtailment_that_each_weather_needs(context):
    given = context(probabilities=(0.5, 0.5))
    dso = simulated(given, [wind([[1.0], [3.0]])], lambda state, wind: Reading(5 - wind, 1.0))
    offer = make_offer(firm(dso, "paper"), "p", None)
    assert offer.flows[0][[0, -1]] == approx([4, 5], abs=1e-4)
    assert offer.costs_eur[0][[0, -1]] == approx([0, 30], abs=1e-2)


def test_a_firm_reactive_range_holds_at_the_agreed_power(context):
    def flow(state, wind, q):
        return Reading(-wind, -q, [Limit("the cable", complex(wind, q), high=5.0)])

    dso = simulated(context(), [wind(4.5), Control("q", -9, 9, price_eur=2)], flow)
    offer = make_offer(firm(dso), "q", Setpoint(p_mw=[-4.0], q_mvar=[0.0], v_pu=[1.0]))
    assert (*offer.lowest, *offer.highest) == approx((-3, 3), abs=2e-3)
    assert offer.firmness.confidence == 1.0


def test_a_promise_that_cannot_be_kept_is_missed_evenly(context):
    """The store has 1 MWh for two hours of 1 MW, and a gap's price rises with its size."""
    store = Control("store", -1, 1, reservoir=Reservoir(0, 1, 0))
    given = context(4, p_deviation_eur_per_mw2h=1e-9)
    dso = simulated(given, [store], lambda state, store: Reading(5 + store * 0.5**state.period, 0))
    agreed = Setpoint(p_mw=[6, 5.5, 4, 4], q_mvar=[0] * 4, v_pu=[1] * 4)
    gaps = np.subtract([6, 5.5], deliver(firm(dso), agreed, to_confirm=False).delivery.p_mw[0][:2])
    # Per MWh stored, the first hour gains twice as much, so its gap's price is half the second's.
    prices = 4 + 200 * (gaps - 0.05) / 0.05
    assert prices[1] == approx(2 * prices[0], rel=1e-2)
