"""What the TSO does with its own means: redispatch, and corrective actions after outages."""

import numpy as np
import pandas as pd

from ...audit.costs import LEAST_SHED_MW
from ...audit.devices import LinkedStates
from ...audit.states import NORMAL, States
from ...grids.grid import Floats
from ...grids.naming import device_label
from ...grids.outages import lost_generators, outage_names
from ...scenarios.case import TsoCase

# Each total of the corrective actions, and its name in words.
TOTALS = {
    "generators_up_mw": "Generators up",
    "generators_down_mw": "Generators down",
    "curtailment_mw": "Curtailment",
    "storage_mw": "Storage",
    "flexible_load_mw": "Flexible load",
    "shed_mw": "Load shed",
}
# Beyond this many states times elements that move, the corrective actions are only summed.
MAX_ELEMENT_CELLS = 1_000_000


def redispatch_table(case: TsoCase, market_mw: Floats, states: States) -> pd.DataFrame:
    """A row per scenario, period and generator in service, before any outage."""
    normal = states.take(states.outage == NORMAL)
    generators, terms = case.network.grid.generators, case.terms.in_periods(normal.period)
    move_mw = normal.generator_mw - market_mw[normal.period]
    price = np.where(move_mw > 0, terms.up_eur_per_mwh, terms.down_eur_per_mwh)
    rows, columns = np.nonzero(np.broadcast_to(generators.in_service, move_mw.shape))
    return pd.DataFrame(
        {
            "scenario": np.array(case.horizon.scenarios)[normal.scenario[rows]],
            "period": normal.period[rows] + 1,
            "generator": np.array(generators.id)[columns],
            "name": np.array(generators.name)[columns],
            "market_mw": market_mw[normal.period[rows], columns],
            "p_mw": normal.generator_mw[rows, columns],
            "redispatch_mw": move_mw[rows, columns],
            "cost_eur": (price * np.abs(move_mw))[rows, columns] * case.horizon.period_hours,
        }
    )


def corrective_table(case: TsoCase, states: States, in_full: bool = False) -> pd.DataFrame:
    """A row per state after an outage: its `TOTALS`, then a column per element that ever moves.

    Each is the change from the normal state of the same scenario and period. The fall of a
    generator that is lost is the outage itself, and no action.
    """
    network, grid = case.network, case.network.grid
    linked = LinkedStates.of(states, case.horizon)
    rows = np.lexsort((states.period, states.scenario, states.outage))
    rows = rows[states.outage[rows] != NORMAL]

    def changes(names: list[str], mw: Floats) -> pd.DataFrame:
        used = np.flatnonzero(mw.any(axis=0))
        mw, columns = mw[:, used], pd.Index([names[each] for each in used])
        return pd.DataFrame((mw - linked.normal(mw))[rows], columns=columns)

    lost = lost_generators(grid, states.outage)
    output_mw = np.where(lost, linked.normal(states.generator_mw), states.generator_mw)
    generators = changes(grid.generators.labels, output_mw)
    plants = [f"curtailment of {device_label('plant', each.name)}" for each in network.plants]
    stores = [device_label("store", each.name) for each in network.stores]
    loads = [device_label("flexible load", each.name) for each in network.flexible_loads]
    devices = [
        changes(plants, -states.plant_mw),
        changes(stores, states.discharge_mw - states.charge_mw),
        changes(loads, states.shift_mw),
        changes([f"shedding at {bus}" for bus in grid.buses.labels], states.shed_mw),
    ]
    summed = [generators.clip(lower=0), -generators.clip(upper=0), *devices]
    table = {
        "outage": np.array(outage_names(grid))[states.outage[rows]],
        "scenario": np.array(case.horizon.scenarios)[states.scenario[rows]],
        "period": states.period[rows] + 1,
        **{name: each.to_numpy().sum(axis=1) for name, each in zip(TOTALS, summed, strict=True)},
    }
    moving = [
        each.loc[:, (np.abs(each.to_numpy()) > LEAST_SHED_MW).any(axis=0)]
        for each in (generators, *devices)
    ]
    if not in_full and sum(each.size for each in moving) > MAX_ELEMENT_CELLS:
        moving = []
    return pd.concat([pd.DataFrame(table), *moving], axis=1).round(4)


def has_only_totals(corrective: pd.DataFrame) -> bool:
    return corrective.columns[-1] == list(TOTALS)[-1]
