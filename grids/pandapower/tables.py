"""A network as plain tables. A JSON file is read as data: no class that it names is loaded."""

import json
import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from ...schemas.errors import Fault, InputError
from ..textfile import read_text

_MOST_FAULTS = 50
_SAVE_AGAIN = "Save the network with pandapower.to_json"


class ElementError(Exception):
    """The problem and the remedy, for the row that is being read."""


@dataclass(frozen=True)
class NetTable:
    columns: Sequence[Any]
    index: Sequence[Any]
    data: Sequence[Sequence[Any]]


@dataclass(frozen=True)
class Element:
    table: str
    index: int
    values: Mapping[str, Any]

    @property
    def id(self) -> str:
        return f"{self.table} {self.index}"

    @property
    def name(self) -> str:
        return self.text("name")

    @property
    def in_service(self) -> bool:
        return self.flag("in_service", default=True)

    def has(self, column: str) -> bool:
        value = self.values.get(column)
        return value is not None and not (isinstance(value, float) and math.isnan(value))

    def text(self, column: str) -> str:
        value = self.values[column] if self.has(column) else ""
        # JSON can hold half a surrogate pair, which no output could encode.
        return str(value).encode(errors="replace").decode()

    def flag(self, column: str, default: bool = False) -> bool:
        value = self.values[column] if self.has(column) else default
        if value not in (True, False):
            raise ElementError(f"{column} is {value!r:.40}", "Use true or false")
        return bool(value)

    def number(self, column: str, default: float | None = None) -> float:
        """Only a column whose default is infinite, which is a limit, may be infinite."""
        if not self.has(column):
            if default is None:
                raise ElementError(f"{column} is missing", "Give it a value")
            return default
        value = self.values[column]
        is_limit = default is not None and math.isinf(default)
        if not isinstance(value, int | float) or not (is_limit or math.isfinite(value)):
            raise ElementError(f"{column} is {value!r:.40}", "Give a finite number")
        return float(value)

    def positive(self, column: str, default: float | None = None) -> float:
        value = self.number(column, default)
        if value <= 0:
            raise ElementError(f"{column} is {value:g}", "Give a positive number")
        return value

    def limit(self, column: str, default: float) -> float:
        return self.number(column, math.inf) if self.has(column) else default

    def optional(self, column: str) -> float | None:
        value = self.number(column, math.inf)
        return value if math.isfinite(value) else None


@dataclass
class Net:
    """`items` is what a pandapowerNet holds, with each DataFrame as a NetTable."""

    source: str
    items: Mapping[str, Any]
    faults: list[Fault] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    ignored_taps: list[str] = field(default_factory=list)

    @cached_property
    def settings(self) -> Element:
        options = self.items.get("user_pf_options")
        return Element(
            "network", 0, {**self.items, **(options if isinstance(options, dict) else {})}
        )

    def count(self, name: str) -> int:
        table = self.items.get(name)
        return len(table.index) if isinstance(table, NetTable) else 0

    def rows(self, name: str) -> list[Element]:
        table = self.items.get(name)
        if table is None:
            return []
        if not isinstance(table, NetTable):
            raise InputError.at(self.source, name, "is not a table", _SAVE_AGAIN)
        whole = all(isinstance(each, int) and abs(each) < 2**53 for each in table.index)
        if not whole or len(set(table.index)) != len(table.index):
            problem = "its index is not of distinct whole numbers"
            raise InputError.at(self.source, name, problem, "Number its rows afresh")
        return [
            Element(name, index, dict(zip(table.columns, values, strict=True)))
            for index, values in zip(table.index, table.data, strict=True)
        ]

    @contextmanager
    def reading(self, row: Element) -> Iterator[None]:
        """A fault in the row is kept, so that all are reported together."""
        try:
            yield
        except ElementError as error:
            self._fault(row, *error.args)
        except (ArithmeticError, ValueError) as error:
            self._fault(row, f"its values do not fit together ({error})", "Check their units")

    def stop_at_faults(self) -> None:
        if self.faults:
            raise InputError(self.faults)

    def _fault(self, row: Element, problem: str, remedy: str) -> None:
        place = f"{row.id} ({row.name!r})" if row.name else row.id
        self.faults.append(
            Fault(self.source, "" if row.table == "network" else place, problem, remedy)
        )
        if len(self.faults) == _MOST_FAULTS:
            self.faults.append(Fault(self.source, "", "reading stopped here", "Mend these first"))
            self.stop_at_faults()


def net_from_json(path: Path, source: str) -> Net:
    text = read_text(path)
    try:
        document = json.loads(text)
        is_wrapped = isinstance(document, dict) and document.get("_class") == "pandapowerNet"
        items = document.get("_object") if is_wrapped else document
        items = _plain(json.loads(items) if isinstance(items, str) else items)
    except json.JSONDecodeError as error:
        place = f"line {error.lineno}" if error.doc == text else "a table"
        raise InputError.at(source, place, f"is not JSON ({error.msg})", _SAVE_AGAIN) from None
    except (RecursionError, ValueError, TypeError, KeyError) as error:
        raise InputError.at(source, "", f"has a damaged table ({error})", _SAVE_AGAIN) from None
    if isinstance(items, dict) and _is_version_1(items):
        remedy = (
            "Convert it in Python: pandapower.to_json(pandapower.from_json(OLD_FILE), NEW_FILE)"
        )
        raise InputError.at(source, "", "is from pandapower 1, in kW and with other signs", remedy)
    if not isinstance(items, dict) or not isinstance(items.get("bus"), NetTable):
        raise InputError.at(source, "", "is not a pandapower network", _SAVE_AGAIN)
    return Net(source, items)


def _is_version_1(items: Mapping[str, Any]) -> bool:
    """Its first releases wrote a table as a plain object of columns."""
    for name in ("load", "sgen", "gen", "shunt", "trafo"):
        table = items.get(name)
        columns = table.columns if isinstance(table, NetTable) else table
        if isinstance(table, dict) and "_class" in table:
            columns = table.get("dtype")
        if not isinstance(columns, list | dict):
            continue
        if "p_mw" not in columns and ("p_kw" in columns or "vsc_percent" in columns):
            return True
    return False


def _plain(value: Any) -> Any:
    if not isinstance(value, dict):
        return value
    if "_class" not in value:
        return {key: _plain(each) for key, each in value.items()}
    inner = value.get("_object")
    if value["_class"] in ("DataFrame", "GeoDataFrame") and value.get("orient") != "columns":
        return _table(json.loads(inner) if isinstance(inner, str) else inner)
    if value.get("_module") == "numpy" and isinstance(inner, str):
        return float({"true": "1", "false": "0"}.get(inner.lower(), inner))
    return inner if value.get("_module") == "numpy" else value


def _table(frame: Any) -> Any:
    if not isinstance(frame, dict) or "data" not in frame:
        return frame
    table = NetTable(
        [str(title) for title in frame["columns"]], list(frame["index"]), frame["data"]
    )
    rectangular = all(
        isinstance(row, list) and len(row) == len(table.columns) for row in table.data
    )
    if not rectangular or len(table.data) != len(table.index):
        raise ValueError("its rows do not match its columns and index")
    return table


def net_from_object(network: Mapping[str, Any], source: str) -> Net:
    """From a pandapowerNet in memory."""
    import pandas as pd

    def plain(value: Any) -> Any:
        if isinstance(value, pd.DataFrame):
            rows = value.to_numpy(dtype=object, na_value=None).tolist()
            return NetTable(list(value.columns), value.index.tolist(), rows)
        if isinstance(value, dict):
            return {key: plain(each) for key, each in value.items()}
        return value

    return Net(source, {key: plain(each) for key, each in network.items() if key[0] != "_"})
