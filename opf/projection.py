"""A cheap search for a feasible point near the start, for instances that are not linked.

Each step moves as little as it can while it meets the linearised constraints (a QP, by PIQP). A
point counts only once it meets the true constraints, so a miss costs time but never a wrong answer.
"""

import numpy as np
import piqp
from scipy import sparse

from ..grids.grid import Bools, Floats, Ints
from .evaluate import Point, evaluator_of
from .model import Program
from .presolve import with_definitions

FEASIBLE_PU = 1e-6
MOST_STEPS = 12
ROUGHNESS = 1e-2
ROUGHEST = 1e-2
_NARROW = 1e-7


def project(program: Program, weights: Floats | None = None) -> tuple[Point, Bools]:
    """The points reached, and which of them are feasible. `weights` price each variable's move."""
    evaluator = evaluator_of(program.block)
    variables = with_definitions(program, program.start).copy()
    found = np.zeros(program.size, dtype=bool)
    searching = np.arange(program.size)
    step = _Step(program, np.ones(variables.shape[1]) if weights is None else weights)
    for steps_left in range(MOST_STEPS, -1, -1):
        symbols = evaluator.symbols(variables[searching], program.parameters[searching])
        rows = evaluator.rows(symbols)
        below, above = program.row_lower[searching] - rows, program.row_upper[searching] - rows
        missed = np.maximum(below, -above).max(axis=1, initial=0.0)
        done = missed <= FEASIBLE_PU
        found[searching[done]] = True
        if done.all() or not steps_left:
            break
        searching, below, above = searching[~done], below[~done], above[~done]
        # A step from afar leaves an error of its own, so it need not be solved exactly.
        accuracy = np.clip(ROUGHNESS * missed[~done] ** 2, FEASIBLE_PU / 10, ROUGHEST)
        jacobians = evaluator.jacobian[2](symbols[:, ~done])
        moved = np.zeros(len(searching), dtype=bool)
        for position, instance in enumerate(searching):
            lower, upper, now = (
                program.lower[instance],
                program.upper[instance],
                variables[instance],
            )
            move = step(
                jacobians[position],
                (below[position], above[position]),
                (lower - now, upper - now),
                accuracy[position],
            )
            if move is not None:
                variables[instance] = np.clip(now + move, lower, upper)
                moved[position] = True
        searching = searching[moved]
    return Point(program, variables), found


class _Step:
    """One QP whose pattern is analysed once, and whose numbers change with each call."""

    def __init__(self, program: Program, weights: Floats) -> None:
        self._free = np.flatnonzero((program.upper - program.lower > _NARROW).any(axis=0))
        equality = (program.row_lower == program.row_upper).all(axis=0)
        self._equalities, self._inequalities = np.flatnonzero(equality), np.flatnonzero(~equality)
        rows, columns, _ = evaluator_of(program.block).jacobian
        entry = sparse.csr_matrix(
            (np.arange(1.0, len(rows) + 1), (rows, columns)),
            shape=(len(equality), program.lower.shape[1]),
        )[:, self._free]
        self._matrices = [entry[part].tocsc() for part in (self._equalities, self._inequalities)]
        self._entries: list[Ints] = [m.data.astype(np.int64) - 1 for m in self._matrices]
        self._weights = sparse.csc_matrix(sparse.diags(weights[self._free]))
        self._solver: piqp.SparseSolver | None = None

    def __call__(
        self,
        jacobian: Floats,
        rows: tuple[Floats, Floats],
        bounds: tuple[Floats, Floats],
        accuracy: float,
    ) -> Floats | None:
        for matrix, entries in zip(self._matrices, self._entries, strict=True):
            matrix.data[:] = jacobian[entries]
        data = {
            "A": self._matrices[0],
            "b": rows[0][self._equalities],
            "G": self._matrices[1],
            "h_l": rows[0][self._inequalities],
            "h_u": rows[1][self._inequalities],
            "x_l": bounds[0][self._free],
            "x_u": bounds[1][self._free],
        }
        if self._solver is None:
            self._solver = piqp.SparseSolver()
            self._solver.settings.max_iter = 30
            self._solver.settings.check_duality_gap = False
            self._solver.setup(P=self._weights, c=np.zeros(len(self._free)), **data)
        else:
            self._solver.update(**data)
        self._solver.settings.eps_abs = accuracy
        if self._solver.solve() != piqp.PIQP_SOLVED:
            return None
        move = np.zeros(len(bounds[0]))
        move[self._free] = self._solver.result.x
        return move
