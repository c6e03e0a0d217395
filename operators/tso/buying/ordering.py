"""An order from one DSO as variables and costs of the SCOPF: (37), (38), (46), (47)."""

import numpy as np

from ....grids.grid import Floats
from ....opf.algebra import Expr, total
from ....opf.equations.devices import shifted_energy
from ...planning.network_model import LEAST_PRICE_EUR, NetworkModel
from .supply import Supply


def order_from(supply: Supply, grid: NetworkModel, start: Floats) -> tuple[Expr, Expr]:
    """The flow in each normal state, in p.u., and its cost. `start` is in MW or MVAr."""
    model, time, curve, unit = grid.model, grid.time, supply.curve, grid.unit_mva
    period, parts, costs = time.period, [], []
    used = curve.fill(start, period) / unit
    for segment, width in enumerate(curve.widths[period].T / unit):
        parts.append(model.variable(0.0, width * time.normal, used[:, segment]))
        costs.append(model.parameter(curve.slopes[period, segment] / time.hours) * parts[-1])
    for shift, price in supply.shifts:
        moved = shifted_energy(model, time, shift)
        grid.other_stores.append(moved)
        parts += [moved.charge, -moved.discharge]
        up_eur, down_eur = np.maximum(
            [price.up_eur_per_mwh, price.down_eur_per_mwh], LEAST_PRICE_EUR
        )
        costs.append(model.parameter(up_eur[period]) * moved.charge)
        costs.append(model.parameter(down_eur[period]) * moved.discharge)
    if supply.shifts:
        # An outage state orders nothing, which must not put it on the edge of these limits.
        room = (np.array([supply.lowest, supply.highest]) - curve.lowest)[:, period] / unit
        model.within(total(parts), *np.where(time.normal, room, [[-1], [1]]))
    return model.parameter(curve.lowest[period] / unit) + total(parts), total(costs)
