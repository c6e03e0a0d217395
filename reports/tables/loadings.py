"""The TSO's stored states as loadings and voltages, before and after the plan."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from ...audit.flows import chunks, switching_of
from ...audit.outcomes import MARKET_STATES_FILE, STATES_FILE
from ...audit.states import NORMAL, States
from ...grids.ac.admittance import branch_flows, phasors
from ...grids.grid import Floats
from ...grids.powerflow import BusRoles
from ...scenarios.case import TsoCase
from ...schemas.errors import InputError
from ..record import operator_folder
from ..run_files import RunFiles

When: TypeAlias = Literal["before", "after"]


@dataclass(frozen=True, eq=False)
class Loadings:
    """[state, bus] and [state, branch]. NaN is a dead bus, no rating, or no power flow solution."""

    states: States
    vm_pu: Floats
    loading_percent: Floats


def read_loadings(
    files: RunFiles, case: TsoCase, when: When, outages: Sequence[int] | None = None
) -> Iterator[Loadings]:
    """In parts. "before" is the market schedule, and "after" is the plan."""
    name = MARKET_STATES_FILE if when == "before" else STATES_FILE
    states = load_states(files, case, name)
    if outages is not None:
        states = states.where(np.isin(states.outage, outages))
    network, grid = case.network, case.network.grid
    live, rating_mva = BusRoles.of(grid).live, grid.branches.rating_mva
    rating_pu = np.where(np.isfinite(rating_mva), rating_mva, np.nan) / grid.base_mva
    for part in chunks(grid, states):
        with np.errstate(invalid="ignore", divide="ignore"):
            voltage = np.where(live, phasors(part.vm_pu, part.va_deg), 0)
            flows = branch_flows(grid, switching_of(network, part), voltage)
            percent = 100 * flows.loading(network.flow_limit) / rating_pu
        yield Loadings(part, np.where(live, part.vm_pu, np.nan), percent)


def stored_tso_case(files: RunFiles) -> TsoCase:
    if case := files.tso_case:
        return case
    problem = "has no states of the TSO, which is an outside or remote one"
    raise InputError.at(files.folder, "", problem, "Ask the TSO for them")


def load_states(files: RunFiles, case: TsoCase, name: str) -> States:
    path = operator_folder(files.folder, case.name) / name
    states, horizon, network = States.load(path), case.horizon, case.network
    by_bus = (len(states), len(network.grid.buses))
    if not (
        states.vm_pu.shape == states.va_deg.shape == by_bus
        and states.tap_ratio.shape == (len(states), len(network.tap_changers))
        and np.isin(states.outage, [NORMAL, *case.outages]).all()
        and np.isin(states.period, range(horizon.periods)).all()
        and np.isin(states.scenario, range(len(horizon.scenarios))).all()
    ):
        raise InputError.at(path, "", "does not fit the run's inputs", "Run the scenario again")
    return states
