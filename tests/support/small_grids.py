"""Operators' cases that are small enough to work by hand, and the means to vary them."""

import math
from dataclasses import replace

import numpy as np

from gridpact.grids.grid import Branches, Buses, BusKind, Generators, Grid
from gridpact.scenarios.case import (
    DsoCase,
    GeneratorTerms,
    Horizon,
    Interface,
    Network,
    Plant,
    Store,
    TsoCase,
)
from gridpact.scenarios.load import load_dso


def make_grid(base_mva, voltage_limits, lines, generators):
    """Bus 0 is the reference. A line is (from, to, r, x, MVA), a generator (bus, MW, MVAr)."""
    count, (low, high) = len(voltage_limits), np.array(voltage_limits, dtype=float).T
    start, end, r_pu, x_pu, rating = np.array(lines, dtype=float).T
    at, most_mw, most_mvar = np.array(generators, dtype=float).T
    kind = np.full(count, BusKind.LOAD)
    kind[at.astype(int)], kind[0] = BusKind.GENERATOR, BusKind.REFERENCE

    def numbered(size):
        return {"id": tuple(str(row + 1) for row in range(size)), "name": ("",) * size}

    def filled(size, **columns):
        return {name: np.full(size, value) for name, value in columns.items()}

    return Grid(
        "a test's grid",
        base_mva,
        Buses(
            id=np.arange(1, count + 1),
            name=("",) * count,
            kind=kind,
            vm_min_pu=low,
            vm_max_pu=high,
            **filled(count, load_mw=0.0, load_mvar=0.0, shunt_mw=0.0, shunt_mvar=0.0),
            **filled(count, vm_pu=1.0, va_deg=0.0, base_kv=20.0),
        ),
        Branches(
            **numbered(len(lines)),
            from_bus=start.astype(int),
            to_bus=end.astype(int),
            r_pu=r_pu,
            x_pu=x_pu,
            rating_mva=rating,
            **filled(len(lines), g_pu=0.0, b_pu=0.0, ratio=1.0, shift_deg=0.0),
            **filled(len(lines), angle_min_deg=-np.inf, angle_max_deg=np.inf),
            **filled(len(lines), is_transformer=False, in_service=True),
        ),
        Generators(
            **numbered(len(at)),
            bus=at.astype(int),
            p_min_mw=np.where(np.isinf(most_mw), -np.inf, 0.0),
            p_max_mw=most_mw,
            q_min_mvar=-most_mvar,
            q_max_mvar=most_mvar,
            **filled(len(at), p_mw=0.0, q_mvar=0.0, vm_set_pu=1.0, in_service=True),
            capability=np.zeros((len(at), 6)),
            p_cost=(None,) * len(at),
            q_cost=(None,) * len(at),
        ),
    )


def horizon_of(periods, hours=1.0, probabilities=(1.0,)):
    return Horizon(periods, hours, ("calm", "windy", "gale")[: len(probabilities)], probabilities)


def at_far_bus(values):
    """[period, bus] for two buses."""
    return np.column_stack([np.zeros(len(values)), values])


def plant(available_mw, bus=1, **changes):
    """`available_mw` is per period, or per scenario and period. tan(phi) is 0.75."""
    available_mw = np.atleast_2d(np.array(available_mw, dtype=float))
    return replace(Plant("farm", bus, available_mw, 30.0, 0.8, 2.0, None), **changes)


def store(power_mw, capacity_mwh, bus=1, **changes):
    """Half full, and without losses."""
    sizes = (power_mw, power_mw, 0.0, capacity_mwh, capacity_mwh / 2)
    return replace(Store("cell", bus, *sizes, 1.0, 1.0, 5.0), **changes)


def two_bus_feeder(
    load_mw, load_mvar=None, *, hours=1.0, probabilities=(1.0,), r_pu=0.0, x_pu=0.01, **devices
):
    """One line on a base of 1 MVA, so that p.u. are MW. The load is at its far end."""
    limits, lines = [(0.9, 1.1)] * 2, [(0, 1, r_pu, x_pu, np.inf)]
    network = Network(
        make_grid(1.0, limits, lines, [(0, np.inf, np.inf)]),
        "current",
        at_far_bus(load_mw),
        at_far_bus(np.zeros(len(load_mw)) if load_mvar is None else load_mvar),
        **devices,
    )
    return DsoCase("town", horizon_of(len(load_mw), hours, probabilities), network, 1, 1.0)


def demo_feeder(*overrides, first=3, last=4):
    """The demo's 34-bus feeder with all its devices, in its windy scenario."""
    day = [f"horizon.first_period={first}", f"horizon.last_period={last}"]
    return load_dso("demo", "north", [*day, "horizon.only_scenarios=windy", *overrides])


# What one of `two_area_grid`'s circuits carries at its limit. With 1 p.u. at both ends, a
# current I = 2 sin(d/2) / x gives P = sin(d) / x = I sqrt(1 - (I x / 2)^2).
CIRCUIT_MW = 100 * math.sqrt(1 - (1.0 * 0.1 / 2) ** 2)


def two_area_grid(load_mw, *, hours=1.0, probabilities=(1.0,), town=False, **devices):
    """Power at 20 EUR/MWh reaches the load over two lossless circuits; beside it, it costs 50.

    Both voltages are held at 1 p.u. With `town`, a DSO is connected beside the load.
    """
    lines, generators = [(0, 1, 0.0, 0.1, 100.0)] * 2, [(0, 400.0, 300.0), (1, 400.0, 300.0)]
    grid = make_grid(100.0, [(1.0, 1.0)] * 2, lines, generators)
    nothing, price, free = np.zeros(len(load_mw)), np.array([20.0, 50.0]), np.full(2, np.inf)
    return TsoCase(
        "tso",
        horizon_of(len(load_mw), hours, probabilities),
        Network(grid, "current", at_far_bus(load_mw), at_far_bus(nothing), **devices),
        (Interface("town", 1, nothing, nothing),) if town else (),
        GeneratorTerms(price, price, -price, 0 * price, free, free),
    )


def with_terms(case, **columns):
    """One number stands for all generators."""
    count = len(case.network.grid.generators)
    columns = {name: np.zeros(count) + value for name, value in columns.items()}
    return replace(case, terms=replace(case.terms, **columns))
