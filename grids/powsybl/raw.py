"""The records of a PSS/E RAW file that pypowsybl would pass over or misread, without a word.

Each is written as a record that it does read, or kept for the reader, or refused.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from ...schemas.errors import Fault, InputError
from ..naming import listing

_SECTIONS_33 = (
    *("bus", "load", "fixed shunt", "generator", "branch", "transformer", "area", "DC line"),
    *("VSC line", "impedance correction", "multi-terminal DC line", "multi-section line", "zone"),
    *("transfer", "owner", "FACTS device", "switched shunt", "GNE device", "induction machine"),
)
_SECTIONS = {
    "32": _SECTIONS_33[:-1],
    "33": _SECTIONS_33,
    "35": ("system", *_SECTIONS_33[:5], "switching device", *_SECTIONS_33[5:]),
}
_HEADER_LINES = 3
_MOST_FAULTS = 50
_ISOLATED = 4
_SAVE_AGAIN = "Save the case as RAW version 33 or 35"
_FIELD = re.compile(r"""\s*(?:/.*|('[^']*'|"[^"]*"|[^,\s/]*)\s*,?)""")


@dataclass
class _Record:
    line: int
    text: str

    def __post_init__(self) -> None:
        found = (match[1] for match in _FIELD.finditer(self.text) if match[0].strip())
        self.fields = [field for field in found if field is not None]

    def field(self, index: int, default: str = "") -> str:
        return "".join(self.fields[index : index + 1]) or default

    def number(self, index: int, default: float = 0.0) -> float:
        try:
            return float(self.field(index, repr(default)))
        except ValueError:
            raise _UnreadableError(self.line, f"{self.field(index)!r:.40} is no number") from None


class _UnreadableError(Exception):
    """The line, and the problem."""


class RawFile:
    """`voltage_limits` are the normal ones in p.u., by bus number."""

    def __init__(self, path: Path, text: str) -> None:
        self._path = path
        self.notes: list[str] = []
        self._sections: dict[str, list[_Record]] = {}
        lines = enumerate(text.split("\n"), start=1)
        records = [_Record(number, line) for number, line in lines if not line.startswith("@!")]
        self._header = records[:_HEADER_LINES]
        try:
            self._split(records[_HEADER_LINES:])
            if faults := [*self._unmodelled(), *self._bad_connections()]:
                raise InputError(faults[:_MOST_FAULTS])
            self.voltage_limits = {
                bus.number(0): (bus.number(10, 0.9), bus.number(9, 1.1))
                for bus in self._sections["bus"]
            }
            self._note_unused()
            self._rewrite_loads()
            self._rewrite_switching_devices()
        except _UnreadableError as error:
            line, problem = error.args
            raise InputError.at(path, f"line {line}", problem, _SAVE_AGAIN) from None

    def text(self) -> str:
        lines = [record.text for record in self._header]
        for records in self._sections.values():
            lines += [*(record.text for record in records), "0 /"]
        return "\n".join([*lines, "Q", ""])

    def _split(self, records: list[_Record]) -> None:
        version = self._header[0].field(2, "none") if self._header else "none"
        if version not in _SECTIONS:
            raise _UnreadableError(1, f"the RAW version is {version!r:.20}, not 32, 33 or 35")
        self._sections = {name: [] for name in _SECTIONS[version]}
        names = list(self._sections)
        for record in (record for record in records if record.fields):
            if record.fields == ["Q"]:
                return
            if not names:
                if record.fields != ["0"]:
                    self.notes.append("The substation data are not used: buses are as listed.")
                return
            if record.fields == ["0"]:
                names.pop(0)
            else:
                self._sections[names[0]].append(record)
        if names and (self._sections[names[0]] or "transformer" in names):
            line = records[-1].line if records else _HEADER_LINES
            raise _UnreadableError(line, f"the file ends within its {names[0]} data")

    def _fault(self, record: _Record, problem: str, remedy: str) -> Fault:
        return Fault(str(self._path), f"line {record.line}", problem, remedy)

    def _unmodelled(self) -> Iterator[Fault]:
        sections = self._sections
        links = sections["multi-terminal DC line"]
        active = {
            "a multi-terminal DC line": [
                r for r in links if r.text.lstrip()[0] == "'" and r.number(4)
            ],
            "a FACTS device in series": [
                r for r in sections["FACTS device"] if r.number(2) and r.number(3, 1)
            ],
            "a GNE device": sections["GNE device"][:1],
            "an induction machine": [
                r for r in sections.get("induction machine", []) if r.number(2, 1)
            ],
        }
        for kind, records in active.items():
            for record in records:
                problem = f"{kind} ({record.field(0)!r:.40}) cannot be modelled"
                yield self._fault(record, problem, "Replace it by loads, generators or branches")

    def _bad_connections(self) -> Iterator[Fault]:
        kinds = {bus.number(0): bus.number(3, 1) for bus in self._sections["bus"]}
        for name in ("load", "fixed shunt", "generator", "switched shunt"):
            for record in self._sections[name]:
                if record.number(0) not in kinds:
                    yield self._fault(record, f"there is no bus {record.field(0)}", "Correct it")
        status = 23 if "system" in self._sections else 13
        for record in self._sections["branch"]:
            for bus in (abs(record.number(0)), abs(record.number(1))):
                if kinds.get(bus) == _ISOLATED and record.number(status, 1):
                    problem = f"this branch is in service, and its bus {bus:.0f} is isolated"
                    yield self._fault(record, problem, "Switch it out, or change the bus's type")

    def _note_unused(self) -> None:
        if self._sections["impedance correction"]:
            self.notes.append("The impedance correction tables of transformers are not used.")
        step_up_x = 13 if "system" in self._sections else 12
        if buses := [r.field(0) for r in self._sections["generator"] if r.number(step_up_x)]:
            unused = "The step-up transformer in a generator's own record is not used"
            self.notes.append(f"{unused}, at bus {listing(buses, most=5)}.")

    def _rewrite_loads(self) -> None:
        """A load's admittance becomes a shunt, and its own generation is netted."""
        shunts, dependent = self._sections["fixed shunt"], 0
        for load in self._sections["load"]:
            mw, mvar, current_mw, current_mvar, *admittance = map(load.number, range(5, 11))
            has_generation = load.number(16)
            dependent += bool(load.number(2, 1) and (current_mw or current_mvar))
            if has_generation:
                mw, mvar = mw - load.number(14), mvar - load.number(15)
            if any(admittance):
                fields = (load.field(0), f"'Y{len(shunts)}'", load.field(2, "1"), *admittance)
                shunts.append(_Record(load.line, ",".join(map(str, fields))))
            if has_generation or any(admittance):
                fields = (*load.fields[:5], mw, mvar, current_mw, current_mvar, 0, 0)
                load.text = ",".join(map(str, fields))
        if dependent:
            self.notes.append(f"The constant current of {dependent} load(s) is taken at 1 p.u.")

    def _rewrite_switching_devices(self) -> None:
        """Each becomes a branch with its reactance and ratings. Status 2 is stuck closed."""
        for device in self._sections.get("switching device", []):
            ends = (device.field(0), device.field(1), device.field(2, "'1'"))
            ratings = map(device.number, range(4, 16))
            series = (0, device.number(3, 1e-4), 0, device.field(20, "''"))
            fields = (*ends, *series, *ratings, 0, 0, 0, 0, int(device.number(16, 1) != 0))
            self._sections["branch"].append(_Record(device.line, ",".join(map(str, fields))))
