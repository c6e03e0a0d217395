"""The TSO's problems, each a security-constrained optimal power flow (SCOPF).

Numbers are the paper's equations. Each constraint holds in every period, before and after each
outage. `grid_model.py` has the constraints of the TSO alone, and `objective.py` the costs.
"""

from ...audit.delivered import Delivered
from ...audit.states import States
from ...grids.grid import Floats
from .buying.flows import Supplies
from .grid_model import GridModel
from .objective import action_cost, purchase_cost, reactive_cost, redispatch_cost


def active_scopf(grid: GridModel, offers: Supplies = ()) -> None:
    """Step 2: relieve congestion at the least cost.

    The generators' reactive power has a price here only if the reactive stage has come first.
    """
    grid.limit_taps()  # (24), (25)
    grid.limit_voltages()  # (36)
    grid.add_branches()  # the flows in (28), (29)
    grid.limit_generators()  # (30)
    grid.limit_plants()  # (35)
    grid.limit_storage()  # (18) to (22)
    grid.limit_load_shifting(made_up=True)  # (16), (17)
    grid.limit_load_shedding()  # (34)
    grid.buy_active_power(offers)  # (31), (37), (38)
    grid.limit_ramps()  # (32)
    grid.limit_corrective_moves()  # (33)
    grid.minimize(redispatch_cost, action_cost, reactive_cost, purchase_cost)  # (27)
    grid.balance_power()  # (28), (29)
    grid.limit_flows()  # (26)


def reactive_scopf(
    grid: GridModel, offers: Supplies, active: States, leeway_mw: Floats | None = None
) -> None:
    """Step 4: keep the voltages at the least cost, with the active powers as they are in `active`.

    Only the slack is redispatched, unless `leeway_mw` lets all generators move a little.
    """
    grid.limit_taps()  # (24), (25)
    grid.limit_voltages()  # (44)
    grid.add_branches()  # the flows in (40), (41)
    grid.limit_generators()  # (43)
    grid.limit_plants()  # (35)
    grid.limit_storage()  # (18) to (21)
    grid.limit_load_shifting(made_up=False)  # (16)
    grid.limit_load_shedding()  # (34)
    grid.buy_reactive_power(offers)  # (42), (46), (47)
    grid.fix_generators(active, leeway_mw)  # the starred terms of (40)
    grid.fix_actions(active)  # the starred terms of (40)
    grid.limit_ramps()  # (32)
    grid.limit_corrective_moves()  # (33)
    grid.minimize(redispatch_cost, reactive_cost, purchase_cost)  # (39)
    grid.balance_power()  # (40), (41)
    grid.limit_flows()  # (45)


def co_optimised_scopf(grid: GridModel, offers: Supplies) -> None:
    """Step 4 of an operated period: reactive power is also worth the redispatch that it saves."""
    grid.limit_taps()  # (24), (25)
    grid.limit_voltages()  # (36)
    grid.add_branches()  # the flows in (28), (29)
    grid.limit_generators()  # (30)
    grid.limit_plants()  # (35)
    grid.limit_storage()  # (18) to (22)
    grid.limit_load_shifting(made_up=True)  # (16), (17)
    grid.limit_load_shedding()  # (34)
    grid.buy_reactive_power(offers)  # (42), (46), (47)
    grid.limit_ramps()  # (32)
    grid.limit_corrective_moves()  # (33)
    grid.minimize(redispatch_cost, action_cost, reactive_cost, purchase_cost)  # (27) and (39)
    grid.balance_power()  # (28), (29)
    grid.limit_flows()  # (26)


def confirming_scopf(grid: GridModel, delivered: Delivered) -> None:
    """Step 6: secure the grid at what the DSOs deliver, with both powers of its own free again."""
    grid.limit_taps()  # (24), (25)
    grid.limit_voltages()  # (36)
    grid.add_branches()  # the flows in (28), (29)
    grid.limit_generators()  # (30)
    grid.limit_plants()  # (35)
    grid.limit_storage()  # (18) to (22)
    grid.limit_load_shifting(made_up=True)  # (16), (17)
    grid.limit_load_shedding()  # (34)
    grid.serve_delivered_flows(delivered)
    grid.keep_voltage_bands(delivered)
    grid.limit_ramps()  # (32)
    grid.limit_corrective_moves()  # (33)
    grid.minimize(redispatch_cost, action_cost, reactive_cost)  # (27) and (39)
    grid.balance_power()  # (28), (29)
    grid.limit_flows()  # (26)
