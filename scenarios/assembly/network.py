"""What the TSO and a DSO build alike: a grid with its loads and devices."""

from dataclasses import replace
from pathlib import Path

from ...grids.breakers import LEAST_IN_OPF_PU, LEAST_IN_POWER_FLOW_PU, with_least_impedance
from ...grids.grid import Grid
from ...grids.gridfile import GridFile
from ...grids.sources import is_grid_folder, read_grid_file
from ...grids.topology import is_radial
from ...schemas.errors import InputError
from ..case import Controls, Network
from ..reading.limits import MAX_BUS_STATES, MAX_DEVICE_VALUES
from ..spec.base import require_file
from ..spec.network import OperatorFile
from .devices import DeviceBuilder
from .file_day import build_file_day
from .horizon import WholeDay
from .loads import build_loads
from .profiles import ProfileSet


class GridCache:
    """Reads each grid once, however many operators use it."""

    def __init__(self) -> None:
        self._read: dict[str | Path, GridFile] = {}

    def grid_of(self, file: OperatorFile) -> GridFile:
        if file.lost("grid"):
            raise InputError([])
        source = file.grid
        if isinstance(source, Path) and not is_grid_folder(source):
            require_file(source, file.place("grid"))
        if source not in self._read:
            try:
                self._read[source] = read_grid_file(source)
            except InputError as error:
                if isinstance(source, Path):
                    raise
                # A library's grid has no file to point to, so the fault is where it is named.
                faults = (
                    file.place("grid").fault(f"{fault.file}: {fault.problem}", fault.remedy)
                    for fault in error.faults
                )
                raise InputError(faults) from None
        for note in self._read[source].notes:
            file.findings.notice(f"{source}: {note}")
        return self._read[source]


def check_case_size(file: OperatorFile, source: GridFile, day: WholeDay, outages: int = 0) -> None:
    buses, plants = len(source.grid.buses), len(file.plants) + len(source.plants)
    scenarios = len(day.horizon.scenarios)
    bus_states = scenarios * day.horizon.periods * (1 + outages) * buses
    per_period = max(buses, scenarios * plants)
    if bus_states > MAX_BUS_STATES or day.periods * per_period > MAX_DEVICE_VALUES:
        raise file.error(
            "grid",
            f"{buses:,} buses and {plants:,} plants over {day.periods:,} periods, "
            f"{scenarios:,} scenarios and {outages:,} outages are beyond the size limits",
            "Use fewer periods, scenarios or outages",
        )


def build_network(
    source: GridFile,
    grid: Grid,
    file: OperatorFile,
    profile_set: ProfileSet,
    *,
    copies: int,
    power_factor: float,
) -> Network:
    """`grid` is that of `source` with the operator's changes; positions are the same in both."""
    check_case_size(file, source, profile_set.day)
    # A radial grid's equations have no admittances, so only its power flow needs a least value.
    least_pu = LEAST_IN_POWER_FLOW_PU if is_radial(grid) else LEAST_IN_OPF_PU
    grid, changes = with_least_impedance(grid, least_pu)
    for note in changes:
        file.findings.notice(f"{file.grid}: {note}")
    file_day = build_file_day(source, grid, file.from_grid, profile_set)
    load_mw, load_mvar = build_loads(grid, file, file_day, profile_set, copies)
    devices = DeviceBuilder(grid, file, file_day)
    flexible_loads = tuple(devices.flexible_loads(load_mw))
    if profile_set.day.actual and flexible_loads:
        forecast_mw, _ = build_loads(grid, file, file_day, profile_set.as_expected(), copies)
        flexible_loads = tuple(
            replace(load, forecast_mw=tuple(forecast_mw[:, load.bus].tolist()))
            for load in flexible_loads
        )
    return Network(
        grid=grid,
        flow_limit=file.flow_limit,
        load_mw=load_mw,
        load_mvar=load_mvar,
        plants=tuple(devices.plants(profile_set, power_factor)),
        stores=tuple(devices.stores()),
        flexible_loads=flexible_loads,
        tap_changers=tuple(devices.tap_changers()),
        controls=Controls(**file.controls.model_dump()),
    )
