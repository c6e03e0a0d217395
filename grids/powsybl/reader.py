"""A network as a GridFile. Each element is modelled, or else named."""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...schemas.errors import Fault, InputError
from ..breakers import LEAST_IN_POWER_FLOW_PU, with_least_impedance
from ..grid import BusKind, Grid
from ..gridfile import GridFile, check_grid_size
from ..naming import printable
from ..powerflow import with_estimated_start
from ..records import Generator, build_grid, components
from .branches import BASE_MVA, BranchReader
from .buses import Topology
from .files import WITH_STATE, Model, open_model
from .injections import InjectionReader, VoltageControl
from .remote import controlled_voltages

_MOST_FAULTS = 50
_REFUSED = {
    "dc_nodes": ("a DC grid cannot be modelled", "Replace it by an HVDC line between two stations"),
    "grounds": ("it earths a bus that is connected", "Disconnect it"),
}
_IDLE_CONTROLS = {"hvdcAngleDroopActivePowerControl": "enabled", "standbyAutomaton": "standby"}


def read_powsybl_file(path: Path) -> GridFile:
    model = open_model(path)
    topology = Topology(model)
    if not topology.buses:
        raise InputError.at(path, "", "has no buses", "Export the whole grid")
    lines = BranchReader(model, topology)
    check_grid_size(model.source, len(topology.buses), len(lines.branches))
    injections = InjectionReader(model, topology, lines.boundaries)
    if faults := list(_faults(model, topology, lines, injections)):
        raise InputError(faults[:_MOST_FAULTS])
    _note_idle_controls(model)
    links = [(branch.from_bus, branch.to_bus) for branch in lines.branches if branch.in_service]
    island = components(len(topology.buses), links)
    _choose_references(model, topology, injections, island)
    controls = _agreed_controls(model, topology, injections, island)
    grid, cut_off = build_grid(
        *(model.source, BASE_MVA, topology.buses, lines.branches, injections.generators),
        *(topology.fused, topology.listed),
    )
    grid, changes = with_least_impedance(grid, LEAST_IN_POWER_FLOW_PU)
    model.notes += changes
    lost_mw = sum(topology.buses[at].load_mw for at in cut_off)
    model.note(
        f"No generator that holds a voltage reaches these buses, so they and their {lost_mw:g} MW "
        "of load are out of service",
        [str(topology.buses[at].id) for at in cut_off],
    )
    live = grid.buses.kind != BusKind.ISOLATED
    plants = tuple(plant for plant in injections.plants if live[plant.bus])
    file = GridFile(grid, plants, tuple(store for store in injections.stores if live[store.bus]))
    grid = _with_setpoints(model, file, controls)
    return replace(file, grid=replace(grid, notes=tuple(model.notes)))


def _faults(
    model: Model, topology: Topology, lines: BranchReader, injections: InjectionReader
) -> Iterator[Fault]:
    for table, (problem, remedy) in _REFUSED.items():
        for row in model.rows(table):
            if row.get("connected", True):
                yield Fault(model.source, row["id"], problem, remedy)
    for records in (topology.buses, lines.branches, injections.generators):
        for own, count in Counter(record.id for record in records).items():
            if count > 1 or not str(own).isprintable():
                problem = "this id is used twice" if count > 1 else "this id cannot be printed"
                yield Fault(model.source, printable(str(own)), problem, "Give it another")
    devices = (*injections.generators, *injections.plants, *injections.stores)
    for record in (*topology.buses, *lines.branches, *devices):
        missing = [key for key, x in vars(record).items() if isinstance(x, float) and math.isnan(x)]
        if missing:
            problem = f"has no value for {', '.join(missing)}"
            yield Fault(model.source, str(record.id), problem, WITH_STATE)
    for control in injections.controls:
        if not control.vm_pu > 0:
            own = injections.generators[control.generator].id
            yield Fault(model.source, own, "holds a voltage, and has no target", WITH_STATE)


def _note_idle_controls(model: Model) -> None:
    changers = model.rows("ratio_tap_changers") + model.rows("phase_tap_changers")
    regulating = dict.fromkeys(row["id"] for row in changers if row["regulating"])
    model.note("Tap changers stay in the file's position, and do not regulate", list(regulating))
    shunts = [row["id"] for row in model.rows("shunt_compensators") if row["voltage_regulation_on"]]
    model.note("Switched shunts stay in the file's position, and do not regulate", shunts)
    for name, active in _IDLE_CONTROLS.items():
        elements = [row["id"] for row in model.extension(name) if row[active]]
        model.note(f"The control {name} does not act", elements)
    if model.has_extension("voltageRegulation"):
        # From pypowsybl 1.17 on, these are columns of the elements themselves.
        compensators = model.extension("voltagePerReactivePowerControl")
        batteries, holds = model.extension("voltageRegulation"), "voltage_regulator_on"
    else:
        compensators = model.rows("static_var_compensators")
        batteries, holds = model.rows("batteries"), "regulating"
    sloped = [row["id"] for row in compensators if abs(row["slope"]) > 0]
    model.note("Compensators hold their voltage without the file's slope", sloped)
    model.note("Batteries do not regulate", [row["id"] for row in batteries if row[holds]])
    angles = [row["id"] for row in model.rows("voltage_angle_limits")]
    model.note("Limits on voltage angles are not used", angles)


def _choose_references(
    model: Model, topology: Topology, injections: InjectionReader, island: list[int]
) -> None:
    """One in each island: the file's slack bus, or else that of the largest generator."""
    buses, generators = topology.buses, injections.generators
    stated = [topology.at(row["bus_id"]) for row in model.extension("slackTerminal")]
    stated = [bus for bus in stated if bus is not None]
    preferred = {row["id"] for row in model.extension("referencePriorities") if row["priority"]}
    holding = {control.generator for control in injections.controls}

    def rank(at: int) -> tuple[bool, bool, bool, float]:
        generator = generators[at]
        movable = generator.p_min_mw < generator.p_max_mw
        size_mw = generator.p_max_mw if math.isfinite(generator.p_max_mw) else abs(generator.p_mw)
        return generator.bus in stated, generator.id in preferred, movable, size_mw

    candidates = [
        at
        for at, generator in enumerate(generators)
        if generator.in_service and (at in holding or any(rank(at)[:2]))
    ]
    chosen = {island[generators[at].bus]: at for at in sorted(candidates, key=rank)}
    for bus in stated:
        if island[bus] not in chosen:
            chosen[island[bus]] = len(generators)
            generators.append(
                Generator(f"slack {buses[bus].id}", "", bus, True, 1.0, 0.0, -math.inf, math.inf)
            )
            model.note("A generator is added at the slack bus", [str(buses[bus].id)])
    if not chosen:
        problem = "has no slack bus, and no generator in service that holds a voltage"
        raise InputError.at(model.source, "", problem, "Let one generator regulate its voltage")
    held_from = {generators[at].bus for at in holding}
    for at in chosen.values():
        bus = generators[at].bus
        buses[bus].kind = BusKind.REFERENCE
        if bus not in held_from:
            injections.controls.append(VoltageControl(at, bus, buses[bus].vm_pu))
    model.note(
        "With no slack generator in the file, the largest that holds a voltage is the reference",
        [generators[at].id for at in chosen.values() if not any(rank(at)[:2])],
    )


def _agreed_controls(
    model: Model, topology: Topology, injections: InjectionReader, island: list[int]
) -> list[VoltageControl]:
    """A bus has one target, and its generators hold one bus. The first in the file decides."""
    buses, generators = topology.buses, injections.generators
    held_by: dict[int, int] = {}
    targets: dict[int, float] = {}
    agreed, overruled = [], []
    for control in injections.controls:
        generator = generators[control.generator]
        if island[control.bus] != island[generator.bus]:
            control = replace(control, bus=generator.bus)
        held = held_by.setdefault(generator.bus, control.bus)
        target = targets.setdefault(held, control.vm_pu)
        if held != control.bus or abs(target - control.vm_pu) > 1e-4:
            overruled.append(generator.id)
        agreed.append(VoltageControl(control.generator, held, target))
        buses[generator.bus].kind = max(buses[generator.bus].kind, BusKind.GENERATOR)
        buses[generator.bus].vm_pu = target
    model.note("These follow another generator's voltage target, not their own", overruled)
    return agreed


def _with_setpoints(model: Model, file: GridFile, controls: list[VoltageControl]) -> Grid:
    grid, generators = file.grid, file.grid.generators
    if not grid.buses.va_deg.any():
        grid = with_estimated_start(grid, file.snapshot())
    remote = [generators.id[c.generator] for c in controls if c.bus != generators.bus[c.generator]]
    if remote:
        voltage = controlled_voltages(replace(file, grid=grid).snapshot(), controls)
        if voltage is None:
            model.note(
                "No power flow meets their remote targets, so these hold their own bus", remote
            )
        else:
            solved = replace(grid.buses, vm_pu=np.abs(voltage), va_deg=np.angle(voltage, deg=True))
            grid = replace(grid, buses=solved)
            model.note(
                "These hold their own bus at the voltage that meets their remote target", remote
            )
    return replace(grid, generators=replace(generators, vm_set_pu=grid.buses.vm_pu[generators.bus]))
