"""The firm and envelope offers on simulators, against answers worked out by hand."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx
from support.simulators import model_of, simulated, wind

from gridpact import Control, Limit, Reading, Reservoir, Setpoint, SimulatedDso
from gridpact.federates.client.tasks import answer_as_dso
from gridpact.operators.dso.delivery import deliver
from gridpact.operators.dso.goal import Goal
from gridpact.operators.dso.offer import active_offer
from gridpact.operators.dso.offer_range import make_offer
from gridpact.operators.planning.periods import planned_energy_file, save_energy
from gridpact.schemas.control import Grant, Now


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


def test_a_restarted_dso_keeps_the_promise_of_a_reactive_offer(context):
    """With no promise, 1 MVAr at 30 EUR is not worth a deviation price of 1 EUR."""
    given = context(offer={"kind": "envelope"}, q_deviation_eur_per_mvar2h=1.0)

    def started():
        controls = [wind(1.0), Control("q", -2, 2, price_eur=30)]
        return simulated(given, controls, lambda state, wind, q: Reading(5 - wind, q))

    agreed = Setpoint(p_mw=[4], q_mvar=[1], v_pu=[1])
    started().offer_p(None)
    assert started().dispatch(agreed).q_mvar[0] == approx([0], abs=1e-3)
    started().offer_q(agreed)
    assert started().dispatch(agreed).q_mvar[0] == approx([1], abs=0.05)


def test_a_promise_is_kept_at_the_step_that_allows_it_even_if_that_is_not_the_nearest(context):
    """The flow needs a tap of 0.3 or more, which rounds to 0."""

    def flow(state, wind, tap):
        return Reading(5 - wind, 0, [Limit("the voltage", wind - 2 * tap, high=1.4)])

    dso = simulated(context(), [wind(2.0), Control("tap", -2, 2, step=1, price_eur=1)], flow)
    agreed = Setpoint(p_mw=[3], q_mvar=[0], v_pu=[1])
    assert deliver(firm(dso), agreed, to_confirm=False).delivery.p_mw[0] == approx([3], abs=1e-3)


@pytest.mark.parametrize(("end_mwh", "demand_mw"), [(3.6, [1, 1]), (0.5, [-0.5, -0.25])])
def test_a_part_of_the_day_goes_from_one_energy_to_another(context, end_mwh, demand_mw):
    """From 2 MWh, with 0.8 of a charge stored and 0.5 of a discharge given out."""
    store = Control("store", [0, -0.5, -0.25, 0], 1, reservoir=Reservoir(0, 4, 1, 0.8, 0.5))
    model = firm(simulated(context(4), [store], lambda s, store: Reading(s.period + store, 0)))
    terms = replace(model.terms, horizon=replace(model.terms.horizon, periods=2))
    part = model.window(terms, slice(1, 3), np.array([2.0]), np.array([end_mwh]))
    (found,) = part.run({0: lambda feeder: feeder.solve(Goal())}, "", "")
    assert found.flows["p"] == approx(np.add([1, 2], demand_mw), abs=1e-5)


def test_a_dso_that_cannot_follow_the_day_says_so_in_its_plan(context, tmp_path):
    (tmp_path / "scenario.toml").write_text("horizon = { periods = 1, scenarios = 2 }")
    given = context(probabilities=(0.5, 0.5), profiles={"wind": [[1.0], [2.0]]})
    given = replace(given, scenario=tmp_path / "scenario.toml")

    class OwnWeather(SimulatedDso):
        def controls(self):
            return [wind([[1.0], [2.0]])]

        def power_flow(self, state):
            return Reading(5 - state.controls["wind"], 0)

    class FromProfile(OwnWeather):
        def controls(self):
            return [wind(self.profile("wind"))]

    class OwnDispatch(FromProfile):
        def dispatch(self, agreed):
            return super().dispatch(agreed)

    grant = Grant(task="dispatch", turn=1, agreed=Setpoint(p_mw=[4], q_mvar=[0], v_pu=[1]))
    for source, operates in ((OwnWeather, None), (FromProfile, True), (OwnDispatch, None)):
        assert answer_as_dso(source(given), given.day, grant)[0].operates is operates


def test_a_subclass_is_made_anew_with_its_own_arguments_in_the_weather_so_far(context, tmp_path):
    scenario = tmp_path / "scenario.toml"
    scenario.write_text("horizon = {periods = 2, scenarios = 2}\nprofiles.wind = [[1, 1], [2, 2]]")

    class Town(SimulatedDso):
        def __init__(self, load_mw, *, context):
            self.load_mw = load_mw
            super().__init__(context)

        def controls(self):
            return [wind(self.profile("wind"))]

        def power_flow(self, state):
            return Reading(self.load_mw - state.controls["wind"], 0)

    given = context(2, probabilities=(0.5, 0.5), offer={"kind": "reserve"})
    given = replace(given, scenario=scenario).as_it_came({})
    save_energy(planned_energy_file(scenario, "town"), np.zeros((2, 0)))
    now = Now(period=0, day=given.day, stages=("p",), actual={"wind": [4.0]})
    offer = Town(7, context=given).operate(now).offer_p(None)
    # These scenarios keep half of the first period's error for the second.
    assert offer.range.p_base_mw == approx([7 - 4, 7 - (1.5 + 2.5 / 2)], abs=1e-4)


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
