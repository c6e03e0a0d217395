"""A program as a Gekko model.

Several instances use Gekko's repeated-period form (IMODE 6): each instance is a time step after a
dummy first point. With two nodes and unit steps, `x - $x` is x in the step before, which is how
links are written: Gekko's own connections take quadratic time and misreport their values.

Gekko has one pair of bounds per variable, so one whose bounds differ between instances is written
as `offset + scale * z`.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from ...grids.grid import Bools, Floats
from ..algebra import Expr, Monomial, Terms
from ..evaluate import Point
from ..model import Data, Program
from .gekko_text import to_text

# Gekko refuses a line of over 15,000 characters, and prepares one in quadratic time.
LONGEST_LINE = 2_000
OBJECTIVE_TERMS_PER_LINE = 16
# An instance without a bound that others have gets one this far away, where it does not matter.
FAR = 1e3
RESTART_FILE = "ctl.t0"

Sum: TypeAlias = Sequence[tuple[Monomial, float]]


@dataclass(frozen=True, eq=False)
class _Unknown:
    """A value that is `offset + scale * symbol`."""

    symbol: int
    offset: Data = 0.0
    scale: Data = 1.0


class GekkoModel:
    """Writes a program into a fresh Gekko model, and reads its variables back.

    The block's symbols are known, unknown or cosines. Gekko's own get the numbers after them.
    """

    def __init__(self, gekko: Any, program: Program) -> None:
        self._gekko, self._program, block = gekko, program, program.block
        self._start = Point(program, program.start)
        self._known: dict[int, Data] = {}
        self._unknowns: dict[int, _Unknown] = {}
        self._names: dict[int, str] = {}
        self._next_symbol = block.symbols
        self._shapes: dict[bytes, int] = {}
        self._variables: dict[int, Any] = {}
        # The values at the start, by Gekko's names.
        self._parameters: dict[str, Floats] = {}
        self._starts: dict[str, Floats] = {}
        gekko.options.IMODE = 6 if program.size > 1 else 3
        if program.size > 1:
            gekko.time = np.arange(program.size + 1)
        for symbol, values in zip(block.parameters, program.parameters.T, strict=True):
            self._known[symbol] = _simplest(values)
        self._declare_variables()
        self._declare_cosines()
        self._declare_rows()
        self._declare_objective()
        if program.size > 1:
            self._write_start()

    def read(self) -> Floats:
        program = self._program
        variables = program.start.copy()
        for column, symbol in enumerate(program.block.variables):
            unknown = self._unknowns.get(symbol)
            if unknown and unknown.symbol in self._variables:
                values = np.array(self._variables[unknown.symbol].value.value, dtype=float)
                variables[:, column] = unknown.offset + unknown.scale * values[-program.size :]
        return variables.ravel()[program.leader]

    def _declare_variables(self) -> None:
        program = self._program
        count = program.leader.shape[1]
        linked = program.leader % count != np.arange(count)
        for column, symbol in enumerate(program.block.variables):
            lower, upper = program.lower[:, column], program.upper[:, column]
            if np.array_equal(lower, upper):
                self._known[symbol] = _simplest(lower)
            elif linked[:, column].any():
                self._unknowns[symbol] = self._follower(column, linked[:, column])
            else:
                self._unknowns[symbol] = self._bounded(lower, upper, program.start[:, column])

    def _follower(self, column: int, linked: Bools) -> _Unknown:
        """In each step, the leader's value at the latest source, or a constant."""
        program, steps = self._program, np.arange(self._program.size)
        source, leader_column = np.divmod(program.leader[:, column], program.leader.shape[1])
        leader = self._unknowns[program.block.variables[leader_column[linked][0]]]
        name = self._names[leader.symbol]
        is_source = np.isin(steps, source[linked])
        latest = np.maximum.accumulate(np.where(is_source, steps, 0))
        if (source != np.roll(latest, 1))[linked].any():
            raise ValueError("a link skips instances")
        if (source != steps - 1)[linked].any():
            kept = self._names[self._variable(self._starts[name][latest])]
            takes = self._text([((self._given(is_source.astype(float)),), 1.0)])
            self._gekko.Equation(f"{takes}*({kept}-${kept}-{name})+${kept}=0")
            name = kept
        scale, offset = ((part + 0.0 * steps)[source] for part in (leader.scale, leader.offset))
        return _Unknown(
            self._symbol(f"({name}-${name})"),
            _simplest(np.where(linked, offset, program.start[:, column])),
            _simplest(np.where(linked, scale, 0.0)),
        )

    def _bounded(self, lower: Floats, upper: Floats, start: Floats) -> _Unknown:
        if _uniform(lower) and _uniform(upper):
            return _Unknown(self._variable(start, lower[0], upper[0]))
        if np.isfinite(lower).all() and np.isinf(upper).all():
            return _Unknown(self._variable(start - lower, lower=0.0), lower)
        if np.isinf(lower).all() and np.isfinite(upper).all():
            return _Unknown(self._variable(start - upper, upper=0.0), upper)
        lower = np.where(np.isfinite(lower), lower, np.minimum(start, 0.0) - FAR)
        width = np.where(np.isfinite(upper), upper, np.maximum(start, 0.0) + FAR) - lower
        # The widest instance keeps its unit, and so the scaling that the problem was written with.
        widest = width.max()
        share = np.divide(start - lower, width, out=np.full_like(width, 0.5), where=width > 0)
        symbol = self._variable(share * widest, 0.0, widest)
        return _Unknown(symbol, _simplest(lower), _simplest(width / widest))

    def _declare_cosines(self) -> None:
        for symbol, cosine in self._program.block.cosines:
            if {cosine.first, cosine.second} <= self._known.keys():
                angle = self._known[cosine.first] - self._known[cosine.second] + cosine.phase
                self._known[symbol] = np.cos(angle)
                continue
            angle = [((cosine.first,), 1.0), ((cosine.second,), -1.0), ((), cosine.phase)]
            self._unknowns[symbol] = _Unknown(self._symbol(f"cos({self._text(angle)})"))

    def _declare_rows(self) -> None:
        program = self._program
        for row, terms in enumerate(program.block.rows):
            lower, upper = program.row_lower[:, row], program.row_upper[:, row]
            # Gekko refuses a row with no variable. The check after each solve covers it instead.
            if (np.isinf(lower) & np.isinf(upper)).all() or not any(map(self._moves, terms)):
                continue
            if np.array_equal(lower, upper):
                right = self._given(lower)
            else:
                right, start = self._symbol(""), np.clip(self._start.rows[:, row], lower, upper)
                self._unknowns[right] = self._bounded(lower, upper, start)
            self._gekko.Equation(f"{self._short_text(terms, ((right,), -1.0))}=0")

    def _declare_objective(self) -> None:
        costs = list(filter(self._moves, self._program.block.objective))
        for symbol in sorted({symbol for term, _ in costs for symbol in term} - self._known.keys()):
            # Gekko allows no differential in the objective.
            if "$" in self._names[self._unknowns[symbol].symbol]:
                self._unknowns[symbol] = _Unknown(self._define([((symbol,), 1.0)]))
                self._names.pop(symbol, None)
        for first in range(0, len(costs), OBJECTIVE_TERMS_PER_LINE):
            self._gekko.Minimize(self._short_text(costs[first : first + OBJECTIVE_TERMS_PER_LINE]))

    def _moves(self, term: tuple[Monomial, float]) -> bool:
        factor, unknown = self._apart(*term)
        return bool(unknown) and bool(np.any(factor))

    def _short_text(self, terms: Sum, *more: tuple[Monomial, float]) -> str:
        """A sum that is too long for one line is one of variables, which each equal a part."""
        text = self._text([*terms, *more])
        moving = list(filter(self._moves, terms)) if len(text) > LONGEST_LINE else []
        if len(moving) < 2:
            return text
        count = min(len(moving), len(text) // LONGEST_LINE + 1, OBJECTIVE_TERMS_PER_LINE)
        size, sums = -(-len(moving) // count), [term for term in terms if not self._moves(term)]
        for first in range(0, len(moving), size):
            sums.append(((self._define(moving[first : first + size]),), 1.0))
        return self._text([*sums, *more])

    def _define(self, terms: Sum) -> int:
        own = self._variable(self._start.value(Expr(dict(terms))))
        self._unknowns[own] = _Unknown(own)
        self._gekko.Equation(f"{self._short_text(terms, ((own,), -1.0))}=0")
        return own

    def _text(self, terms: Sum) -> str:
        folded: Terms = {}
        for term in terms:
            for monomial, factor in self._expanded(*term):
                shape, coefficient = self._shape(factor)
                if coefficient:
                    key = (*shape, *monomial)
                    folded[key] = folded.get(key, 0.0) + coefficient
        return to_text(folded, self._names)

    def _apart(self, monomial: Monomial, factor: Data) -> tuple[Data, list[int]]:
        """A term's known factor, and its other symbols."""
        for symbol in monomial:
            factor = factor * self._known.get(symbol, 1.0)
        return factor, [symbol for symbol in monomial if symbol not in self._known]

    def _expanded(self, monomial: Monomial, coefficient: float) -> Iterator[tuple[Monomial, Data]]:
        """A term in Gekko's symbols. An offset is multiplied out only where it is linear."""
        factor, others = self._apart(monomial, coefficient)
        symbols = []
        for symbol in others:
            unknown = self._unknowns[symbol]
            if isinstance(unknown.offset, np.ndarray) or unknown.offset:
                if len(others) > 1:
                    if symbol not in self._names:
                        self._names[symbol] = f"({self._text([((symbol,), 1.0)])})"
                    symbols.append(symbol)
                    continue
                yield (), factor * unknown.offset
            factor = factor * unknown.scale
            symbols.append(unknown.symbol)
        yield tuple(sorted(symbols)), factor

    def _shape(self, values: Data) -> tuple[Monomial, float]:
        """Values as a multiple of a parameter, which all that rise and fall together share."""
        if not isinstance(values, np.ndarray):
            return (), float(values)
        largest = float(values[np.abs(values).argmax()])
        if _uniform(values):
            return (), largest
        shape = values / largest
        key = (shape.round(13) + 0.0).tobytes()
        if key not in self._shapes:
            name = self._gekko.Param([float(shape[0]), *shape.tolist()]).name
            self._parameters[name] = shape
            self._shapes[key] = self._symbol(name)
        return (self._shapes[key],), largest

    def _variable(self, start: Floats, lower: float = -np.inf, upper: float = np.inf) -> int:
        bounds = [float(bound) if np.isfinite(bound) else None for bound in (lower, upper)]
        variable = self._gekko.Var(float(start[0]), *bounds)
        # This keeps it out of the table of series.
        variable.value.change = False
        self._starts[variable.name] = start
        symbol = self._symbol(variable.name)
        self._variables[symbol] = variable
        return symbol

    def _given(self, values: Floats) -> int:
        symbol = self._symbol("")
        self._known[symbol] = _simplest(values)
        return symbol

    def _symbol(self, name: str) -> int:
        self._names[self._next_symbol] = name
        self._next_symbol += 1
        return self._next_symbol - 1

    def _write_start(self) -> None:
        """As the file that Gekko restarts from. Its table of series is read in quadratic time."""
        series, size = self._parameters | self._starts, self._program.size
        values = np.reshape(list(series.values()), (-1, size)).T.tolist()
        free = " " * len(self._parameters) + "*" * len(self._starts)
        nodes = [("p(1).n(1)", values[0], " " * len(series))]
        nodes += [(f"p({step + 1}).n(2)", values[step], free) for step in range(size)]
        lines = [" Value          Units       Name (*=DOF)"]
        lines += [
            f"{value:15.8E}             {node}.{name} {mark}"
            for node, *columns in nodes
            for name, value, mark in zip(series, *columns, strict=True)
        ]
        Path(self._gekko.path, RESTART_FILE).write_text("\n".join(lines) + "\n", "ascii")


def _uniform(values: Floats) -> bool:
    return bool((values == values[0]).all())


def _simplest(values: Floats) -> Data:
    return float(values[0]) if _uniform(values) else values
