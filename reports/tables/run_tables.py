"""A run's folder as pandas tables, in the user's own ids and names."""

import io
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from ...audit.outcomes import Violation
from ...grids.grid import Floats
from ...grids.outages import names_of
from ...scenarios.case import TsoCase
from ...schemas.codec import encode
from ...schemas.errors import InputError
from ...schemas.text import spreadsheet_text
from ..outage_choice import chosen_outage
from ..record import operator_folder
from ..run_files import RunFiles
from ..summary import Summary
from .activations import ACTIVATIONS_FILE
from .decisions import CORRECTIVE_FILE, PURCHASES_FILE, REDISPATCH_FILE, Decisions, table_csv
from .interface import INTERFACE_FILE
from .loadings import Loadings, read_loadings, stored_tso_case
from .pricing import cost_points
from .settlement import SETTLEMENT_FILE

# A name such as "NA" or "007" must not turn into a missing value or a number.
_OPTIONAL_TEXT_COLUMNS = ("scenario", "time", "outage", "element", "unit")
_TEXT_COLUMNS = (
    *("dso", "name", "branch", "generator", "quantity", "cause"),
    *_OPTIONAL_TEXT_COLUMNS,
)
_VIOLATION_COLUMNS = list(Violation.model_fields)
# A table with a row per state and element takes about 100 bytes a row while it is built.
MAX_ELEMENT_ROWS = 20_000_000


def load_run(folder: str | Path) -> "RunTables":
    """The results of a finished run. Each table is read when it is first used."""
    path = Path(folder).resolve()
    summary = Summary.load(path)
    if summary.run is None:
        why = summary.error or "it was interrupted"
        problem = f"holds a run that did not finish ({why})"
        raise InputError.at(path, "", problem, "Run it again, or go on with --resume")
    return RunTables(path, summary)


class RunTables:
    """Periods count from 1. docs/results.md describes every column."""

    def __init__(self, folder: Path, summary: Summary) -> None:
        self.folder, self.summary = folder, summary
        self._files = RunFiles(folder)
        self._decisions = Decisions(self._files)
        self._outages: list[int] | None = None

    def of_outages(self, outage: str | None, *more: str | None) -> "RunTables":
        """The same run, whose tables by state hold only these outages. None is the normal state."""
        case, chosen = stored_tso_case(self._files), RunTables(self.folder, self.summary)
        chosen._files, chosen._decisions = self._files, self._decisions
        words = (None if each is None else str(each) for each in (outage, *more))
        chosen._outages = [chosen_outage(self.folder, "of_outages", case, word) for word in words]
        return chosen

    def __repr__(self) -> str:
        tables = [
            name for name, each in vars(RunTables).items() if isinstance(each, cached_property)
        ]
        return f"<run {self.summary.name!r}, {self.summary.status}: summary, {', '.join(tables)}>"

    @cached_property
    def interface(self) -> pd.DataFrame:
        """Range, setpoint and expected delivery, by DSO and period."""
        return _read_csv(self.folder / INTERFACE_FILE)

    @cached_property
    def settlement(self) -> pd.DataFrame:
        """What was ordered, delivered, paid and charged, by DSO and period."""
        return _read_csv(self.folder / SETTLEMENT_FILE)

    @cached_property
    def purchases(self) -> pd.DataFrame:
        """Each order, its price and its cause, by DSO, power and period."""
        return self._decided(PURCHASES_FILE, lambda: self._decisions.purchases)

    @cached_property
    def activations(self) -> pd.DataFrame:
        """The reserved band and the order, by DSO, power, scenario and period. It may be empty."""
        return self._decided(ACTIVATIONS_FILE, lambda: self._decisions.activations)

    @cached_property
    def redispatch(self) -> pd.DataFrame:
        """Each generator's move from the market schedule, by scenario and period."""
        return self._decided(REDISPATCH_FILE, lambda: self._decisions.redispatch)

    @cached_property
    def corrective_actions(self) -> pd.DataFrame:
        """What changes after each outage, by scenario and period."""
        if self._outages is not None:
            return self._decisions.corrective_actions_after(self._outages)
        return self._decided(CORRECTIVE_FILE, lambda: self._decisions.corrective_actions)

    @cached_property
    def scenarios(self) -> pd.DataFrame:
        day = self._files.record.terms.day
        return pd.DataFrame({"scenario": day.scenarios, "probability": day.probabilities})

    @cached_property
    def deliveries(self) -> pd.DataFrame:
        """By DSO, weather scenario and period."""
        record = self._files.record
        rows = (
            (dso, scenario, period, *values)
            for dso, each in record.deliveries.items()
            for scenario, *day in zip(
                record.terms.day.scenarios, each.p_mw, each.q_mvar, each.v_pu, strict=True
            )
            for period, values in enumerate(zip(*day, strict=True), 1)
        )
        return _frame(rows, ["dso", "scenario", "period", "p_mw", "q_mvar", "v_pu"])

    @cached_property
    def cost_points(self) -> pd.DataFrame:
        """`flow` is in MW where `quantity` is "p", and in MVAr where it is "q"."""
        record = self._files.record
        rows = (
            (dso, quantity, period, *point)
            for dso in record.terms.dsos
            for quantity in record.stages
            if (offer := record.traded_offer(dso, quantity))
            for period, points in enumerate(cost_points(offer), 1)
            for point in points
        )
        return _frame(rows, ["dso", "quantity", "period", "flow", "cost_eur"])

    @cached_property
    def violations(self) -> pd.DataFrame:
        """The worst of each kind, `when` "before", "after", "delivered" and "joined"."""
        summary = self.summary
        delivered = summary.audit and summary.audit.delivered
        found = {
            "before": summary.market_violations,
            "after": summary.violations,
            "delivered": delivered and delivered.violations,
            "joined": summary.joined and summary.joined.violations,
        }
        rows = (
            (when, *each.model_dump().values())
            for when, violations in found.items()
            for each in (violations.worst if violations else ())
        )
        return _frame(rows, ["when", *_VIOLATION_COLUMNS])

    @cached_property
    def margins(self) -> pd.DataFrame:
        """By operator and kind of limit, the audited value that comes nearest to it."""
        audit = self._files.audit
        rows = (
            (operator.name, *margin.model_dump().values())
            for operator in (audit.operators if audit else ())
            for margin in operator.margins.values()
        )
        return _frame(rows, ["operator", *_VIOLATION_COLUMNS])

    @cached_property
    def messages(self) -> pd.DataFrame:
        entries = self._files.record.entries
        rows = (
            (entry.time_s - entries[0].time_s, m.sender, m.to, m.step, m.type, len(encode(m)))
            for entry in entries
            for m in [entry.message]
        )
        return _frame(rows, ["time_s", "sender", "to", "step", "type", "bytes"])

    @cached_property
    def operators(self) -> Mapping[str, Mapping[str, pd.DataFrame]]:
        """By operator, then "buses", "branches" and so on. An outside operator has none."""
        terms = self._files.record.terms
        return {
            name: {
                path.stem: _read_csv(path)
                for path in sorted(operator_folder(self.folder, name).glob("*.csv"))
                if self._files.stores_states(name)
            }
            for name in (terms.tso, *terms.dsos)
        }

    @cached_property
    def extremes(self) -> pd.DataFrame:
        """The TSO's highest loading, and lowest and highest voltage, in each state."""
        case = stored_tso_case(self._files)
        branches, buses = case.network.grid.branches.id, case.network.grid.buses.id.tolist()
        parts = []
        for states, part in self._loadings(case):
            states["branch"], states["loading_percent"] = _highest(branches, part.loading_percent)
            states["lowest_bus"], minus_lowest_pu = _highest(buses, -part.vm_pu)
            states["lowest_pu"] = -minus_lowest_pu
            states["highest_bus"], states["highest_pu"] = _highest(buses, part.vm_pu)
            parts.append(states)
        return pd.concat(parts, ignore_index=True)

    @cached_property
    def voltages(self) -> pd.DataFrame:
        """Every bus of the TSO in every state, outages included, before and after the plan."""
        case = stored_tso_case(self._files)
        grid = case.network.grid
        own = np.setdiff1d(np.arange(len(grid.buses)), grid.auxiliary_buses).tolist()
        listed = [(grid.buses.id[bus], grid.buses.name[bus], bus) for bus in own]
        listed += [(fused.id, fused.name, fused.bus) for fused in grid.fused_buses]
        elements = _frame(listed, ["bus", "name", "position"])
        positions = elements.pop("position").to_numpy()
        return pd.concat(
            [
                states.merge(elements, how="cross").assign(vm_pu=part.vm_pu[:, positions].ravel())
                for states, part in self._loadings(case, len(elements))
            ],
            ignore_index=True,
        )

    @cached_property
    def loadings(self) -> pd.DataFrame:
        """Every branch of the TSO in the same states. A branch with no rating has NaN."""
        case = stored_tso_case(self._files)
        branches = case.network.grid.branches
        elements = pd.DataFrame({"branch": branches.id, "name": branches.name})
        return pd.concat(
            [
                states.merge(elements, how="cross").assign(
                    loading_percent=part.loading_percent.ravel()
                )
                for states, part in self._loadings(case, len(elements))
            ],
            ignore_index=True,
        )

    def _decided(self, file: str, work_out: Callable[[], pd.DataFrame]) -> pd.DataFrame:
        """A run of an earlier release has no such file."""
        path = self.folder / file
        table = _read_csv(path, None if path.exists() else table_csv(work_out()))
        for name in _OPTIONAL_TEXT_COLUMNS:
            if name in table:
                table[name] = table[name].mask(table[name] == "")
        return table

    def _loadings(
        self, case: TsoCase, elements: int = 1
    ) -> Iterator[tuple[pd.DataFrame, Loadings]]:
        """For a table with `elements` rows for each state."""
        scenarios, grid = case.horizon.scenarios, case.network.grid
        outages = 1 + len(case.outages) if self._outages is None else len(set(self._outages))
        rows = 2 * len(scenarios) * case.horizon.periods * outages * elements
        if rows > MAX_ELEMENT_ROWS and outages > 1 and elements > 1:
            remedy = "Use extremes, or choose a few outages with of_outages(NAME)"
            raise InputError.at(self.folder, "", f"would give a table of {rows:,} rows", remedy)
        for when in ("before", "after"):
            for part in read_loadings(self._files, case, when, self._outages):
                states = part.states
                labels = {
                    "when": when,
                    "scenario": [scenarios[each] for each in states.scenario],
                    "period": states.period + 1,
                    "outage": names_of(grid, states.outage),
                }
                yield pd.DataFrame(labels), part


def _highest(ids: Sequence[object], values: Floats) -> tuple[pd.Series, Floats]:
    """In each row, the element with the highest value and that value, or else None and NaN."""
    known = np.pad(np.fmax(values, -np.inf), ((0, 0), (1, 0)), constant_values=-np.inf)
    elements = np.array([None, *ids], dtype=object)[known.argmax(axis=1)]
    return pd.Series(elements, dtype=object), np.fmax.reduce(values, axis=1, initial=np.nan)


def _frame(rows: Iterable[tuple[object, ...]], columns: list[str]) -> pd.DataFrame:
    return pd.DataFrame(list(rows), columns=pd.Index(columns))


def _read_csv(path: Path, text: str | None = None) -> pd.DataFrame:
    remedy = "Restore it, or write the results again with run --resume"
    try:
        source = path if text is None else io.StringIO(text)
        table = pd.read_csv(source, converters=dict.fromkeys(_TEXT_COLUMNS, _as_typed))
    except (OSError, ValueError) as error:
        raise InputError.at(path, "", f"cannot be read as a table ({error})", remedy) from error
    # A spreadsheet may have saved the file again, with semicolons or decimal commas.
    if "period" not in table:
        raise InputError.at(path, "line 1", "has no column 'period'", remedy)
    for name, column in table.items():
        if len(table) and name not in _TEXT_COLUMNS and not pd.api.types.is_numeric_dtype(column):
            raise InputError.at(path, f"column {name}", "holds text among its numbers", remedy)
    return table


def _as_typed(cell: str) -> str:
    """Without the apostrophe that keeps a spreadsheet from running a name."""
    return cell[1:] if spreadsheet_text(cell[1:]) == cell else cell
