"""The search on simulators whose answers are known by hand, or from scipy's solvers."""

import csv
import math
from dataclasses import replace

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import linprog
from support.simulators import model_of, simulated, wind

from gridpact import (
    Control,
    GridpactError,
    InputError,
    Limit,
    LimitsError,
    PowerFlowError,
    Reading,
    Reservoir,
    Setpoint,
    SolveError,
)
from gridpact.operators.dso.goal import Direction
from gridpact.operators.dso.offer_range import make_offer


def behind_resistance(state, wind, r=0.02):
    """v (v - v0) = r wind, so the voltage reaches 1.05 at 2.625 MW, of which 2.5 MW arrive."""
    v0 = state.voltage_pu
    v = (v0 + math.sqrt(v0**2 + 4 * r * wind)) / 2
    return Reading(-v0 * (v - v0) / r, 0.0, [Limit("the voltage", v, high=1.05, unit="p.u.")])


def dispatched(context):
    with (context.workspace.folder / "dispatch.csv").open() as file:
        return list(csv.DictReader(file))


def test_the_baseline_curtails_down_to_the_voltage_limit_and_the_rest_is_priced(context):
    dso = simulated(context(hours=2.0, copies=10), [wind(4.0)], behind_resistance)
    offer = dso.offer_p(None)
    assert offer.range.p_base_mw == approx([-25.0], rel=1e-3)
    assert offer.range.p_min_mw == approx([-25.0], rel=1e-3)
    assert offer.range.p_max_mw == approx([0.0], abs=1e-6)
    assert offer.cost.cost_eur[0][-1] == approx(2.625 * 30 * 2 * 10, rel=1e-3)


def test_ranges_are_weighted_by_probability_and_further_points_lie_on_the_curve(context):
    dso = simulated(
        context(probabilities=(0.75, 0.25), cost_points=4),
        [wind([[1.0], [3.0]])],
        lambda state, wind: Reading(5 - wind, 1.0),
    )
    offer = dso.offer_p(None)
    assert offer.range.p_base_mw == approx([3.5])
    assert offer.range.q_base_mvar == approx([1.0])
    assert offer.cost.p_mw[0] == approx([3.5, 4.25, 5.0])
    assert offer.cost.cost_eur[0] == approx([0.0, 22.5, 45.0], abs=1e-4)


def test_a_flow_is_held_whatever_the_unit_of_the_controls(context):
    kilowatts = wind(2000.0, price=0.03)
    dso = simulated(
        context(cost_points=4), [kilowatts], lambda state, wind: Reading(-wind / 1e3, 0)
    )
    cost = dso.offer_p(None).cost
    assert cost.p_mw[0] == approx([-2, -1, 0], abs=1e-4)
    assert cost.cost_eur[0] == approx([0, 30, 60], abs=1e-2)


def test_the_load_only_flow_is_solved_once_for_both_stages(context):
    given, said = context(baseline="load"), []
    workspace = replace(given.workspace, progress=lambda *report: said.append(report))
    dso = simulated(replace(given, workspace=workspace), [wind(2.0)], behind_resistance)
    dso.offer_p(None)
    dso.offer_q(None)
    assert said.count((0, 1, "baseline")) == 1


def test_a_dispatch_follows_the_spread_of_its_scenario(context):
    given = context(probabilities=(0.5, 0.5))
    dso = simulated(given, [wind([[1.0], [3.0]])], lambda state, wind: Reading(5 - wind, 0))
    delivery = dso.dispatch(Setpoint(p_mw=[3], q_mvar=[0], v_pu=[1], p_spread_mw=[[1], [-1]]))
    assert np.ravel(delivery.p_mw) == approx([4, 2], abs=1e-4)
    assert delivery.deviation_cost_eur == approx([0, 0], abs=1e-4)


def test_a_load_baseline_has_no_generation(context):
    dso = simulated(context(baseline="load"), [wind(2.0)], lambda state, wind: Reading(5 - wind, 1))
    offered = dso.offer_p(None).range
    assert (*offered.p_min_mw, *offered.p_base_mw, *offered.p_max_mw) == approx((3, 5, 5))


def test_an_optimum_between_the_bounds_is_found(context):
    """Losses are least where the two plants share the load's 1 MVAr as 0.25 and 0.75."""

    def flow(state, a, b):
        return Reading(2 + 0.5 * (1 - a - b) ** 2 + 0.5 * (0.75 - b) ** 2, 1 - a - b)

    dso = simulated(context(), [Control("a", -2, 2), Control("b", -2, 2)], flow)
    assert dso.offer_p(None).range.p_min_mw == approx([2.0], abs=2e-4)


def test_the_reactive_range_at_an_agreed_power_ends_on_the_rating_circle(context):
    def flow(state, wind, q):
        return Reading(-wind, -q, [Limit("the cable", complex(wind, q), high=5.0)])

    dso = simulated(
        context(p_deviation_eur_per_mw2h=1e4), [wind(4.5), Control("q", -9, 9, price_eur=2)], flow
    )
    offer = dso.offer_q(Setpoint(p_mw=[-4.0], q_mvar=[0.0], v_pu=[1.0]))
    assert offer.range.p_base_mw == approx([-4.0])
    assert (*offer.range.q_min_mvar, *offer.range.q_max_mvar) == approx((-3, 3), abs=2e-3)
    # The curtailment to 4 MW was paid for in the active stage.
    assert offer.cost.cost_eur[0] == approx([6.0, 0.0, 6.0], abs=1.0)


def test_a_current_limit_is_followed_through_a_reversal(context):
    def flow(state, diesel):
        return Reading(1 - diesel, 0.6, [Limit("the cable", complex(1 - diesel, 0.6), high=1.5)])

    offered = simulated(context(), [Control("diesel", 0, 10)], flow).offer_p(None).range
    assert offered.p_min_mw == approx([-math.sqrt(1.5**2 - 0.6**2)], rel=1e-4)


@pytest.mark.parametrize("seed", range(6))
def test_a_linear_feeder_with_a_store_matches_linear_programming(context, seed):
    """The store can only raise the day's export by taking what the limits would curtail."""
    random, periods, hours, efficiency = np.random.default_rng(seed), 4, 0.5, 0.9
    available = random.uniform(0, 3, (2, periods))
    rises = random.uniform(0.1, 1, (30, 3)) * [1, 1, -0.3]
    store = Reservoir(0.1, 0.8, 0.3, efficiency, efficiency)
    controls = [
        Control("a", 0, available[0], neutral=available[0], price_eur=30),
        Control("b", 0, available[1], neutral=available[1], price_eur=20),
        Control("store", -1, 1, price_eur=5, reservoir=store),
    ]

    def flow(state, a, b, store):
        names = [f"node {k}" for k in range(len(rises))]
        return Reading(store - a - b, 0, [Limit(names, rises @ [a, b, store], high=2.0)])

    given = context(periods, hours)
    dso = simulated(given, controls, flow)
    lowest = dso.offer_p(None).range.p_min_mw
    plan = make_offer(model_of(dso), "p", None).explorations[0].end(Direction.LOWEST).detail
    charge = plan.values[:, 2]
    energy = 0.3 + np.cumsum(np.where(charge > 0, charge * efficiency, charge / efficiency)) * hours
    assert energy[-1] == approx(0.3, abs=1e-5)
    assert energy.min() > 0.1 - 1e-5 and energy.max() < 0.8 + 1e-5
    assert (plan.values[:, :3] @ rises.T).max() < 2.0 + 1e-4
    assert sum(lowest) <= plan.flows[:, 0].sum() + 1e-6

    # Per period: a, b, charge and discharge.
    gained = np.kron(np.tri(periods), [0, 0, efficiency * hours, -hours / efficiency])
    limits = np.kron(np.eye(periods), np.column_stack([rises, -rises[:, 2]]))
    best = linprog(
        np.tile([-1, -1, 1, -1], periods),
        np.vstack([limits, gained, -gained]),
        np.concatenate([np.full(len(limits), 2.0), [0.5] * periods, [0.2] * periods]),
        gained[-1:],
        [0],
        [(0, most) for t in range(periods) for most in (*available[:, t], 1, 1)],
    )
    assert plan.flows[:, 0].sum() == approx(best.fun, abs=2e-3)


def test_a_store_burns_no_energy_to_meet_a_setpoint(context):
    store = Control("store", -1, 1, reservoir=Reservoir(0, 10, 5, 0.8, 0.8))
    given = context(periods=2)
    dso = simulated(given, [store], lambda state, store: Reading(store, 0))
    delivered = np.array(dso.dispatch(Setpoint(p_mw=[1, 1], q_mvar=[0, 0], v_pu=[1, 1])).p_mw[0])
    assert np.where(delivered > 0, delivered * 0.8, delivered / 0.8).sum() == approx(0, abs=1e-5)


def test_a_binding_dispatch_weighs_the_penalty_against_the_price(context):
    """30 EUR/MWh equals the slope of 100 gap² at a gap of 0.15 MW per feeder."""
    given = context(hours=2.0, copies=4)
    dso = simulated(given, [wind(3.0)], lambda state, wind: Reading(5 - wind, 0))
    delivery = dso.dispatch(Setpoint(p_mw=[16.0], q_mvar=[0.0], v_pu=[1.03]))
    assert delivery.p_mw[0] == approx([4 * 3.85])
    assert delivery.v_pu[0] == approx([1.03], abs=1e-6)
    assert delivery.dispatch_cost_eur == approx([1.85 * 30 * 2 * 4])
    assert delivery.deviation_cost_eur == approx([100 * 0.15**2 * 2 * 4], rel=1e-4)
    assert float(dispatched(given)[0]["wind"]) == approx(1.15)


def test_a_setpoint_that_does_not_bind_only_sets_the_voltage(context):
    dso = simulated(context(binding=False), [wind(4.0)], behind_resistance)
    delivery = dso.dispatch(Setpoint(p_mw=[0.0], q_mvar=[0.0], v_pu=[1.03]))
    assert (delivery.v_pu, delivery.deviation_cost_eur) == (((1.03,),), (0.0,))
    assert delivery.p_mw[0] == approx([-1.03], rel=1e-3)


@pytest.mark.parametrize(("lowest", "position"), [(0.0, -2), (-2.4, -2), (-2.9, -2), (-3.2, -3)])
def test_a_stepped_control_ends_on_a_step_within_the_limits(context, lowest, position):
    def flow(state, tap):
        return Reading(tap, 0, [Limit("the level", tap, low=min(lowest, -2.0))])

    dso = simulated(context(), [Control("tap", -8, 8, step=1)], flow)
    assert dso.offer_p(None).range.p_min_mw == approx([position])


def test_a_step_is_found_where_the_nearest_one_passes_a_limit(context):
    def flow(state, tap):
        return Reading(tap, 0, [Limit("the level", tap, low=1.2, high=2.3)])

    offered = simulated(context(), [Control("tap", -8, 8, step=1, price_eur=1)], flow).offer_p(None)
    assert (offered.range.p_min_mw, offered.range.p_max_mw) == (approx([2]), approx([2]))


def test_limits_at_the_interface_count_all_copies(context):
    given = context(copies=10, interface={"p_max_mw": 42.0})
    dso = simulated(given, [wind(3.0)], lambda state, wind: Reading(5 - wind, 0))
    assert dso.offer_p(None).range.p_max_mw == approx([42.0], rel=1e-4)


def test_a_feeder_with_no_controls_offers_its_flow(context):
    offer = simulated(context(), [], lambda state: Reading(2.0, 1.0)).offer_q(None)
    assert (offer.cost.q_mvar, offer.cost.cost_eur) == (((1.0,),), ((0.0,),))


def test_the_search_stays_where_the_power_flow_converges(context):
    def flow(state, wind):
        if not 0.5 <= wind <= 3:
            raise PowerFlowError("no solution")
        return Reading(-wind, 0)

    offered = simulated(context(), [wind(4.0)], flow).offer_p(None).range
    assert -3 <= offered.p_min_mw[0] < -2.99
    assert -0.51 < offered.p_max_mw[0] <= -0.5


def test_a_power_flow_that_always_fails_names_the_period_and_scenario(context):
    def flow(state, wind):
        return Reading(math.nan if (state.scenario, state.period) == (1, 2) else 1.0, 0)

    dso = simulated(context(3, probabilities=(0.5, 0.5)), [wind(1.0)], flow)
    with pytest.raises(SolveError, match="period 3 of scenario s2: its result is not a number"):
        dso.offer_p(None)


def test_limits_that_cannot_be_met_are_named_with_the_closest_value(context):
    def flow(state, boost):
        sag = 0.90 if state.period == 1 else 1.0
        return Reading(1, 0, [Limit("the voltage at the farm", sag + boost, low=0.95, unit="p.u.")])

    with pytest.raises(LimitsError) as caught:
        simulated(context(2), [Control("boost", 0, 0.02)], flow).offer_p(None)
    said = "period 2: the voltage at the farm is 0.92 p.u., and must be at least 0.95"
    assert said in str(caught.value)


@pytest.mark.parametrize(
    ("control", "words"),
    [
        (Control("x", 1, 2), "are 1, 0, 2 in period 1"),
        (Control("x", 0, math.inf), "finite"),
        (Control("x", 0, [1, 2, 3]), "does not fit the day"),
        (Control("x", 0, 1, price_eur=-1), "price"),
        (Control("x", 0, 1, step=0), "steps"),
        (Control("x", -1, 1, reservoir=Reservoir(1, 2, 3)), "reservoir"),
        (wind(1.0), "Another control has this name"),
    ],
)
def test_a_control_that_makes_no_sense_is_refused(context, control, words):
    with pytest.raises(InputError, match=words):
        simulated(context(2), [wind(1.0), control], None)


@pytest.mark.parametrize(
    ("flow", "words"),
    [
        (lambda state, wind: (1, 0), "returned tuple, not a Reading"),
        (lambda state, wind: Reading(1, 0, [Limit(["a", "b"], [1.0])]), "one value per name"),
        (lambda state, wind: Reading(1, 0, [Limit("a", 1j, low=0.5)]), "only a high"),
        (lambda state, wind: Reading(1, 0, [Limit("a", 0)] * (wind < 1)), "the same ones"),
    ],
)
def test_a_reading_that_makes_no_sense_is_refused(context, flow, words):
    with pytest.raises(GridpactError, match=words):
        simulated(context(), [wind(1.0)], flow).offer_p(None)


def test_a_misspelt_key_is_refused_with_the_one_that_was_meant(context):
    with pytest.raises(InputError, match=r"options\.copys.*Write 'copies'"):
        simulated(context(copys=3), [], None)
