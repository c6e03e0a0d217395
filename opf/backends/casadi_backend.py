"""IPOPT through CasADi.

CasADi differentiates one block; the whole problem's derivatives are that block's, mapped over the
instances and summed into place. So building costs almost nothing, whatever the size.
"""

import threading
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, cast

import casadi as ca
import numpy as np
from scipy import sparse

from ...grids.grid import Ints
from ..evaluate import Polynomials, evaluator_of
from ..model import Block, Program
from .attempt import Attempt, IpoptOptions

# Neither the cached solvers nor MUMPS may run in two threads at once, as a Dask worker would.
_ONE_AT_A_TIME = threading.Lock()
# Approximate minimum degree orders these block-structured systems better than MUMPS's own choice.
_QUIET_AND_QUICK = {
    "print_level": 0,
    "sb": "yes",
    "mumps_pivot_order": 0,
    "mumps_permuting_scaling": 0,
    "min_refinement_steps": 0,
    "fast_step_computation": "yes",
    # IPOPT doubles this by itself where it is too little.
    "mumps_mem_percent": 50,
}


@dataclass(frozen=True)
class _Compiled:
    """One block's functions; each derivative gives its nonzeros, at the listed positions."""

    cost: Any
    rows: Any
    gradient: Any
    jacobian: Any
    hessian: Any
    jacobian_at: Ints
    hessian_at: Ints


def solve(program: Program, options: IpoptOptions) -> Attempt:
    with _ONE_AT_A_TIME:
        return _solve(program, options)


def _solve(program: Program, options: IpoptOptions) -> Attempt:
    leaders, position = np.unique(program.leader.ravel(), return_inverse=True)
    binds = (np.isfinite(program.row_lower) | np.isfinite(program.row_upper)).ravel()
    solver = _solver(
        program.block, program.size, position.tobytes(), binds.tobytes(), tuple(options.items())
    )
    answer = solver(
        x0=program.start.ravel()[leaders],
        p=program.parameters.ravel(),
        lbx=program.lower.ravel()[leaders],
        ubx=program.upper.ravel()[leaders],
        lbg=program.row_lower.ravel()[binds],
        ubg=program.row_upper.ravel()[binds],
    )
    stats = solver.stats()
    variables = answer["x"].full().ravel()[position].reshape(program.start.shape)
    status = stats["return_status"]
    solved = status in ("Solve_Succeeded", "Solved_To_Acceptable_Level")
    return Attempt(variables if solved else None, status.replace("_", " "), stats["iter_count"])


@lru_cache(maxsize=16)
def _compile(block: Block) -> _Compiled:
    evaluator = evaluator_of(block)
    x = ca.SX.sym("x", len(block.variables))  # pyright: ignore[reportArgumentType]
    p = ca.SX.sym("p", len(block.parameters))  # pyright: ignore[reportArgumentType]
    known = ca.vertcat(x, p, 1)
    order = np.full(block.symbols + 1, known.shape[0] - 1)
    order[[*block.variables, *block.parameters]] = np.arange(known.shape[0] - 1)
    symbols = known
    if block.cosines:
        angle = known[order[evaluator.first].tolist()] - known[order[evaluator.second].tolist()]
        symbols = ca.vertcat(known, ca.cos(angle + evaluator.phase))
        order[evaluator.cosine] = known.shape[0] + np.arange(len(block.cosines))

    def expand(polynomials: Polynomials) -> Any:
        products = ca.SX.ones(polynomials.factors.shape[1], 1)
        for factor in polynomials.factors:
            products = products * symbols[order[factor].tolist(), 0]
        return ca.densify(ca.mtimes(_matrix(polynomials.weights), products))

    cost, rows = expand(evaluator.objective), expand(evaluator.rows)
    cost_weight = ca.SX.sym("cost_weight")  # pyright: ignore[reportArgumentType]
    row_weights = ca.SX.sym("row_weights", rows.shape[0])  # pyright: ignore[reportArgumentType]
    jacobian = ca.jacobian(rows, x)
    hessian = ca.triu(ca.hessian(cost_weight * cost + ca.dot(row_weights, rows), x)[0])

    def function(name: str, output: Any, *weights: Any) -> Any:
        nonzeros = ca.sparsity_cast(output, ca.Sparsity.dense(output.nnz(), 1))
        return ca.Function(name, [x, p, *weights], [nonzeros], {"cse": True})

    return _Compiled(
        cost=function("cost", cost),
        rows=function("rows", rows),
        gradient=function("gradient", ca.densify(ca.gradient(cost, x))),
        jacobian=function("jacobian", jacobian),
        hessian=function("hessian", hessian, cost_weight, row_weights),
        jacobian_at=np.array(jacobian.sparsity().get_triplet(), dtype=np.int64),
        hessian_at=np.array(hessian.sparsity().get_triplet(), dtype=np.int64),
    )


@lru_cache(maxsize=8)
def _solver(
    block: Block, size: int, positions: bytes, binds: bytes, options: tuple[Any, ...]
) -> Any:
    """`binds` marks the rows of all instances that are not free."""
    compiled = _compile(block)
    position = np.frombuffer(positions, dtype=np.intp).reshape(size, -1)
    unknowns, block_rows = int(position.max()) + 1, len(block.rows)
    symbol: Any = ca.MX.sym
    x, p = symbol("x", unknowns), symbol("p", size * len(block.parameters))
    kept = np.flatnonzero(np.frombuffer(binds, dtype=bool))
    cost_weight, row_weights = symbol("lam_f"), symbol("lam_g", len(kept))
    inputs = [ca.reshape(x[position.ravel().tolist()], -1, size)]
    inputs.append(ca.reshape(p, len(block.parameters), size))

    def mapped(function: Any, *weights: Any) -> Any:
        return ca.vec(function.map(size)(*inputs, *weights))

    cost, rows = ca.densify(ca.sum1(mapped(compiled.cost))), mapped(compiled.rows)[kept.tolist(), 0]
    gradient = _scatter(mapped(compiled.gradient), position, 0 * position, (unknowns, 1))
    row, column = compiled.jacobian_at
    place = np.full(size * block_rows, -1)
    place[kept] = np.arange(len(kept))
    row, shape = place.reshape(size, block_rows)[:, row], (len(kept), unknowns)
    jacobian = _scatter(mapped(compiled.jacobian), row, position[:, column], shape)
    first, second = position[:, compiled.hessian_at[0]], position[:, compiled.hessian_at[1]]
    all_weights = ca.vertcat(0, row_weights)[(place + 1).tolist(), 0]
    values = mapped(compiled.hessian, cost_weight, ca.reshape(all_weights, block_rows, size))
    hessian = _scatter(
        values,
        np.minimum(first, second),
        np.maximum(first, second),
        (unknowns, unknowns),
    )
    settings = {
        "grad_f": ca.Function("grad_f", [x, p], [cost, ca.densify(gradient)]),
        "jac_g": ca.Function("jac_g", [x, p], [rows, jacobian]),
        "hess_lag": ca.Function("hess_lag", [x, p, cost_weight, row_weights], [hessian]),
        "no_nlp_grad": True,
        "calc_lam_p": False,
        "print_time": False,
        "show_eval_warnings": False,
        "ipopt": {**_QUIET_AND_QUICK, **dict(options)},
    }
    return ca.nlpsol("nlp", "ipopt", {"x": x, "p": p, "f": cost, "g": rows}, settings)


def _scatter(values: Any, rows: Ints, columns: Ints, shape: tuple[int, int]) -> Any:
    """A sparse matrix with `values` summed into the given places, but for those in row -1."""
    used = np.flatnonzero(rows >= 0)
    places, target = np.unique((columns * shape[0] + rows).ravel()[used], return_inverse=True)
    starts = np.searchsorted(places // max(shape[0], 1), np.arange(shape[1] + 1))
    pattern = ca.Sparsity(*shape, starts.tolist(), (places % max(shape[0], 1)).tolist())
    summing = sparse.csc_matrix((np.ones(len(used)), (target, used)), (len(places), rows.size))
    # Values that are always zero, such as the gradient of no cost, would be left out.
    return ca.sparsity_cast(ca.densify(ca.mtimes(_matrix(summing), values)), pattern)


def _matrix(matrix: Any) -> Any:
    matrix = cast(Any, sparse.csc_matrix(matrix))
    matrix.sum_duplicates()
    rows, columns = matrix.shape
    pattern = ca.Sparsity(rows, columns, matrix.indptr.tolist(), matrix.indices.tolist())
    return ca.DM(pattern, matrix.data)
