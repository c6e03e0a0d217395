"""Choosing a back end, and solving with it so that only a checked optimum comes back."""

import importlib.util
import time
from dataclasses import dataclass, replace
from enum import Enum
from functools import cache

import numpy as np

from ..schemas.errors import InputError, SolveError
from .backends import gekko_backend
from .backends.attempt import Attempt, IpoptOptions
from .evaluate import Point
from .model import Model, Program
from .presolve import with_bounds_for_rows, with_definitions, without_far_limits

SOLVERS = ("gekko", "casadi")
FEASIBILITY_PU = 1e-5

_COMMON: IpoptOptions = {
    "tol": 1e-7,
    "constr_viol_tol": 1e-7,
    "acceptable_tol": 1e-5,
    "acceptable_constr_viol_tol": 1e-6,
    "max_iter": 400,
    "bound_relax_factor": 1e-9,
}
_COLD: IpoptOptions = {
    **_COMMON,
    "mu_strategy": "adaptive",
    # A second-order step saves about a sixth of the iterations on these problems.
    "corrector_type": "affine",
    "skip_corr_if_neg_curv": "no",
    # Raising losses is not convex. Damping such steps no more than they need lets them go far.
    "perturb_inc_fact": 2.5,
}
_PUSHES = ("bound_push", "bound_frac", "slack_bound_push", "slack_bound_frac")
_WARM: IpoptOptions = {
    **_COLD,
    "mu_init": 1e-1,
    "constr_mult_init_max": 0.0,
    "bound_mult_init_method": "mu-based",
    **dict.fromkeys(_PUSHES, 1e-2),
}
_CLOSE: IpoptOptions = {**_WARM, **dict.fromkeys(_PUSHES, 1e-3)}
# Starting well inside the bounds, and keeping off them, saves a feeder a sixth of its iterations.
_CENTRED: IpoptOptions = {
    "mu_init": 1.0,
    "bound_mult_init_method": "mu-based",
    "sigma_min": 1e-2,
    "quality_function_norm_type": "1-norm",
    "adaptive_mu_globalization": "kkt-error",
    **dict.fromkeys(_PUSHES, 5e-2),
}
_CAUTIOUS: IpoptOptions = {**_COMMON, "mu_strategy": "monotone", "max_iter": 1500}
# Moving a voltage back within its bound upsets the flow in a branch of very low impedance.
_STRICT_BOUNDS: IpoptOptions = {"bound_relax_factor": 0.0}


@dataclass(frozen=True)
class SolverChoice:
    """`notice` says why the choice is not the usual default."""

    name: str
    notice: str | None = None


def choose_solver(requested: str | None) -> SolverChoice:
    """Gekko unless asked otherwise, or unless it has no IPOPT on this platform."""
    has_casadi = importlib.util.find_spec("casadi") is not None
    install = 'Install it with: pip install "casadi>=3.6"'
    if requested is not None and requested not in SOLVERS:
        raise InputError.at("--solver", "", f"{requested!r} is unknown", "Use gekko or casadi")
    if requested == "casadi":
        if not has_casadi:
            raise InputError.at("--solver", "", "CasADi is not installed", install)
        return SolverChoice("casadi")
    if gekko_has_ipopt():
        return SolverChoice("gekko")
    problem = "Gekko has no IPOPT on this platform"
    if not has_casadi:
        raise InputError.at("--solver", "", f"{problem}, so CasADi is needed", install)
    if requested == "gekko":
        raise InputError.at("--solver", "", problem, "Use --solver casadi")
    return SolverChoice("casadi", f"{problem}; using CasADi's IPOPT.")


@cache
def gekko_has_ipopt() -> bool:
    model = Model(1)
    x = model.variable(0.0, 2.0)
    model.within(x * x, upper=1.0)
    model.minimize(-x)
    try:
        gekko_backend.solve(model.program(), _COLD)
    except gekko_backend.NoIpoptError:
        return False
    return True


class Start(Enum):
    """How far off its bounds a solve begins: the options for a cold start, and for a warm one.

    Further in takes fewer iterations, but leaves the start less say among local optima.
    """

    KEPT = _COLD, _CLOSE
    USUAL = _COLD, _WARM
    CENTRED = _COLD | _CENTRED, _WARM | _CENTRED


@dataclass
class Solver:
    """A back end by name, and a tally of the work that it has done."""

    name: str
    solves: int = 0
    iterations: int = 0
    seconds: float = 0.0
    start: Start = Start.USUAL

    def solve(self, model: Model, warm: bool = False, most_iterations: int | None = None) -> Point:
        """The optimum, or a SolveError. `warm` says that the start is close to it.

        `most_iterations` allows one short attempt only, for a caller that has a better fallback.
        """
        program, first = model.program(), self.start.value[warm]
        if warm:
            program = replace(program, start=with_definitions(program, program.start))
        first = {**first, "max_iter": most_iterations} if most_iterations else first
        attempts = [first] if most_iterations else [first, _CAUTIOUS]
        if warm and (relaxed := without_far_limits(program)):
            attempt = self._attempt(relaxed, first)
            if attempt.variables is not None:
                found = np.clip(attempt.variables, relaxed.lower, relaxed.upper)
                point = Point(program, with_definitions(program, found.ravel()[program.leader]))
                if point.infeasibility.max() <= FEASIBILITY_PU:
                    return point
                program = replace(program, start=point.variables)
            elif most_iterations or attempt.is_infeasible:
                raise self._failure(attempt.status)
        status, adjusted = "", {}
        for options in attempts:
            attempt = self._attempt(program, options | adjusted)
            status = attempt.status
            if attempt.variables is not None:
                point = Point(program, np.clip(attempt.variables, program.lower, program.upper))
                if point.infeasibility.max() <= FEASIBILITY_PU:
                    return point
                status = f"its point misses a constraint by {point.infeasibility.max():.1e}"
                adjusted = _STRICT_BOUNDS
            elif attempt.is_infeasible:
                break
        raise self._failure(status)

    def _failure(self, status: str) -> SolveError:
        return SolveError(f"IPOPT through {self.name} found no optimum: {status.rstrip('.')}")

    def _attempt(self, program: Program, options: IpoptOptions) -> Attempt:
        started, program = time.perf_counter(), with_bounds_for_rows(program)
        if self.name == "casadi":
            from .backends import casadi_backend

            attempt = casadi_backend.solve(program, options)
        else:
            attempt = gekko_backend.solve(program, options)
        self.solves += 1
        self.iterations += attempt.iterations
        self.seconds += time.perf_counter() - started
        return attempt
