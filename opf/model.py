"""An NLP as one block of equations, repeated, with links between the repetitions.

A repetition ("instance") is one network state: a period, or a period after an outage. Data that
differ between instances are parameters, so the block is written, parsed and differentiated once.
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from typing import TypeAlias

import numpy as np

from ..grids.grid import Bools, Floats, Ints
from .algebra import Expr, Monomial, Value, total

Data: TypeAlias = float | Floats
FrozenTerms: TypeAlias = tuple[tuple[Monomial, float], ...]
UNLINKED = -1


@dataclass(frozen=True)
class Cosine:
    """cos(first - second + phase) of two variables."""

    first: int
    second: int
    phase: float


@dataclass(frozen=True)
class Block:
    """The equations without their data. Equal blocks share what a back end compiles."""

    symbols: int
    variables: tuple[int, ...]
    parameters: tuple[int, ...]
    cosines: tuple[tuple[int, Cosine], ...]
    rows: tuple[FrozenTerms, ...]
    objective: FrozenTerms

    @cached_property
    def _hash(self) -> int:
        return hash((self.variables, self.cosines, self.rows, self.objective))

    def __hash__(self) -> int:
        return self._hash


@dataclass(frozen=True, eq=False)
class Program:
    """A block and its data, as [instance, column] arrays.

    `leader` gives, for each variable of each instance, the flat position of the variable that it
    is: itself unless it is linked. Each of the `definitions` is the column of a variable, and the
    row that reads "that variable minus its value".
    `deferrable` has each row of `Model.defer`, with the parameter that switches its stand-in on.
    """

    block: Block
    parameters: Floats
    lower: Floats
    upper: Floats
    start: Floats
    row_lower: Floats
    row_upper: Floats
    leader: Ints
    definitions: tuple[tuple[int, int], ...] = ()
    deferrable: Mapping[int, int | None] = field(default_factory=dict)

    @property
    def size(self) -> int:
        return len(self.start)


class Model:
    """Collects variables, constraints and costs for `size` instances of one block."""

    def __init__(self, size: int) -> None:
        self.size = size
        self._symbols = 0
        self._variables: dict[int, tuple[Data, Data, Data]] = {}
        self._parameters: dict[int, Data] = {}
        self._cosines: dict[Cosine, int] = {}
        self._rows: list[tuple[Expr, Data, Data]] = []
        self._costs: list[Value] = []
        self._links: list[tuple[int, int, Ints]] = []
        self._definitions: list[tuple[int, int]] = []
        self._deferrable: dict[int, int | None] = {}

    def variable(self, lower: Data = -np.inf, upper: Data = np.inf, start: Data = 0.0) -> Expr:
        symbol = self._new_symbol()
        self._variables[symbol] = (lower, upper, start)
        return Expr({(symbol,): 1.0})

    def parameter(self, values: Data) -> Expr:
        symbol = self._new_symbol()
        self._parameters[symbol] = values
        return Expr({(symbol,): 1.0})

    def cos(self, first: Expr, second: Expr, phase: float = 0.0) -> Expr:
        cosine = Cosine(first.symbol, second.symbol, float(phase))
        if cosine not in self._cosines:
            self._cosines[cosine] = self._new_symbol()
        return Expr({(self._cosines[cosine],): 1.0})

    def define(self, expression: Expr, variable: Expr | None = None) -> Expr:
        """A variable that equals `expression`: a new one, or an unbounded one that it refers to."""
        variable = variable or self.variable()
        self._definitions.append((variable.symbol, len(self._rows)))
        self.equal(variable, expression)
        return variable

    def follower(self, leader: Expr, source: Ints, otherwise: Data = 0.0) -> Expr:
        """A variable that in instance i is `leader` of instance `source[i]`.

        Where the source is UNLINKED it has the value `otherwise`. A source is the instance just
        before, or else the source of the instance just before: that is all that Gekko can follow.
        """
        follower = self.variable(otherwise, otherwise, otherwise)
        self._links.append((follower.symbol, leader.symbol, source))
        return follower

    def bound(self, variable: Expr, lower: Data, upper: Data) -> None:
        """Replace a variable's bounds."""
        self._variables[variable.symbol] = (lower, upper, self._variables[variable.symbol][2])

    def bounds(self, variable: Expr) -> tuple[Floats, Floats]:
        lower, upper = self._table(self._variables[variable.symbol][:2]).T
        return lower, upper

    def start_at(self, variables: Sequence[Expr], values: Floats) -> None:
        """Start `variables` from the columns of `values`."""
        for variable, column in zip(variables, values.T, strict=True):
            self._variables[variable.symbol] = (*self._variables[variable.symbol][:2], column)

    def resume_from(self, variables: Floats) -> None:
        """Start every variable from an earlier solution of this model."""
        self.start_at([Expr({(symbol,): 1.0}) for symbol in self._variables], variables)

    def equal(self, left: Value, right: Value) -> None:
        self.within(total((left, -right)), 0.0, 0.0)

    def within(self, expression: Expr, lower: Data = -np.inf, upper: Data = np.inf) -> int:
        """Returns the constraint's row."""
        self._rows.append((expression, lower, upper))
        return len(self._rows) - 1

    def bound_row(self, row: int, lower: Data, upper: Data) -> None:
        """Replace a constraint's bounds."""
        self._rows[row] = (self._rows[row][0], lower, upper)

    def defer(self, row: int, stand_in: Expr | None = None) -> None:
        """Let a solver first try without this upper limit, if the start is far below it.

        If the row is what gives something its price, `stand_in` prices that meanwhile. It is
        never more than the real cost, and is nothing where the row is met for free.
        """
        self._deferrable[row] = None
        if stand_in is not None:
            self._deferrable[row] = len(self._parameters)
            self.minimize(self.parameter(0.0) * stand_in)

    def minimize(self, cost: Value) -> None:
        """Add to the objective, which is the sum over all instances."""
        self._costs.append(cost)

    @contextmanager
    def only_in(self, instances: Bools) -> Iterator[None]:
        """Elsewhere, the variables made in this block stay at their start and its rows are free."""
        variables, rows = len(self._variables), len(self._rows)
        yield
        for symbol, (lower, upper, start) in list(self._variables.items())[variables:]:
            held = np.clip(start, lower, upper)
            bounds = np.where(instances, lower, held), np.where(instances, upper, held)
            self._variables[symbol] = (*bounds, start)
        self._rows[rows:] = [
            (row, np.where(instances, lower, -np.inf), np.where(instances, upper, np.inf))
            for row, lower, upper in self._rows[rows:]
        ]

    def program(self) -> Program:
        lower, upper, start = (
            self._table([bounds[part] for bounds in self._variables.values()]) for part in range(3)
        )
        start = np.clip(start, lower, upper)
        leader = self._resolve_links(lower, upper, start)
        block = Block(
            symbols=self._symbols,
            variables=tuple(self._variables),
            parameters=tuple(self._parameters),
            cosines=tuple((symbol, cosine) for cosine, symbol in self._cosines.items()),
            rows=tuple(tuple(row[0].terms.items()) for row in self._rows),
            objective=tuple(total(self._costs).terms.items()),
        )
        column = {symbol: position for position, symbol in enumerate(self._variables)}
        return Program(
            block=block,
            parameters=self._table(list(self._parameters.values())),
            lower=lower,
            upper=upper,
            start=start,
            row_lower=self._table([row[1] for row in self._rows]),
            row_upper=self._table([row[2] for row in self._rows]),
            leader=leader,
            definitions=tuple((column[symbol], row) for symbol, row in self._definitions),
            deferrable=dict(self._deferrable),
        )

    def _resolve_links(self, lower: Floats, upper: Floats, start: Floats) -> Ints:
        """Give followers their leaders' data; one whose leader is fixed is simply fixed too."""
        leader = np.arange(start.size).reshape(start.shape)
        column = {symbol: position for position, symbol in enumerate(self._variables)}
        for follower_symbol, leader_symbol, source in self._links:
            own, other = column[follower_symbol], column[leader_symbol]
            linked = np.flatnonzero(source != UNLINKED)
            for table in (lower, upper, start):
                table[linked, own] = table[source[linked], other]
            moving = linked[lower[linked, own] < upper[linked, own]]
            leader[moving, own] = leader[source[moving], other]
        return leader

    def _table(self, columns: Sequence[Data]) -> Floats:
        table = np.empty((self.size, len(columns)))
        for position, values in enumerate(columns):
            table[:, position] = values
        return table

    def _new_symbol(self) -> int:
        self._symbols += 1
        return self._symbols - 1
