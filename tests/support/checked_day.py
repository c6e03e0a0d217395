"""A small day on case9 with one of each device, for the tests of the checking side."""

from dataclasses import replace

import numpy as np

from gridpact.grids.sources import read_grid
from gridpact.scenarios.case import (
    FlexibleLoad,
    GeneratorTerms,
    Horizon,
    Interface,
    Network,
    Plant,
    Store,
    TapChanger,
    TsoCase,
)

# Two half-hour periods, in which one DSO at bus 7 takes these flows.
INTERFACE_MW, INTERFACE_MVAR = np.array([[10.0], [20.0]]), np.array([[2.0], [4.0]])


def small_case():
    """Loads add up to 252 and 283.5 MW, and the expected wind is 17.5 and 25 MW."""
    grid, shape, price = read_grid("matpower:case9"), [0.8, 0.9], np.array([10.0, 20.0, 30.0])
    network = Network(
        grid=grid,
        flow_limit="current",
        load_mw=np.outer(shape, grid.buses.load_mw),
        load_mvar=np.outer(shape, grid.buses.load_mvar),
        plants=(Plant("farm", 8, np.array([[10.0, 20.0], [40.0, 40.0]]), 30.0, 0.8, 0.0, 45.0),),
        stores=(Store("cell", 4, 10.0, 10.0, 1.0, 10.0, 5.0, 0.9, 0.8, 0.0),),
        flexible_loads=(FlexibleLoad("mill", 4, 0.1, 0.0),),
        tap_changers=(TapChanger("step", 0, 0.95, 1.05, 0.0),),
    )
    return TsoCase(
        name="tso",
        horizon=Horizon(2, 0.5, ("calm", "windy"), (0.75, 0.25)),
        network=network,
        interfaces=(Interface("town", 6, np.zeros(2), np.zeros(2)),),
        terms=GeneratorTerms(price, price, -price, 0 * price, np.full(3, 100.0), np.full(3, 20.0)),
        outages=(2, 4),
    )


def with_network(case, **changes):
    return replace(case, network=replace(case.network, **changes))


def with_columns(case, table, **columns):
    """`table` is "buses", "branches" or "generators". One number stands for a whole column."""
    grid = case.network.grid
    old = getattr(grid, table)
    new = replace(
        old, **{name: np.broadcast_to(value, len(old)) for name, value in columns.items()}
    )
    return with_network(case, grid=replace(grid, **{table: new}))
