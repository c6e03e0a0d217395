"""A smaller program with the same optimum, or one whose optimum is likely to be the same.

Both keep the block, so that what a back end has compiled still serves. Back ends leave out
rows that are free and variables that are fixed.
"""

import math
from dataclasses import replace
from functools import lru_cache

import numpy as np
from scipy import sparse

from ..grids.grid import Bools, Floats, Ints
from .algebra import Monomial
from .evaluate import Point
from .model import Block, Program

# A deferrable row is left out if it starts below this share of its limit in every instance.
FAR_BELOW = 0.3
# What an earlier solve leaves of a zero.
NIL = 1e-6


def with_bounds_for_rows(program: Program) -> Program:
    """A limit on a multiple of one variable becomes that variable's bound."""
    rows, columns, factors = _one_variable_rows(program.block)
    lower, upper = program.lower.copy(), program.upper.copy()
    count, freed = lower.shape[1], np.zeros(len(program.block.rows), dtype=bool)
    leader_column = program.leader % count
    follows = leader_column != np.arange(count)
    is_linked = follows.any(axis=0) | np.isin(np.arange(count), leader_column[follows])
    for row, column, factor in zip(rows, columns, factors, strict=True):
        ends = np.sort([program.row_lower[:, row] / factor, program.row_upper[:, row] / factor], 0)
        low, high = np.maximum(lower[:, column], ends[0]), np.minimum(upper[:, column], ends[1])
        if (low < high).all() and not is_linked[column]:
            lower[:, column], upper[:, column], freed[row] = low, high, True
    start = np.clip(program.start, lower, upper)
    return _without_rows(replace(program, lower=lower, upper=upper, start=start), freed)


def with_definitions(program: Program, variables: Floats) -> Floats:
    """`variables`, with each defined one at the value of its expression."""
    if not program.definitions:
        return variables
    columns, rows = np.transpose(program.definitions)
    defined = variables.copy()
    defined[:, columns] -= Point(program, variables).rows[:, rows]
    return np.clip(defined, program.lower, program.upper)


def without_far_limits(program: Program) -> Program | None:
    """A relaxation, so an optimum of it that meets `program`'s rows is `program`'s too."""
    if not program.deferrable:
        return None
    rows, dropped = list(program.deferrable), np.zeros(len(program.block.rows), dtype=bool)
    at_start = Point(program, program.start).rows[:, rows]
    dropped[rows] = (at_start <= FAR_BELOW * program.row_upper[:, rows] + NIL).all(axis=0)
    if not dropped.any():
        return None
    uses = _uses(program.block)
    defined, defining = np.array(program.definitions, dtype=int).reshape(-1, 2).T
    priced = [symbol for term, _ in program.block.objective for symbol in term]
    # A definition goes too if its own row is all that is left with its variable.
    is_needless = (uses @ dropped > 0) & (uses @ ~dropped == 1)
    dropped[defining] = (is_needless & ~np.isin(program.block.variables, priced))[defined]
    parameters = program.parameters.copy()
    switches = [column for row, column in program.deferrable.items() if dropped[row]]
    parameters[:, [column for column in switches if column is not None]] = 1.0
    relaxed = replace(_without_rows(program, dropped), parameters=parameters)
    return _with_idle_held(relaxed, (uses @ dropped > 0) & (uses @ ~dropped == 0))


def _with_idle_held(program: Program, in_no_row: Bools) -> Program:
    """Fixes each of these variables that is best at zero, or at its bound nearest to zero."""
    block, idle, count = program.block, in_no_row.copy(), len(in_no_row)
    held, leader_column = np.clip(0.0, program.lower, program.upper), program.leader % count
    follows = leader_column != np.arange(count)
    rests_on_bound = (held == program.lower).all(axis=0) & ~follows.any(axis=0)
    known = dict(zip(block.parameters, program.parameters.T, strict=True))
    columns_of = _columns(block)
    for term, price in block.objective:
        columns = [column for symbol in term for column in columns_of.get(symbol, ())]
        if idle[columns].any():
            price *= math.prod(known.get(symbol, 1.0) for symbol in term)
            idle[columns] &= rests_on_bound[columns] & (len(columns) == 1 and np.all(price >= 0))
    idle[leader_column[follows & ~idle]] = False
    return replace(
        program,
        lower=np.where(idle, held, program.lower),
        upper=np.where(idle, held, program.upper),
        start=np.where(idle, held, program.start),
        leader=np.where(idle, np.arange(held.size).reshape(held.shape), program.leader),
    )


def _without_rows(program: Program, rows: Bools) -> Program:
    lower, upper = np.where(rows, -np.inf, program.row_lower), program.row_upper
    return replace(program, row_lower=lower, row_upper=np.where(rows, np.inf, upper))


@lru_cache(maxsize=32)
def _one_variable_rows(block: Block) -> tuple[Ints, Ints, Floats]:
    column_of: dict[Monomial, int] = {(own,): at for at, own in enumerate(block.variables)}
    found = [
        (row, column_of[terms[0][0]], terms[0][1])
        for row, terms in enumerate(block.rows)
        if len(terms) == 1 and terms[0][0] in column_of
    ]
    rows, columns, factors = np.array(found).reshape(-1, 3).T
    return rows.astype(int), columns.astype(int), factors


@lru_cache(maxsize=32)
def _uses(block: Block) -> sparse.csr_matrix:
    """[variable, row]: 1 where the row has the variable."""
    columns = _columns(block)
    pairs = {
        (column, row)
        for row, terms in enumerate(block.rows)
        for symbol in {symbol for monomial, _ in terms for symbol in monomial}
        for column in columns.get(symbol, ())
    }
    at = tuple(np.array(list(pairs)).T)
    return sparse.csr_matrix((np.ones(len(pairs)), at), (len(block.variables), len(block.rows)))


def _columns(block: Block) -> dict[int, tuple[int, ...]]:
    """The variables that each symbol depends on."""
    own = {symbol: (column,) for column, symbol in enumerate(block.variables)}
    return own | {symbol: own[each.first] + own[each.second] for symbol, each in block.cosines}
