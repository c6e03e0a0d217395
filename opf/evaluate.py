"""Numbers from expressions: values and Jacobians for many instances at once, in NumPy."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy import sparse

from ..grids.grid import Floats, Ints
from .algebra import Expr, Monomial
from .model import Block, Program


class Polynomials:
    """Expressions as a table of monomials and a sparse matrix that sums them.

    Short monomials are padded with `one`, the symbol whose value is 1.
    """

    def __init__(self, expressions: Sequence[Iterable[tuple[Monomial, float]]], one: int) -> None:
        column_of: dict[Monomial, int] = {}
        rows, columns, coefficients = [], [], []
        for row, terms in enumerate(expressions):
            for monomial, coefficient in terms:
                rows.append(row)
                columns.append(column_of.setdefault(monomial, len(column_of)))
                coefficients.append(coefficient)
        degree = max([1, *map(len, column_of)])
        padded = [monomial + (one,) * (degree - len(monomial)) for monomial in column_of]
        self.factors: Ints = np.array(padded, dtype=np.int64).reshape(-1, degree).T
        shape = (len(expressions), len(column_of))
        self.weights = sparse.csr_matrix((coefficients, (rows, columns)), shape=shape)

    def __call__(self, symbols: Floats) -> Floats:
        """From [symbol, instance] values to [instance, expression]."""
        products = symbols[self.factors[0]]
        for factor in self.factors[1:]:
            products *= symbols[factor]
        return np.asarray(self.weights @ products).T


class Evaluator:
    """One block's rows and their Jacobian.

    Symbol values are laid out as the block's own, then 1, then the sine of each cosine's angle.
    """

    def __init__(self, block: Block) -> None:
        self.block = block
        self.rows = Polynomials(block.rows, block.symbols)
        self.objective = Polynomials([block.objective], block.symbols)
        table = [(symbol, c.first, c.second) for symbol, c in block.cosines]
        self.cosine, self.first, self.second = np.array(table, dtype=np.int64).reshape(-1, 3).T
        self.phase = np.array([cosine.phase for _, cosine in block.cosines])

    def symbols(self, variables: Floats, parameters: Floats) -> Floats:
        block = self.block
        values = np.ones((block.symbols + 1 + len(self.cosine), len(variables)))
        values[list(block.variables)] = variables.T
        values[list(block.parameters)] = parameters.T
        angle = values[self.first] - values[self.second] + self.phase[:, None]
        values[self.cosine] = np.cos(angle)
        values[block.symbols + 1 :] = np.sin(angle)
        return values

    @cached_property
    def jacobian(self) -> tuple[Ints, Ints, Polynomials]:
        """The row, the variable's column and the expression of each entry."""
        block = self.block
        chain: dict[int, list[tuple[int, Monomial, float]]] = {
            symbol: [(column, (), 1.0)] for column, symbol in enumerate(block.variables)
        }
        for position, (symbol, cosine) in enumerate(block.cosines):
            sine = (block.symbols + 1 + position,)
            first, second = chain[cosine.first][0][0], chain[cosine.second][0][0]
            chain[symbol] = [(first, sine, -1.0), (second, sine, 1.0)]
        entries: dict[tuple[int, int], list[tuple[Monomial, float]]] = {}
        for row, terms in enumerate(block.rows):
            for monomial, coefficient in terms:
                for position, symbol in enumerate(monomial):
                    others = monomial[:position] + monomial[position + 1 :]
                    for column, inner, sign in chain.get(symbol, ()):
                        term = (others + inner, sign * coefficient)
                        entries.setdefault((row, column), []).append(term)
        rows, columns = np.array(list(entries), dtype=np.int64).reshape(-1, 2).T
        return rows, columns, Polynomials(list(entries.values()), block.symbols)


@lru_cache(maxsize=32)
def evaluator_of(block: Block) -> Evaluator:
    return Evaluator(block)


@dataclass(frozen=True, eq=False)
class Point:
    """Values for all of a program's variables, as [instance, variable]."""

    program: Program
    variables: Floats

    @cached_property
    def _symbols(self) -> Floats:
        return evaluator_of(self.program.block).symbols(self.variables, self.program.parameters)

    def values(self, expressions: Sequence[Expr]) -> Floats:
        """[instance, expression]."""
        terms = [expression.terms.items() for expression in expressions]
        return Polynomials(terms, self.program.block.symbols)(self._symbols)

    def value(self, expression: Expr) -> Floats:
        return self.values([expression])[:, 0]

    @cached_property
    def rows(self) -> Floats:
        """[instance, row]."""
        return evaluator_of(self.program.block).rows(self._symbols)

    @property
    def objective(self) -> float:
        return float(evaluator_of(self.program.block).objective(self._symbols).sum())

    @property
    def infeasibility(self) -> Floats:
        """Per instance, the most by which a constraint or a link is not met."""
        program, rows = self.program, self.rows
        excess = np.maximum(program.row_lower - rows, rows - program.row_upper)
        apart = np.abs(self.variables - self.variables.ravel()[program.leader])
        return np.maximum(excess.max(axis=1, initial=0.0), apart.max(axis=1, initial=0.0))
