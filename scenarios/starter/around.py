"""A first scenario around the user's own grids, sized from what they hold."""

import contextlib
import filecmp
import json
import math
import shutil
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ...grids.grid import BusId, BusKind, Floats, Ints
from ...grids.gridfile import GridFile
from ...grids.naming import listing
from ...grids.powsybl.files import folder_files
from ...grids.sources import grid_path, is_grid_folder, read_grid_file
from ...schemas.errors import InputError
from ..assembly.elements import Elements
from ..case import DsoCase, TsoCase
from ..files import SCENARIO_FILE
from ..load import check_scenario
from ..peak_flow import PeakFlow, peak_flows
from . import placeholders, texts
from .circuit import CLASS_LINE, Survey, write_circuit
from .fitting import feeder_needs, survivable_outages
from .folder import new_folder, with_schema
from .placeholders import Placeholder, toml_value

DEFAULT_TSO_GRID = "matpower:case9"
DEFAULT_DSO_GRID = "matpower:case33bw"
# A DSO may draw this much Q per P, even where the load that it replaces draws less.
REACTIVE_ALLOWANCE = 0.15


@dataclass
class _Operator:
    """`values` fill the template of its file."""

    name: str
    source: GridFile
    values: dict[str, object] = field(default_factory=dict)
    notices: list[str] = field(default_factory=list)

    def fill(self, key: str, placeholder: Placeholder) -> None:
        self.values[key] = placeholder.text
        self.notices += filter(None, [placeholder.notice])

    @property
    def by_load(self) -> Ints:
        """The positions of its buses, the largest load first."""
        buses = self.source.grid.buses
        order = np.argsort(-buses.load_mw, kind="stable")
        return order[buses.kind[order] != BusKind.ISOLATED]


def write_around(
    folder: Path,
    tso_grid: str | None,
    dso_grids: Sequence[str],
    buses: Sequence[BusId],
    circuits: Mapping[str, Survey] | None = None,
) -> list[str]:
    """Without `buses`, the DSOs go to the TSO's largest loads. Returns what to tell the user.

    `circuits` has those of `dso_grids` that are OpenDSS's.
    """
    dso_grids = dso_grids or [DEFAULT_DSO_GRID] * (len(buses) or 1)
    if buses and len(buses) != len(dso_grids):
        problem = f"There are {len(buses)} buses for {len(dso_grids)} DSOs"
        raise InputError.at("--bus", "", problem, "Give one for each --dso, or none")
    with new_folder(folder) as draft:
        tso = _operator("tso", tso_grid or DEFAULT_TSO_GRID, draft, folder)
        _fill_tso(tso)
        sites, dsos, entries = _sites(tso, buses, len(dso_grids)), [], []
        circuits_mw = 0.0
        for number, (grid, site) in enumerate(zip(dso_grids, sites, strict=True), 1):
            name, sharing = f"dso{number}", sites.count(site)
            entries.append(_entry(name, tso, site))
            if survey := (circuits or {}).get(grid):
                copies = _copies(survey.size_mva, tso, site, sharing)
                tso.notices += write_circuit(name, survey, copies, draft, folder)
                entries.append(CLASS_LINE)
                circuits_mw += copies * survey.size_mva.real
            else:
                dsos.append(_operator(name, grid, draft, folder))
                _fill_dso(dsos[-1], tso, site, sharing)
        name = json.dumps(folder.resolve().name.strip()[:100] or "scenario", ensure_ascii=False)
        scenario = texts.SCENARIO.substitute(name=name, dsos="".join(entries))
        (draft / SCENARIO_FILE).write_text(with_schema("scenario", scenario), encoding="utf-8")
        _write(draft, tso, dsos)
        # After a fault the files are kept, so that the user can mend what `check` reports.
        with contextlib.suppress(InputError):
            operators = {operator.name: operator for operator in (tso, *dsos)}
            for peak in peak_flows(_fit_load(draft, tso, dsos, circuits_mw)):
                operator = operators[peak.case.name]
                operator.notices += _learn(operator, peak)
        _write(draft, tso, dsos)
    return [notice for operator in (tso, *dsos) for notice in operator.notices]


def _fit_load(
    draft: Path, tso: _Operator, dsos: list[_Operator], circuits_mw: float
) -> Sequence[TsoCase | DsoCase]:
    """Writes a day of load that the generators can serve, and returns the cases with it."""
    usual = np.array(texts.LOAD_SHAPE)
    _write_load(draft, usual)
    upstream, *others = cases = check_scenario(draft).cases
    assert isinstance(upstream, TsoCase)
    following = [each.name for each in (tso, *dsos) if each.source.profiles is None]
    feeders = [case for case in others if isinstance(case, DsoCase)]
    shape = placeholders.load_shape(upstream, feeders, following, circuits_mw)
    if np.allclose(shape, usual):
        return cases
    _write_load(draft, shape)
    tso.notices.append(
        f"The generators' limits do not allow a usual day, so load.csv runs from "
        f"{shape.min():.0%} to {shape.max():.0%} of the grid files' load, not {usual.min():.0%} "
        "to 100%. No generator is switched on or off during the day."
    )
    return check_scenario(draft).cases


def _write_load(draft: Path, shape: Floats) -> None:
    rows = (f"{hour},{share:.3f}\n" for hour, share in enumerate(shape, 1))
    (draft / "load.csv").write_text("hour,load\n" + "".join(rows), encoding="utf-8")


def _write(draft: Path, tso: _Operator, dsos: list[_Operator]) -> None:
    for operator in (tso, *dsos):
        kind, template = ("tso", texts.TSO) if operator is tso else ("dso", texts.DSO)
        text = with_schema(kind, template.substitute(operator.values))
        (draft / f"{operator.name}.toml").write_text(text, encoding="utf-8")


def _operator(name: str, grid: str, draft: Path, folder: Path) -> _Operator:
    """A grid file is copied, unless it is in the scenario's folder already."""
    source = read_grid_file(grid)
    if (path := grid_path(grid)) is not None:
        path, home = path.resolve(), folder.resolve()
        grid = path.relative_to(home).as_posix() if home in path.parents else f"grids/{path.name}"
        if (draft / grid).exists() and not filecmp.cmp(draft / grid, path, shallow=False):
            grid = f"grids/{name}/{path.name}"
        for file in folder_files(path) if is_grid_folder(path) else [path]:
            target = draft / grid / file.relative_to(path)
            target.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(file, target)
    loads = texts.LOADS
    if source.profiles is not None:
        days = source.profiles.days
        loads = texts.LOADS_OF_A_DAY.substitute(day=days[len(days) // 2].isoformat())
    open_sizes = [s for s in source.stores if None in (s.max_mwh, s.charge_mw, s.discharge_mw)]
    store_mw = max((abs(store.p_mw) for store in open_sizes), default=0.0) or 0.1
    values: dict[str, object] = {
        "grid": json.dumps(grid, ensure_ascii=False),
        "loads": loads,
        "plants": "",
        "ratings": "",
        "voltage": texts.VOLTAGE_OF_THE_FILE,
        "stores": texts.STORE_DEFAULTS.substitute(mw=store_mw) if open_sizes else "",
    }
    operator = _Operator(name, source, values)
    if source.profiles is None:
        operator.fill("plants", placeholders.plant_profiles(name, source.plants))
    return operator


def _sites(tso: _Operator, buses: Sequence[BusId], count: int) -> list[int]:
    grid = tso.source.grid
    if not buses:
        return np.resize(tso.by_load, count).tolist()
    known, sites = Elements.buses(grid), []
    for word in map(str, buses):
        if (site := known.find(word)) is None:
            raise InputError.at("--bus", "", *known.not_found(word))
        sites.append(site)
    return sites


def _fill_tso(tso: _Operator) -> None:
    grid = tso.source.grid
    tso.fill("prices", placeholders.prices(grid))
    tso.fill("limits", placeholders.generator_limits(tso.source))
    tso.values |= {
        "bus": toml_value(grid.buses.id.item(tso.by_load[0])),
        "branch": toml_value(next(iter(grid.branches.id), "1")),
        "outages": "[]",
    }


def _fill_dso(dso: _Operator, tso: _Operator, site: int, sharing: int) -> None:
    grid = dso.source.grid
    feeder_mw = float(grid.buses.load_mw.sum())
    loaded = dso.by_load[grid.buses.load_mw[dso.by_load] > 0]
    devices = ""
    if len(loaded) and feeder_mw > 0:
        template = texts.OWN_DEVICES if dso.source.plants else texts.EXAMPLE_DEVICES
        first, second = map(toml_value, grid.buses.id[np.resize(loaded, 2)].tolist())
        # No plant is larger than the load beside it, so the examples strain no line.
        mw = float(f"{min(0.2 * feeder_mw, grid.buses.load_mw[loaded[:2]].min()):.2g}")
        devices = template.substitute(first=first, second=second, mw=mw, half_mw=mw / 2)
    transformers = np.flatnonzero(grid.branches.is_transformer & grid.branches.in_service)
    substation = texts.SUBSTATION
    if len(transformers):
        substation = texts.NO_SUBSTATION.substitute(
            branch=toml_value(grid.branches.id[transformers[0]])
        )
    largest_mw = max(abs(feeder_mw), sum(plant.capacity_mw for plant in dso.source.plants))
    size_mva = complex(largest_mw, grid.buses.load_mvar.sum())
    dso.values |= {
        "copies": _copies(size_mva, tso, site, sharing),
        "devices": devices,
        "substation": substation,
    }


def _copies(size_mva: complex, tso: _Operator, site: int, sharing: int) -> int:
    """As many feeders as there is room for at a site where `sharing` DSOs connect."""
    upstream = tso.source.grid.buses
    site_mw = float(upstream.load_mw[site])
    site_mvar = max(float(upstream.load_mvar[site]), REACTIVE_ALLOWANCE * site_mw)
    sizes = ((site_mw, size_mva.real), (site_mvar, size_mva.imag))
    copies = math.floor(min((room / own for room, own in sizes if own > 0), default=0) / sharing)
    if size_mva.real * sharing > site_mw > 0:
        tso.notices.append(
            f"A feeder of {size_mva.real:,.4g} MW is more than bus {upstream.id[site]} has room "
            f"for in its {site_mw:,.4g} MW of load, so it may overload the TSO's grid."
        )
    return min(max(copies, 1), 10**6)


def _entry(name: str, tso: _Operator, site: int) -> str:
    """A DSO's entry in scenario.toml."""
    upstream = tso.source.grid.buses
    replaces_load = toml_value(bool(upstream.load_mw[site] > 0))
    bus = toml_value(upstream.id.item(site))
    return texts.DSO_ENTRY.substitute(name=name, bus=bus, replaces_load=replaces_load)


def _learn(operator: _Operator, peak: PeakFlow) -> Iterator[str]:
    """Fills in the TSO's outages and a feeder's limits, and tells of each limit that it widens."""
    if not peak.flow.converged:
        return
    if isinstance(peak.case, TsoCase):
        ids = [toml_value(peak.grid.branches.id[line]) for line in survivable_outages(peak)]
        operator.values["outages"] = f"[{', '.join(ids)}]"
        if not ids:
            yield "The TSO's grid bears the loss of no line that was tried, so no outage is listed."
        return
    generators = peak.grid.generators
    at_zero = generators.in_service & (generators.p_mw == 0) & (generators.p_max_mw > 0)
    if idle := [generators.id[i] for i in np.flatnonzero(at_zero) if i > 0]:
        yield (
            f"Generator {listing(idle)} of {operator.name} holds the grid file's 0 MW. "
            "Give p_mw under [[generators]], or enter it as a plant."
        )
    needs = feeder_needs(peak.case)
    cannot = f"{operator.name} cannot keep its grid file's"
    if needs.voltage_band_pu:
        low, high = needs.voltage_band_pu
        operator.values["voltage"] = texts.VOLTAGE_WIDENED.substitute(low=low, high=high)
        yield f"{cannot} voltage limits, so {operator.name}.toml sets {low} to {high} p.u."
    if needs.rating_scale:
        operator.values["ratings"] = texts.RATINGS_RAISED.substitute(scale=needs.rating_scale)
        yield f"{cannot} ratings, so {operator.name}.toml multiplies them by {needs.rating_scale}."
