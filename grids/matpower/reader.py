"""MATPOWER's case struct as a Grid, with MATPOWER's meaning for every column."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from ...schemas.errors import Fault, InputError
from ..grid import (
    Bools,
    Branches,
    Buses,
    BusKind,
    Cost,
    Floats,
    Generators,
    Grid,
    Ints,
    PiecewiseCost,
    PolynomialCost,
)
from ..gridfile import check_grid_size
from ..textfile import read_text
from .extras import is_empty, review_extras
from .matlab.arrays import Value
from .matlab.interpreter import evaluate
from .matlab.syntax import MatlabError

COLUMNS = {
    "bus": "bus_i type Pd Qd Gs Bs area Vm Va baseKV zone Vmax Vmin",
    "gen": "bus Pg Qg Qmax Qmin Vg mBase status Pmax Pmin Pc1 Pc2 Qc1min Qc1max Qc2min Qc2max",
    "branch": "fbus tbus r x b rateA rateB rateC ratio angle status angmin angmax",
}
_FEWEST_COLUMNS = {"bus": 13, "gen": 10, "branch": 11}
_LIMITS = {"Vmax", "Vmin", "Qmax", "Qmin", "Pmax", "Pmin", "rateA", "angmin", "angmax"}
_UNUSED = {"area", "zone", "mBase", "rateB", "rateC"}
_VERSION_1_OUTPUTS: tuple[str, ...] = ("baseMVA", "bus", "gen", "branch", "areas", "gencost")
_FAULTS_PER_KIND = 10
# No grid has such values, and products of larger or smaller ones overflow.
_SMALLEST, _LARGEST = 1e-30, 1e30


def read_m_file(path: Path, source: str) -> Grid:
    try:
        variables = evaluate(read_text(path))
    except MatlabError as error:
        remedy = "Correct it, or load the case in MATLAB and write it out with savecase"
        raise InputError.at(source, f"line {error.line}", error.problem, remedy) from None
    if len(variables) in (4, 6) and "bus" not in variables and not _structs(variables):
        variables = dict(zip(_VERSION_1_OUTPUTS, variables.values(), strict=False))
    return grid_from_variables(variables, source)


def grid_from_variables(variables: Mapping[str, Value], source: str) -> Grid:
    """From one case struct of any name, or from the separate matrices of format version 1."""
    structs = _structs(variables)
    if len(structs) == 1 or "mpc" in structs:
        return _Case(structs.get("mpc") or next(iter(structs.values())), source).grid()
    if structs:
        problem = f"holds several cases ({', '.join(structs)})"
        raise InputError.at(source, "", problem, "Keep one, or name the one to use mpc")
    if "bus" not in variables:
        remedy = "Give a struct with baseMVA, bus, gen and branch"
        raise InputError.at(source, "", "holds no MATPOWER case", remedy)
    matrices = {name: variables[name] for name in _VERSION_1_OUTPUTS if name in variables}
    return _Case(matrices | {"version": "1"}, source).grid()


def _structs(variables: Mapping[str, Value]) -> dict[str, dict[str, Value]]:
    return {
        name: value
        for name, value in variables.items()
        if isinstance(value, dict) and "bus" in value
    }


class _Case:
    def __init__(self, fields: Mapping[str, Value], source: str) -> None:
        self.fields = fields
        self.source = source
        self.faults: list[Fault] = []
        self.notes: list[str] = []

    def grid(self) -> Grid:
        base_mva = self._numbers("baseMVA")
        if base_mva.size != 1 or not _SMALLEST < base_mva.item() < _LARGEST:
            self._fault("baseMVA", "is not one positive number", "Set it, such as to 100")
        tables = {name: self._numbers(name) for name in COLUMNS}
        check_grid_size(self.source, len(tables["bus"]), len(tables["branch"]))
        if not len(tables["bus"]):
            self._fault("bus", "has no rows", "List the buses")
        if self._version(tables["gen"]) == "1":
            self._drop_version_1_results(tables)
        bus, gen, branch = (self._columns(name, table) for name, table in tables.items())
        self._stop_at_faults()
        buses = self._buses(bus)
        self._stop_at_faults()
        branches, generators = self._branches(branch, buses), self._generators(gen, buses)
        self._other_fields()
        self._stop_at_faults()
        return Grid(self.source, base_mva.item(), buses, branches, generators, tuple(self.notes))

    def _version(self, gen: Floats) -> str:
        version = self.fields.get("version", "1" if gen.shape[1] < 21 else "2")
        # MATPOWER converts a case only if its version is the text '1'.
        return version if isinstance(version, str) else "2"

    def _drop_version_1_results(self, tables: dict[str, Floats]) -> None:
        if tables["branch"].shape[1] == 13:
            self.notes.append(
                "The case is in format version 1, so as in MATPOWER its branch columns 12 and 13 "
                "are not angle limits. Set version = '2' if they are."
            )
        tables["gen"], tables["branch"] = tables["gen"][:, :10], tables["branch"][:, :11]

    def _numbers(self, name: str) -> Floats:
        value = self.fields.get(name)
        if not isinstance(value, np.ndarray) or value.dtype == object:
            problem = "is missing" if value is None else "is not a matrix of numbers"
            raise InputError.at(self.source, name, problem, "See MATPOWER's caseformat")
        return value.astype(float)

    def _columns(self, name: str, table: Floats) -> dict[str, Floats]:
        titles, fewest = COLUMNS[name].split(), _FEWEST_COLUMNS[name]
        if len(table) and table.shape[1] < fewest:
            remedy = f"Give at least these {fewest}: {' '.join(titles[:fewest])}"
            self._fault(name, f"has {table.shape[1]} columns", remedy)
        columns = {}
        for index, title in enumerate(titles):
            column = table[:, index].copy() if index < table.shape[1] else np.zeros(len(table))
            if title not in _UNUSED:
                bad = np.isnan(column) if title in _LIMITS else ~np.isfinite(column)
                self._flag(name, bad, f"{title} is {{}}", column, "Give a real number")
                if title not in _LIMITS:
                    huge = ~bad & (np.abs(column) > _LARGEST)
                    self._flag(name, huge, f"{title} is {{}}", column, "Check its unit")
            columns[title] = column
        return columns

    def _buses(self, bus: dict[str, Floats]) -> Buses:
        number = bus["bus_i"]
        bad = (number < 0) | (number > 2**53) | (number != np.floor(number))
        self._flag("bus", bad, "the bus number is {}", number, "Use a positive whole number")
        repeated = np.ones(len(number), dtype=bool)
        repeated[np.unique(number, return_index=True)[1]] = False
        self._flag("bus", repeated, "bus {} is listed again", number, "Give each its own number")
        unknown = ~np.isin(bus["type"], list(BusKind))
        remedy = "Use 1 (load), 2 (generator), 3 (reference) or 4 (isolated)"
        self._flag("bus", unknown, "the type is {}", bus["type"], remedy)
        self._stop_at_faults()
        return Buses(
            id=number.astype(np.int64),
            name=self._names("bus_name", len(number)),
            kind=bus["type"].astype(np.int64),
            load_mw=bus["Pd"],
            load_mvar=bus["Qd"],
            shunt_mw=bus["Gs"],
            shunt_mvar=bus["Bs"],
            vm_pu=bus["Vm"],
            va_deg=bus["Va"],
            base_kv=bus["baseKV"],
            vm_min_pu=bus["Vmin"],
            vm_max_pu=bus["Vmax"],
        )

    def _positions(self, table: str, numbers: Floats, buses: Buses) -> Ints:
        order = np.argsort(buses.id)
        found = order[np.searchsorted(buses.id, numbers, sorter=order).clip(max=len(buses) - 1)]
        unknown = buses.id[found] != numbers
        self._flag(table, unknown, "there is no bus {}", numbers, "Use a number of the bus table")
        return found

    def _branches(self, branch: dict[str, Floats], buses: Buses) -> Branches:
        ends = [self._positions("branch", branch[end], buses) for end in ("fbus", "tbus")]
        live = buses.kind != BusKind.ISOLATED
        status, ratio, rating = branch["status"], branch["ratio"], branch["rateA"]
        in_service = (status != 0) & live[ends[0]] & live[ends[1]]
        self._flag("branch", ~np.isin(status, (0, 1)), "the status is {}", status, "Use 0 or 1")
        self._flag(
            "branch",
            (ratio < _SMALLEST) & (ratio != 0),
            "the ratio is {}",
            ratio,
            "Use a positive one, or 0",
        )
        self._flag("branch", rating < 0, "rateA is {}", rating, "Use 0 for no limit")
        shorted = in_service & (branch["r"] == 0) & (branch["x"] == 0)
        remedy = "Give it a small reactance, or merge its buses"
        self._flag("branch", shorted, "r and x are both {}", branch["x"], remedy)
        low, high = branch["angmin"], branch["angmax"]
        unlimited = (low == 0) & (high == 0)
        return Branches(
            id=_row_numbers(len(status)),
            name=self._names("branch_name", len(status)),
            from_bus=ends[0],
            to_bus=ends[1],
            r_pu=branch["r"],
            x_pu=branch["x"],
            g_pu=self._conductances(len(status)),
            b_pu=branch["b"],
            ratio=np.where(ratio == 0, 1.0, ratio),
            shift_deg=branch["angle"],
            rating_mva=np.where(rating == 0, np.inf, rating),
            angle_min_deg=np.where(unlimited | (low <= -360), -np.inf, low),
            angle_max_deg=np.where(unlimited | (high >= 360), np.inf, high),
            is_transformer=(ratio != 0) | (branch["angle"] != 0),
            in_service=in_service,
        )

    def _generators(self, gen: dict[str, Floats], buses: Buses) -> Generators:
        bus = self._positions("gen", gen["bus"], buses)
        in_service = (gen["status"] > 0) & (buses.kind[bus] != BusKind.ISOLATED)
        unset = in_service & (buses.kind[bus] != BusKind.LOAD) & (gen["Vg"] <= 0)
        self._flag("gen", unset, "Vg is {}", gen["Vg"], "Give its voltage setpoint in p.u.")
        costs = self._costs(len(bus))
        return Generators(
            id=_row_numbers(len(bus)),
            name=self._names("gen_name", len(bus)),
            bus=bus,
            p_mw=gen["Pg"],
            q_mvar=gen["Qg"],
            p_min_mw=gen["Pmin"],
            p_max_mw=gen["Pmax"],
            q_min_mvar=gen["Qmin"],
            q_max_mvar=gen["Qmax"],
            vm_set_pu=gen["Vg"],
            capability=np.column_stack([gen[title] for title in COLUMNS["gen"].split()[10:]]),
            in_service=in_service,
            p_cost=tuple(costs[: len(bus)]),
            q_cost=tuple(costs[len(bus) :]),
        )

    def _costs(self, count: int) -> list[Cost | None]:
        """Active costs, then reactive ones."""
        costs: list[Cost | None] = [None] * (2 * count)
        if is_empty(self.fields.get("gencost")):
            return costs
        table = self._numbers("gencost")
        if len(table) not in (count, 2 * count):
            # A power flow does not need them, and MATPOWER runs it.
            self.notes.append(
                f"gencost has {len(table)} rows for {count} generators, so no cost is read. "
                "Give one row each, or two with reactive costs."
            )
            return costs
        for index, row in enumerate(table.tolist()):
            try:
                costs[index] = _cost(row)
            except ValueError as error:
                remedy = "Write 2 0 0 n c(n-1) ... c0, or 1 0 0 n x1 y1 ... xn yn"
                self._fault(f"gencost row {index + 1}", str(error), remedy)
        return costs

    def _names(self, field: str, count: int) -> tuple[str, ...]:
        cells = self.fields.get(field)
        if isinstance(cells, np.ndarray) and cells.dtype == object and cells.size:
            names = cells.ravel() if len(cells) == 1 and cells.size == count else cells[:, 0]
            if len(names) == count and all(isinstance(name, str) for name in names):
                return tuple(name.strip() for name in names)
        if not is_empty(cells):
            self.notes.append(f"{field} is not a list of {count} names, so it is not used.")
        return ("",) * count

    def _conductances(self, count: int) -> Floats:
        """The format has no column for them, so pandapower's to_mpc adds a field."""
        if is_empty(self.fields.get("branch_g")):
            return np.zeros(count)
        values = self._numbers("branch_g").ravel()
        if len(values) != count or not np.isfinite(values).all():
            self._fault("branch_g", "is not one real number per branch", "Correct or remove it")
        self.notes.append("branch_g counts as in pandapower. MATPOWER itself would leave it out.")
        return values

    def _other_fields(self) -> None:
        read = (*_VERSION_1_OUTPUTS, "branch_g")
        extras = {name: value for name, value in self.fields.items() if name not in read}
        for finding in review_extras(extras, self.source):
            if isinstance(finding, Fault):
                self.faults.append(finding)
            else:
                self.notes.append(finding)

    def _flag(self, table: str, bad: Bools, problem: str, values: Floats, remedy: str) -> None:
        rows = np.flatnonzero(bad)
        for row in rows[:_FAULTS_PER_KIND]:
            self._fault(f"{table} row {row + 1}", problem.format(f"{values[row]:.12g}"), remedy)
        if len(rows) > _FAULTS_PER_KIND:
            self._fault(table, f"{len(rows) - _FAULTS_PER_KIND} more rows are alike", remedy)

    def _fault(self, place: str, problem: str, remedy: str) -> None:
        self.faults.append(Fault(self.source, place, problem, remedy))

    def _stop_at_faults(self) -> None:
        if self.faults:
            raise InputError(self.faults)


def _row_numbers(count: int) -> tuple[str, ...]:
    return tuple(str(row + 1) for row in range(count))


def _cost(row: list[float]) -> Cost:
    if len(row) < 4 or row[0] not in (1, 2):
        raise ValueError("the cost model is neither 1 nor 2")
    needed = row[3] * (2 if row[0] == 1 else 1)
    if not (row[3].is_integer() and 0 <= needed <= len(row) - 4):
        raise ValueError(f"n is {row[3]:g}, but {len(row) - 4} values follow")
    values = row[4 : 4 + int(needed)]
    if not np.isfinite(values).all():
        raise ValueError("a cost is not a real number")
    if row[0] == 2:
        return PolynomialCost(tuple(reversed(values)) or (0.0,))
    if len(values) < 4 or (np.diff(values[::2]) <= 0).any():
        raise ValueError("a piecewise cost needs two or more points in rising order")
    return PiecewiseCost(tuple(zip(values[::2], values[1::2], strict=True)))
