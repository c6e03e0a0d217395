"""Line loading and voltage before and after the plan, by period and outage."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from ...audit.states import NORMAL
from ...audit.violations import TOLERANCE_PU
from ...grids.grid import Floats, Grid, Ints
from ...grids.naming import labels
from ...grids.outages import outage_names
from ...scenarios.case import TsoCase
from ...schemas.errors import InputError
from ..run_files import RunFiles
from ..tables.loadings import When, read_loadings
from .document import Part, numbers, panels, plot
from .markup import choice, note, paragraphs, tag

# What keeps the page small. Beyond these it shows the most stressed, and says so.
MAX_OUTAGES = 60
MAX_STATES = 12_000
MAX_ELEMENTS = 100
MAX_VALUES = 80_000
WHEN: dict[When, str] = {"before": "before (market schedule)", "after": "after (the plan)"}

_Cells: TypeAlias = tuple[Ints, Ints]


class _Worst:
    """The highest value by [outage, period], with its element and scenario, and by element."""

    def __init__(self, shape: tuple[int, int], elements: int) -> None:
        self.value, self.by_element = np.full(shape, -np.inf), np.full(elements, -np.inf)
        self.element, self.scenario = np.zeros(shape, dtype=int), np.zeros(shape, dtype=int)

    def add(self, scenario: int, cells: _Cells, values: Floats) -> None:
        if not values.size:
            return
        values = np.fmax(values, -np.inf)
        self.by_element = np.maximum(self.by_element, values.max(axis=0))
        is_worse = values.max(axis=1) > self.value[cells]
        worse, values = (cells[0][is_worse], cells[1][is_worse]), values[is_worse]
        self.value[worse], self.element[worse] = values.max(axis=1), values.argmax(axis=1)
        self.scenario[worse] = scenario


class _Survey:
    """All states of one schedule. `outside` is how far a voltage is beyond its nearer limit."""

    def __init__(self, files: RunFiles, case: TsoCase, when: When) -> None:
        self._case, self._read = case, partial(read_loadings, files, case, when)
        grid, self._outages = case.network.grid, np.array([NORMAL, *case.outages])
        buses, shape = grid.buses, (len(self._outages), case.horizon.periods)
        self.loading, self.outside = _Worst(shape, len(grid.branches)), _Worst(shape, len(buses))
        self.collapsed, self.overloaded = np.zeros(shape, dtype=bool), np.zeros(shape, dtype=bool)
        for scenario, cells, vm_pu, percent in self._by_scenario(self._outages):
            outside = np.maximum(vm_pu - buses.vm_max_pu, buses.vm_min_pu - vm_pu)
            self.loading.add(scenario, cells, percent)
            self.outside.add(scenario, cells, outside)
            self.collapsed[cells] |= np.isnan(vm_pu).all(axis=1)
            over_pu = (percent / 100 - 1) * grid.branches.rating_mva / grid.base_mva
            self.overloaded[cells] |= (over_pu > TOLERANCE_PU).any(axis=1)

    @property
    def stress(self) -> Floats:
        """By outage: a 1% overload ranks with a voltage 0.001 p.u. beyond its limit."""
        overload = self.loading.value.max(axis=1, initial=0.0) / 100 - 1
        worst = np.maximum(overload, 10 * self.outside.value.max(axis=1))
        return np.where(self.collapsed.any(axis=1), np.inf, worst)

    def details(self, outages: Ints, branches: Ints, buses: Ints) -> dict[str, Any]:
        """These elements' worst over the scenarios, [outage, period, element], by a second pass."""
        shape = (len(outages), self._case.horizon.periods)
        loadings, highest, lowest = (
            np.full((*shape, len(each)), np.nan) for each in (branches, buses, buses)
        )
        for _, cells, vm_pu, percent in self._by_scenario(self._outages[outages]):
            loadings[cells] = np.fmax(loadings[cells], percent[:, branches])
            highest[cells] = np.fmax(highest[cells], vm_pu[:, buses])
            lowest[cells] = np.fmin(lowest[cells], vm_pu[:, buses])
        return {
            "loadings": _whole(loadings * 10),
            "highest": _whole(highest * 1e4),
            "lowest": _whole(lowest * 1e4),
        }

    def _by_scenario(self, outages: Ints) -> Iterator[tuple[int, _Cells, Floats, Floats]]:
        """Voltages and loadings in parts, with each state's place in `outages` and its period."""
        row_of = np.zeros(outages.max() + 2, dtype=np.int64)
        row_of[outages] = np.arange(len(outages))
        for part in self._read(outages.tolist()):
            states = part.states
            for scenario in np.unique(states.scenario).tolist():
                rows = states.scenario == scenario
                cells = row_of[states.outage[rows]], states.period[rows]
                yield scenario, cells, part.vm_pu[rows], part.loading_percent[rows]


def security_part(files: RunFiles, times: Sequence[str] | None) -> Part:
    case, title = files.tso_case, "Loading and voltage"
    if case is None:
        why = "The TSO keeps its grid and its states to itself, so they cannot be shown here."
        return Part("security", title, paragraphs(why))
    grid, periods = case.network.grid, case.horizon.periods
    try:
        surveys = {when: _Survey(files, case, when) for when in WHEN}
    except InputError as error:
        # The audit has judged the run on this; the rest of the page still holds.
        return Part("security", title, paragraphs(str(error), class_="warning"))
    before, after = surveys.values()
    # What the plan leaves violated comes before what it has cured. Arctan keeps each in order.
    was, now = np.arctan(before.stress), np.arctan(after.stress)
    stress = np.where(after.stress > 0.001, np.pi + now, np.maximum(was, now))
    most = min(MAX_OUTAGES, max(1, MAX_STATES // periods))
    outages = np.array([0, *(1 + _top(stress[1:], most))])
    most = min(MAX_ELEMENTS, max(10, MAX_VALUES // (len(outages) * periods)))
    branches = _most_stressed(before.loading, after.loading, most)
    buses = _most_stressed(before.outside, after.outside, most)

    branch_names = _branch_names(grid)
    names = {"branch": branch_names, "bus": grid.buses.labels}
    by_number = [*branch_names, *outage_names(grid)[len(branch_names) :]]
    shown_names = ["no outage", *(by_number[case.outages[row - 1]] for row in outages[1:])]
    data = {
        "outages": shown_names,
        "branches": [branch_names[each] for each in branches],
        "buses": [names["bus"][each] for each in buses],
        "limits": numbers([grid.buses.vm_min_pu[buses], grid.buses.vm_max_pu[buses]], 4),
        "names": {},
    }
    for when, survey in surveys.items():
        data[when] = _maps(survey, outages) | survey.details(outages, branches, buses)
    for measure, kind in (("loading", "branch"), ("voltage", "bus")):
        used = {each for when in WHEN for row in data[when][measure]["element"] for each in row}
        data["names"][measure] = {each: names[kind][each] for each in used if names[kind]}

    is_rated = len(branches) > 0
    maps = {"loading": "Highest loading"} if is_rated else {}
    maps["voltage"] = "Room to the voltage limits"
    cuts = (
        ("outages", len(outages) - 1, len(case.outages)),
        ("rated branches", len(branches), int(np.isfinite(grid.branches.rating_mva).sum())),
        ("buses", len(buses), len(grid.buses)),
    )
    is_plan = files.record.terms.operation is None
    weather = "the worst weather scenario" if is_plan else "the weather that came"
    content = [
        paragraphs(
            f"Each cell is the worst branch or bus in {weather}. Before, no action "
            "follows an outage; after, the plan's corrective actions do. A cross marks a limit "
            "that is violated, and a diamond a power flow with no solution.",
            "" if is_rated else "No branch has a rating, so no loading is shown.",
        ),
        panels(
            plot("map", f"{name}, {words}", measure=measure, when=when)
            for measure, name in maps.items()
            for when, words in WHEN.items()
        ),
        tag("h3", "By branch and bus"),
        choice("Outage", "outage", [(-1, "worst of all"), *enumerate(shown_names)], -1),
        choice("Period", "state", [(-1, "worst of all"), *period_options(periods, times)], -1),
        panels(
            plot("loadings", "The most loaded branches", wide=True) if is_rated else None,
            plot("voltages", "Lowest and highest voltage of each bus", wide=True),
        ),
        paragraphs("Click a cell above to see its state here.", class_="note on-screen"),
        note(
            *(
                f"The page holds the {shown:,} most stressed of {count:,} {what}; "
                "gridpact.load_run gives all."
                for what, shown, count in cuts
                if shown < count
            ),
        ),
    ]
    return Part("security", title, content, {"security": data}, "security.js")


def period_options(periods: int, times: Sequence[str] | None) -> list[tuple[int, str]]:
    return [(t, f"{t + 1} ({times[t]})" if times else str(t + 1)) for t in range(periods)]


def _maps(survey: _Survey, outages: Ints) -> dict[str, Any]:
    maps: dict[str, Any] = {"collapsed": survey.collapsed[outages].astype(int).tolist()}
    too_far = survey.outside.value > TOLERANCE_PU
    for name, worst, violated, factor, decimals in (
        ("loading", survey.loading, survey.overloaded, 1, 1),
        ("voltage", survey.outside, too_far, -1, 4),
    ):
        maps[name] = {
            "value": numbers(factor * worst.value[outages], decimals),
            "element": worst.element[outages].tolist(),
            "scenario": worst.scenario[outages].tolist(),
            "violated": violated[outages].astype(int).tolist(),
        }
    return maps


def _most_stressed(before: _Worst, after: _Worst, most: int) -> Ints:
    """Half of them by the plan, so that a worse market schedule cannot crowd them out."""
    stress = np.maximum(before.by_element, after.by_element)
    stress[_top(after.by_element, most // 2)] = np.inf
    return _top(stress, most)


def _top(stress: Floats, most: int) -> Ints:
    """The positions of the highest, in their own order. Minus infinity is never among them."""
    highest = np.argsort(-stress, kind="stable")[:most]
    return np.sort(highest[stress[highest] > -np.inf])


def _whole(values: Floats) -> Any:
    """Integers are the shortest to write."""
    known = np.isfinite(values)
    whole = np.rint(np.where(known, values, 0)).astype(np.int64).astype(object)
    return np.where(known, whole, np.array(None)).tolist()


def _branch_names(grid: Grid) -> list[str]:
    branches, ids = grid.branches, grid.buses.id
    ends = zip(branches.name, ids[branches.from_bus], ids[branches.to_bus], strict=True)
    return labels("branch", branches.id, [name or f"{start}–{end}" for name, start, end in ends])
