"""A network's tables as a GridFile. Each element is modelled, or else refused by name."""

from collections.abc import Callable, Mapping
from dataclasses import replace

from ...schemas.errors import InputError
from ..grid import BusKind, Cost
from ..gridfile import GridFile, check_grid_size
from ..naming import listing
from ..powerflow import with_estimated_start
from ..records import generator_table
from . import branches, injections
from .builder import Builder
from .profiles import read_profiles
from .tables import Element, ElementError, Net, NetTable

_ADDERS: dict[str, Callable[[Builder, Element], None]] = {
    "line": branches.add_line,
    "trafo": branches.add_transformer,
    "trafo3w": branches.add_three_winding_transformer,
    "impedance": branches.add_impedance,
    "switch": branches.add_switch,
    "load": injections.add_load,
    "motor": injections.add_load,
    "asymmetric_load": injections.add_load,
    "asymmetric_sgen": injections.add_load,
    "shunt": injections.add_shunt,
    "ward": injections.add_ward,
    "xward": injections.add_ward,
    "dcline": injections.add_dc_line,
}
_READ = {*_ADDERS, "bus", "ext_grid", "gen", "sgen", "storage", "controller", "protection"}
_OPTIONS_NOT_APPLIED = {
    "calculate_voltage_angles": True,
    "consider_line_temperature": False,
    "distributed_slack": False,
    "enforce_p_lims": False,
    "enforce_q_lims": False,
    "neglect_open_switch_branches": False,
    "tdpf": False,
}
_TRANSMISSION_KV = 100.0


def read_net(net: Net) -> GridFile:
    check_grid_size(
        net.source, net.count("bus"), sum(map(net.count, ("line", "trafo", "impedance")))
    )
    if not net.count("bus"):
        raise InputError.at(net.source, "", "has no buses", "Save the network that you built")
    try:
        return _read(net)
    except ElementError as error:
        net.stop_at_faults()
        raise InputError.at(net.source, "", *error.args) from None


def _read(net: Net) -> GridFile:
    builder = Builder(net, _base_mva(net), net.settings.positive("f_hz", 50.0))
    _refuse_other_elements(net)
    costs = injections.read_costs(net)
    for row in net.rows("ext_grid") + net.rows("gen"):
        with net.reading(row):
            injections.add_generator(builder, row, costs)
    for table, add in _ADDERS.items():
        for row in net.rows(table):
            with net.reading(row):
                add(builder, row)
    plants, stores = [], []
    for table, found, read in (
        ("sgen", plants, injections.plant_of),
        ("storage", stores, injections.store_of),
    ):
        for row in net.rows(table):
            with net.reading(row):
                if row.in_service:
                    found.append((row, read(builder, row)))
    net.stop_at_faults()
    _note_simplifications(net, costs)
    grid = builder.grid()
    supplied = grid.buses.kind != BusKind.ISOLATED
    plants, stores = ([pair for pair in each if supplied[pair[1].bus]] for each in (plants, stores))
    profiles = read_profiles(builder, grid, [row for row, _ in plants], [row for row, _ in stores])
    dispatchable = []
    for row, plant in plants:
        with net.reading(row):
            if row.flag("controllable"):
                dispatchable.append(injections.dispatchable_plant(row, plant, costs))
    net.stop_at_faults()
    devices = tuple(plant for _, plant in plants), tuple(store for _, store in stores)
    file = GridFile(grid, *devices, profiles, generator_table(dispatchable))
    return replace(
        file, grid=replace(with_estimated_start(grid, file.snapshot()), notes=tuple(net.notes))
    )


def _base_mva(net: Net) -> float:
    """pandapower's default of 1 MVA would make a transmission grid's tolerances 100 W."""
    own = net.settings.positive("sn_mva", 1.0)
    high = {row.index for row in net.rows("bus") if _is_high_voltage(row)}
    has_high_lines = any(
        isinstance(bus := row.values.get("from_bus"), int | float) and bus in high
        for row in net.rows("line")
    )
    return 100.0 if own == 1 and has_high_lines else own


def _is_high_voltage(bus: Element) -> bool:
    kv = bus.values.get("vn_kv")
    return isinstance(kv, int | float) and kv >= _TRANSMISSION_KV


def _refuse_other_elements(net: Net) -> None:
    """Any table with an in_service column is of elements, also one that pandapower adds later."""
    for name, table in net.items.items():
        if isinstance(table, NetTable) and "in_service" in table.columns and name not in _READ:
            for row in net.rows(name):
                with net.reading(row):
                    if row.in_service:
                        remedy = "Replace it by a gen, shunt or impedance, or set it out of service"
                        raise ElementError(f"a {name} cannot be modelled", remedy)


def _note_simplifications(net: Net, costs: Mapping[tuple[str, str], Cost]) -> None:
    def note(ids: list[str], what: str) -> None:
        if ids:
            net.notes.append(f"{what}: {listing(ids, most=5)}.")

    def running(*tables: str, flag: str = "in_service") -> list[str]:
        rows = (row for table in tables for row in net.rows(table))
        return [row.id for row in rows if row.in_service and row.flag(flag)]

    note(net.ignored_taps, "As in pandapower, a tap with no tap_changer_type counts as neutral")
    note(running("controller"), "As in runpp, controllers do not act")
    note(running("asymmetric_load", "asymmetric_sgen"), "Phases are summed, as in runpp")
    note(running("dcline"), "A DC line keeps its scheduled power")
    note(running("gen", flag="reactive_capability_curve"), "Capability curves are not used")
    note(running("load", "storage", flag="controllable"), "Only a scenario can control these")
    priced = set(running("sgen", flag="controllable"))
    unused = [n for n, _ in costs if n not in priced and not n.startswith(("gen ", "ext_grid "))]
    note(list(dict.fromkeys(unused)), "Costs count for what `opf` controls, so not for")
    settings = net.settings
    changed = [
        name for name, on in _OPTIONS_NOT_APPLIED.items() if settings.values.get(name, on) != on
    ]
    note(changed, "These user_pf_options are not applied")
