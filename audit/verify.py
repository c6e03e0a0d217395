"""Checks an operator's states by power flow and against every limit, with no part of the solver."""

import itertools
from collections import Counter
from collections.abc import Sequence
from dataclasses import fields

import numpy as np

from ..grids.grid import Floats, Grid
from ..grids.outages import lost_generators
from ..grids.powerflow import BusRoles
from ..scenarios.case import DsoCase, Horizon, Interface, TsoCase
from ..schemas.errors import InputError
from . import devices
from .delivered import Delivered
from .devices import LinkedStates
from .flows import check_generator_power, check_power_flow, generator_limits
from .outcomes import Violations
from .states import NORMAL, States
from .violations import LimitChecker, Measure, Verdict

_ACROSS_PERIODS = ("ramp", "storage_balance", "storage_end", "flexible_energy")
_STORED = ["the stored states"]


def verify_tso(case: TsoCase, states: States, delivered: Delivered | None = None) -> Verdict:
    """Every scenario, period and outage must be there once, in balance and within all limits.

    States of step 6 must also have the `delivered` flows, and keep the DSOs' voltage bands.
    """
    checker, linked = _verify(case, case.interfaces, case.outages, states)
    states, names = linked.states, interface_labels(case)
    devices.check_shedding(checker, case.network, linked, case.shed_eur_per_mwh is not None)
    check_generator_moves(checker, case, linked)
    flows = states.interface_mw + 1j * states.interface_mvar
    if delivered is None:
        before = linked.normal(states.interface_mw) + 1j * linked.normal(states.interface_mvar)
        kind, wanted = "interface_after_outage", before
        flows = linked.only_outages(flows.real) + 1j * linked.only_outages(flows.imag)
    else:
        vm_pu = states.vm_pu[:, [interface.bus for interface in case.interfaces]]
        kind, wanted = "delivery", delivered.at(states, vm_pu)
        check_voltage_bands(checker, case, delivered, states, vm_pu)
    checker.equal(Measure(kind, "MW", names), states, flows.real, wanted.real)
    checker.equal(Measure(kind, "MVAr", names), states, flows.imag, wanted.imag)
    return checker.verdict()


def within_periods(found: Violations) -> Violations:
    """For a stage of an operated day, whose periods each follow the final states of the one before.

    What links two periods can be judged only in those final states.
    """
    return Violations(
        counts={kind: n for kind, n in found.counts.items() if kind not in _ACROSS_PERIODS},
        worst=tuple(each for each in found.worst if each.kind not in _ACROSS_PERIODS),
    )


def check_generator_moves(
    checker: LimitChecker, case: TsoCase, linked: LinkedStates, rating: Floats | None = None
) -> None:
    states, names = linked.states, case.network.grid.generators.labels
    output, ramp = states.generator_mw, case.terms.ramp_mw_per_hour * case.horizon.period_hours
    change = linked.only_normal(np.abs(output - linked.normal(output, periods_back=1)))
    checker.within(Measure("ramp", "MW", names, rating), states, change, high=ramp)
    change = linked.only_outages(np.abs(output - linked.normal(output)))
    change[lost_generators(case.network.grid, states.outage)] = np.nan
    measure = Measure("corrective", "MW", names, rating)
    checker.within(measure, states, change, high=case.terms.corrective_mw)


def check_voltage_bands(
    checker: LimitChecker, case: TsoCase, delivered: Delivered, states: States, vm_pu: Floats
) -> None:
    """`vm_pu` is [state, interface]."""
    when = states.scenario, states.period
    measure = Measure("voltage_band", "p.u.", interface_labels(case))
    checker.within(measure, states, vm_pu, delivered.v_min_pu[when], delivered.v_max_pu[when])


def verify_dso(case: DsoCase, states: States) -> Verdict:
    """Every scenario and period must be there once, in balance and within all limits."""
    checker, linked = _verify(case, (), (), states)
    devices.check_shedding(checker, case.network, linked, allowed=False)
    generators = case.network.grid.generators
    measure = Measure("generator", "MW", generators.labels[1:])
    held_mw = (generators.p_mw * generators.in_service)[1:]
    checker.equal(measure, linked.states, linked.states.generator_mw[:, 1:], held_mw)
    return checker.verdict()


def interface_labels(case: TsoCase) -> list[str]:
    return [f"the interface to {interface.dso}" for interface in case.interfaces]


def usable_states(case: TsoCase | DsoCase, states: States) -> States:
    """The states that the case asks for and that hold numbers, each once."""
    interfaces, outages = (case.interfaces, case.outages) if isinstance(case, TsoCase) else ((), ())
    _check_columns(case, len(interfaces), states)
    grid = case.network.grid
    return _check_rows(
        LimitChecker(grid, case.horizon, keep=0), grid, case.horizon, outages, states
    )


def _verify(
    case: TsoCase | DsoCase, interfaces: Sequence[Interface], outages: Sequence[int], states: States
) -> tuple[LimitChecker, LinkedStates]:
    network, grid = case.network, case.network.grid
    checker = LimitChecker(grid, case.horizon)
    _check_columns(case, len(interfaces), states)
    linked = LinkedStates.of(
        _check_rows(checker, grid, case.horizon, outages, states), case.horizon
    )
    check_power_flow(checker, network, interfaces, linked.states)
    check_generator_power(checker, grid, linked.states)
    low, high = generator_limits(grid, linked.states, "MVAr")
    measure = Measure("generator", "MVAr", grid.generators.labels)
    checker.within(measure, linked.states, linked.states.generator_mvar, low, high)
    devices.check_plants(checker, network, linked)
    devices.check_stores(checker, network, linked)
    devices.check_flexible_loads(checker, network, linked)
    devices.check_tap_changers(checker, network, linked)
    return checker, linked


def _check_columns(case: TsoCase | DsoCase, interfaces: int, states: States) -> None:
    network, grid = case.network, case.network.grid
    widths = {
        "vm_pu va_deg shed_mw": len(grid.buses),
        "generator_mw generator_mvar": len(grid.generators),
        "plant_mw plant_mvar": len(network.plants),
        "charge_mw discharge_mw energy_mwh": len(network.stores),
        "shift_mw": len(network.flexible_loads),
        "tap_ratio": len(network.tap_changers),
        "interface_mw interface_mvar": interfaces,
    }
    rows = states.scenario.size
    shapes = {name: (rows, width) for names, width in widths.items() for name in names.split()}
    for field in fields(states):
        column, shape = getattr(states, field.name), shapes.get(field.name, (rows,))
        sheds_nothing = field.name == "shed_mw" and column.shape == (rows, 0)
        if column.dtype.kind not in ("if" if field.name in shapes else "i"):
            problem = f"holds {column.dtype} values"
        elif column.shape != shape and not sheds_nothing:
            problem = f"has the shape {column.shape}, where the case needs {shape}"
        else:
            continue
        remedy = "Use the inputs that these states were solved with, or run the scenario again"
        raise InputError.at(f"the states of {case.name}", field.name, problem, remedy)


def _check_rows(
    checker: LimitChecker, grid: Grid, horizon: Horizon, outages: Sequence[int], states: States
) -> States:
    """Report missing, repeated, unknown and NaN states, and return those that can be checked."""
    keys = list(
        zip(*(c.tolist() for c in (states.scenario, states.period, states.outage)), strict=True)
    )
    stored = Counter(keys)
    scenarios, periods = range(len(horizon.scenarios)), range(horizon.periods)
    wanted = dict.fromkeys(itertools.product(scenarios, periods, (NORMAL, *outages)))
    for key in wanted:
        if stored[key] != 1:
            kind = "duplicate_state" if stored[key] else "missing_state"
            checker.count(Measure(kind, "rows", _STORED), key, stored[key], wanted=1)
    live = BusRoles.of(grid).live
    not_numbers = np.zeros(len(states), dtype=int)
    for field in fields(states):
        column = getattr(states, field.name)
        if column.ndim == 2:
            relevant = live if field.name in ("vm_pu", "va_deg") else True
            not_numbers += (~np.isfinite(column) & relevant).sum(axis=1)
    usable = {}
    for row, key in enumerate(keys):
        if key not in wanted:
            checker.count(Measure("unknown_state", "rows", _STORED), key, 1, wanted=0)
        elif not_numbers[row]:
            checker.count(Measure("not_a_number", "values", _STORED), key, not_numbers[row], 0)
        else:
            usable.setdefault(key, row)
    if len(usable) == len(states):
        return states
    return states.take(np.array(list(usable.values()), dtype=np.int64))
