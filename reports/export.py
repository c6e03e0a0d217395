"""One stored state as a MATPOWER case, so that another tool can check it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ..audit.flows import demand_mva, switching_of
from ..audit.joined.flow import JoinedSystem
from ..audit.outcomes import STATES_FILE, state_text
from ..audit.states import States
from ..audit.verify import usable_states
from ..grids.ac.admittance import Complexes, Switching
from ..grids.grid import Bools, BusKind, Grid
from ..grids.matpower.writer import matpower_text
from ..grids.outages import names_of, running_generators, with_running
from ..grids.powerflow import BusRoles
from ..scenarios.case import DsoCase, TsoCase
from ..scenarios.reading.faults import choose_from
from ..schemas.errors import InputError
from ..schemas.text import counted
from .outage_choice import chosen_outage
from .record import operator_folder
from .run_files import RunFiles, case_of, federation_of

_MARK = "Written by gridpact export."


@dataclass(frozen=True)
class StateChoice:
    """As a user names a state: by names, or by numbers that count from 1.

    With no operator, it is the joined grid.
    """

    operator: str | None
    scenario: str
    period: int
    outage: str | None = None

    def __str__(self) -> str:
        whose = "the joined grid" if self.operator is None else self.operator
        return f"{whose}, {state_text(self.scenario, self.period, self.outage)}"


def export_state(folder: str | Path, choice: StateChoice, path: Path) -> None:
    """Only an earlier export is overwritten, never a grid of the user's."""
    if path.suffix != ".m":
        raise InputError.at(path, "", "is not the name of a MATPOWER case", "End it in .m")
    case, state = find_state(Path(folder), choice)
    if isinstance(case, TsoCase) and choice.operator is None:
        grid, remarks = _joined_state(RunFiles(Path(folder)), case, state)
    else:
        grid, remarks = own_state(case, state)
    choice = replace(choice, outage=names_of(case.network.grid, state.outage)[0])
    text = matpower_text(grid, path.stem, [_MARK, f"State: {choice}.", *remarks])
    try:
        if path.is_file() and path.stat().st_size:
            with path.open("rb") as earlier:
                if _MARK.encode() not in earlier.read(1000):
                    problem = "exists, and is not an earlier export"
                    raise InputError.at(path, "", problem, "Choose another name, or delete it")
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text, encoding="utf-8")
    except OSError as error:
        problem = f"cannot be written ({error.strerror})"
        raise InputError.at(path, "", problem, "Choose another place") from error


def find_state(folder: Path, choice: StateChoice) -> tuple[TsoCase | DsoCase, States]:
    federation = federation_of(folder)
    horizon, members = federation.horizon, {member.name: member for member in federation.members}
    name, option = choice.operator, "--operator"
    if name is None:
        name, option = federation.tso.name, "--joined"
    member = members.get(name)
    if member is None:
        problem = f"there is no operator {name!r}"
        raise InputError.at(folder, option, problem, choose_from(name, members))
    if member.kind != "builtin":
        problem = f"{member.name} keeps its grid to itself"
        raise InputError.at(folder, option, problem, "Choose a built-in operator")
    scenario = _position(choice.scenario, horizon.scenarios)
    if scenario is None:
        remedy = f"Give 1 to {len(horizon.scenarios)}, or a name such as {horizon.scenarios[0]}"
        raise InputError.at(folder, "--scenario", f"there is no {choice.scenario!r}", remedy)
    if not 1 <= choice.period <= horizon.periods:
        remedy = f"Give 1 to {horizon.periods}"
        raise InputError.at(folder, "--period", f"there is no period {choice.period}", remedy)
    case = case_of(federation, member)
    outage = chosen_outage(folder, "--outage", case, choice.outage)
    path = operator_folder(folder, member.name) / STATES_FILE
    states = usable_states(case, States.load(path))
    wanted = (states.scenario == scenario) & (states.period == choice.period - 1)
    state = states.take(wanted & (states.outage == outage))
    if not len(state):
        raise InputError.at(path, "", f"has no state for {choice}", "Run the scenario again")
    return case, state


def _position(word: str, names: Sequence[str]) -> int | None:
    if word in names:
        return names.index(word)
    numbers = [str(number) for number in range(1, len(names) + 1)]
    return numbers.index(word) if word in numbers else None


def own_state(case: TsoCase | DsoCase, state: States) -> tuple[Grid, list[str]]:
    network = case.network
    remarks = ["Pd and Qd are net of plants, stores, shifted and shed load, and flows to DSOs."]
    if isinstance(case, DsoCase):
        remarks.append(f"This is one of {case.copies} feeders, and generator 1 is the TSO.")
    if network.flow_limit == "current":
        remarks.append("rateA limits the series current, given as its MVA at 1 p.u.")
    demand = demand_mva(network, case.interfaces if isinstance(case, TsoCase) else (), state)
    grid = _without_lost(network.grid, running_generators(network.grid, state.outage)[0], remarks)
    return _state_grid(grid, state, demand[0], switching_of(network, state)), remarks


def _joined_state(files: RunFiles, case: TsoCase, state: States) -> tuple[Grid, list[str]]:
    """A state with no power flow is written with the voltages that the search for one ended at."""
    feeders = []
    for name, dso in files.dso_cases.items():
        if name in files.record.deliveries:
            feeders.append((dso, states := usable_states(dso, files.states(name))))
            if len(states) < len(dso.horizon.scenarios) * dso.horizon.periods:
                path = operator_folder(files.folder, name) / STATES_FILE
                raise InputError.at(path, "", "lacks some states", "Run the scenario again")
    system = JoinedSystem(case, feeders, files.delivered(case))
    joined, flow = system.joined, system.solve(state)
    remarks = [
        "Pd and Qd are net of plants, stores, shifted and shed load, and the DSOs' generators.",
        "Substation taps stand where they hold their low side, or at the end of their range.",
    ]
    for each in joined.attachments:
        remarks.append(
            f"{each.case.name}: its {counted(each.case.copies, 'feeder')} in parallel as one. Its "
            f"buses are its own numbers plus {joined.bus_offset * (each.interface + 1)}."
        )
    for interface, is_attached in zip(case.interfaces, system.is_attached, strict=True):
        if not is_attached:
            remarks.append(f"{interface.dso} is not attached, and is part of its bus's load.")
    cases = (case, *(dso for dso, _ in feeders))
    if names := [each.name for each in cases if each.network.flow_limit == "current"]:
        remarks.append(
            f"rateA limits the series current, given as its MVA at 1 p.u., for {', '.join(names)}."
        )
    if not flow.converged[0]:
        remarks.append("No power flow was found for this state; the voltages are only a start.")
    solved = replace(
        flow.states, vm_pu=np.abs(flow.voltage), va_deg=np.angle(flow.voltage, deg=True)
    )
    running = running_generators(case.network.grid, state.outage)[0]
    grid = _without_lost(joined.grid, running, remarks)
    return _state_grid(grid, solved, flow.demand_mva[0], flow.switching), remarks


def _without_lost(grid: Grid, running: Bools, remarks: list[str]) -> Grid:
    """With only the generators that run. A reference that moves gets a line in `remarks`."""
    left = with_running(grid, running)
    moved = BusRoles.of(left).is_reference & ~BusRoles.of(grid).is_reference
    remarks += [
        f"The slack is lost, so {left.buses.labels[bus]} is the reference, at its planned angle."
        for bus in np.flatnonzero(moved)
    ]
    return left


def _state_grid(grid: Grid, state: States, demand: Complexes, switching: Switching) -> Grid:
    """The grid whose plain power flow is that one state."""
    roles = BusRoles.of(grid)
    vm_pu = np.where(roles.live, state.vm_pu[0], 1.0)
    kind = np.where(roles.is_reference, BusKind.REFERENCE, grid.buses.kind)
    buses = replace(
        grid.buses,
        kind=np.where(roles.live, kind, BusKind.ISOLATED),
        load_mw=demand.real,
        load_mvar=demand.imag,
        vm_pu=vm_pu,
        va_deg=np.where(roles.live, state.va_deg[0], 0.0),
    )
    branches = replace(
        grid.branches,
        name=_names_with_ids(grid.branches.id, grid.branches.name),
        in_service=switching.closed[0],
        ratio=switching.ratio[0],
    )
    generators = replace(
        grid.generators,
        name=_names_with_ids(grid.generators.id, grid.generators.name),
        p_mw=state.generator_mw[0],
        q_mvar=state.generator_mvar[0],
        vm_set_pu=vm_pu[grid.generators.bus],
    )
    return replace(grid, buses=buses, branches=branches, generators=generators)


def _names_with_ids(ids: Sequence[str], names: Sequence[str]) -> tuple[str, ...]:
    """A MATPOWER file knows rows only, so an id such as "line 3" lives on in the name."""
    return tuple(
        name if own == str(row) else f"{own} {name}".strip()
        for row, (own, name) in enumerate(zip(ids, names, strict=True), start=1)
    )
