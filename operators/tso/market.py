"""The market schedule: from the user's file, or by merit order without the grid."""

import numpy as np

from ...audit.devices import available_mw, plant_ratings_mva
from ...grids.grid import BusKind, Floats
from ...scenarios.case import TsoCase


def clear_market(case: TsoCase, interface_mw: Floats) -> Floats:
    """Generator output [period, generator] for interface flows [period, interface].

    The cheapest generators meet the load less the expected wind and sun. Those with one price
    share in proportion to their range. Limits always hold, so a surplus or a shortfall that is
    beyond all generators together is left for the TSO to curtail or shed.
    """
    if case.market_mw is not None:
        return case.market_mw
    network, generators = case.network, case.network.grid.generators
    output = np.minimum(available_mw(network, case.horizon), plant_ratings_mva(network))
    expected_mw = np.array(case.horizon.probabilities) @ output.sum(axis=2)
    load_mw = network.load_mw[:, network.grid.buses.kind != BusKind.ISOLATED].sum(axis=1)
    demand_mw = load_mw + interface_mw.sum(axis=1) - expected_mw

    low, high = np.where(generators.in_service, [generators.p_min_mw, generators.p_max_mw], 0.0)
    # One with no lower limit, such as a neighbouring grid, starts at zero and takes any surplus.
    floor = np.where(np.isfinite(low), low, np.minimum(high, 0.0))
    price, rest_mw = case.terms.energy_eur_per_mwh, demand_mw - floor.sum()
    raised = _fill(rest_mw.clip(min=0), high - floor, price)
    lowered = _fill((-rest_mw).clip(min=0), floor - low, -price)
    return floor + raised - lowered


def _fill(wanted_mw: Floats, room_mw: Floats, rank: Floats) -> Floats:
    if rank.ndim == 2:
        periods = zip(wanted_mw[:, None], rank, strict=True)
        return np.vstack([_fill(wanted, room_mw, own) for wanted, own in periods])
    taken = np.zeros((len(wanted_mw), len(room_mw)))
    for level in np.unique(rank[room_mw > 0]):
        room = np.where(rank == level, room_mw, 0.0).clip(min=0)
        weight = np.isinf(room) if np.isinf(room).any() else room
        amount = (wanted_mw - taken.sum(axis=1)).clip(0, room.sum())
        taken += np.outer(amount, weight / weight.sum())
    return taken
