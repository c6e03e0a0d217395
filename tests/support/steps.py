"""The built-in operators' steps in one process, and the checks that every result must pass."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from pypower.api import ppoption, runpf

from gridpact.audit.outcomes import STATES_FILE, TsoResult
from gridpact.audit.states import NORMAL, States
from gridpact.audit.verify import verify_dso, verify_tso
from gridpact.federates.offers import check_offer
from gridpact.operators.dso.operator import BuiltinDso
from gridpact.operators.roles import ActiveOffer, Offers, ReactiveOffer, Workspace
from gridpact.operators.tso.operator import BuiltinTso
from gridpact.scenarios.case import TsoCase
from gridpact.schemas.checks import check_setpoint
from gridpact.schemas.market import STAGES, ActiveCost, ActiveRange, ReactiveCost, ReactiveRange

BACK_ENDS = ("casadi", "gekko")


@dataclass(frozen=True)
class Planned:
    """What the TSO left: its last setpoints by DSO, its report and its states."""

    setpoints: dict
    result: TsoResult
    states: States
    at_baselines: Callable[[], dict] | None = None

    @property
    def normal(self):
        return self.states.take(self.states.outage == NORMAL)

    @property
    def after_outage(self):
        return self.states.take(self.states.outage != NORMAL)

    @property
    def plan(self):
        return self.result.stages[-1].plan

    @property
    def total_eur(self):
        return sum(stage.plan.total_eur for stage in self.result.stages)


def procure(case, folder, order="p", active=None, reactive=None, solver="casadi"):
    """The TSO's stages, with fixed offers from the DSO "town"."""
    offers = Offers({"town": active} if active else {}, {"town": reactive} if reactive else {})
    for quantity in order:
        tso = BuiltinTso(case, Workspace(folder, solver))
        setpoints = tso.procure(quantity, tuple(order), offers)
    return replace(
        _planned(folder, setpoints), at_baselines=partial(tso.at_baselines, tuple(order), offers)
    )


def run_steps(tso_case, dso_case, order, folder, solver="casadi"):
    """All steps, each by a fresh operator as after a restart: (planned, offers, delivery)."""
    name, offers, setpoints = dso_case.name, Offers({}, {}), {}

    def tso():
        return BuiltinTso(tso_case, Workspace(folder / "tso", solver))

    def dso():
        return BuiltinDso(dso_case, Workspace(folder / name, solver))

    stages = STAGES[order]
    if order == "auto":
        offers.active[name] = checked_offer(dso_case, dso().offer_p(None))
        assessment = tso().assess(offers)
        stages, setpoints = assessment.stages, assessment.setpoints
    for quantity in stages:
        if quantity == "q":
            offers.reactive[name] = checked_offer(dso_case, dso().offer_q(setpoints.get(name)))
        elif order != "auto":
            offers.active[name] = checked_offer(dso_case, dso().offer_p(setpoints.get(name)))
        setpoints = tso().procure(quantity, stages, offers)
        ranges = [made[name].range for made in (offers.active, offers.reactive) if made]
        check_setpoint(name, setpoints[name], ranges, tso_case.horizon)
    delivery = dso().dispatch(setpoints[name])
    return _planned(folder / "tso", setpoints), offers, delivery


def _planned(folder, setpoints):
    return Planned(dict(setpoints), TsoResult.load(folder), States.load(folder / STATES_FILE))


def checked_offer(case, offer):
    """The offer, if the coordinator would take it."""
    check_offer(offer, case.horizon)
    return offer


def active_offer(base_mw, points, q_base_mvar=0.0):
    """In each period, `points` map a move from the baseline to its cost in EUR."""
    base, low, high, flows, costs = _around(base_mw, points)
    other = [q_base_mvar] * len(base)
    return ActiveOffer(
        ActiveRange(p_base_mw=base, p_min_mw=low, p_max_mw=high, q_base_mvar=other),
        ActiveCost(p_mw=flows, cost_eur=costs),
    )


def reactive_offer(base_mvar, points, p_base_mw=0.0):
    base, low, high, flows, costs = _around(base_mvar, points)
    other = [p_base_mw] * len(base)
    return ReactiveOffer(
        ReactiveRange(q_base_mvar=base, q_min_mvar=low, q_max_mvar=high, p_base_mw=other),
        ReactiveCost(q_mvar=flows, cost_eur=costs),
    )


def _around(base, points):
    moves, costs = zip(*sorted({0.0: 0.0, **points}.items()), strict=True)
    flows = np.add.outer(np.array(base, dtype=float), moves)
    return base, flows[:, 0].tolist(), flows[:, -1].tolist(), flows.tolist(), [costs] * len(base)


def assert_sound(case, states):
    """The independent power flow finds every state in balance and within every limit."""
    verdict = (verify_tso if isinstance(case, TsoCase) else verify_dso)(case, states)
    assert verdict.passed, "\n".join(map(str, verdict.violations[:5]))


def assert_pypower_agrees(case, states, row):
    """PYPOWER, given one state's controls, finds its voltages and its generators' output."""
    network, grid, state = case.network, case.network.grid, states.take(row)
    buses, branches, generators = grid.buses, grid.branches, grid.generators
    load = network.load_mw[state.period] + 1j * network.load_mvar[state.period]
    per_mw = np.divide(load, load.real, out=np.ones_like(load), where=load.real != 0)
    demand = load - state.shed_mw * per_mw
    for devices, drawn in (
        (network.plants, -state.plant_mw - 1j * state.plant_mvar),
        (network.stores, state.charge_mw - state.discharge_mw),
        (network.flexible_loads, state.shift_mw * per_mw[[f.bus for f in network.flexible_loads]]),
        (getattr(case, "interfaces", ()), state.interface_mw + 1j * state.interface_mvar),
    ):
        np.add.at(demand, [device.bus for device in devices], drawn)
    ratio = branches.ratio.copy()
    ratio[[tap.branch for tap in network.tap_changers]] = state.tap_ratio
    closed = branches.in_service & (np.arange(len(branches)) != state.outage)

    def table(*columns):
        return np.column_stack(np.broadcast_arrays(*columns)).astype(float)

    bus = (np.arange(len(buses)), buses.kind, demand.real, demand.imag, buses.shunt_mw)
    branch = (branches.from_bus, branches.to_bus, branches.r_pu, branches.x_pu, branches.b_pu)
    held_pu = state.vm_pu[generators.bus]
    generator = (generators.bus, state.generator_mw, state.generator_mvar, 1e4, -1e4, held_pu)
    given = {
        "version": "2",
        "baseMVA": grid.base_mva,
        "bus": table(*bus, buses.shunt_mvar, 1, 1, buses.va_deg, 1, 1, 2, 0),
        "branch": table(*branch, 0, 0, 0, ratio, branches.shift_deg, closed, -360, 360),
        "gen": table(*generator, grid.base_mva, generators.in_service, 1e4, -1e4, *[0] * 11),
    }
    solved, converged = runpf(given, ppoption(VERBOSE=0, OUT_ALL=0))
    assert converged
    np.testing.assert_allclose(solved["bus"][:, 7], state.vm_pu, atol=1e-5)
    np.testing.assert_allclose(solved["bus"][:, 8], state.va_deg, atol=1e-3)
    output = np.column_stack([state.generator_mw, state.generator_mvar])
    np.testing.assert_allclose(solved["gen"][:, 1:3], output, atol=1e-4 * grid.base_mva)
