"""IPOPT through Gekko, always on this machine.

Several instances use Gekko's repeated-period form (IMODE 6): each instance is a time step after a
dummy first point. With two nodes and unit steps, `x - $x` is x in the step before, which is how
links are written: Gekko's own connections take quadratic time and misreport their values.

Gekko has one pair of bounds per variable, so bounds that differ between instances become
`lower + width * z` with z in [0, 1].
"""

import os
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ...grids.grid import Bools, Floats
from ...schemas.errors import InputError, SolveError
from ..evaluate import evaluator_of
from ..model import Program
from .attempt import Attempt, IpoptOptions
from .gekko_text import fold_constants, to_text

IPOPT_BANNER = "This is Ipopt version"
ACCEPTABLE = "Solved To Acceptable Level"
OBJECTIVE_TERMS_PER_LINE = 8


class NoIpoptError(SolveError):
    """Gekko ran, but not IPOPT: on some platforms it falls back to another solver unasked."""


def solve(program: Program, options: IpoptOptions) -> Attempt:
    from gekko import GEKKO

    gekko = GEKKO(remote=False)
    try:
        translation = _Translation(gekko, program)
        gekko.solver_options = [f"{key} {value}" for key, value in options.items()]
        gekko.solver_options += ["output_file ipopt.log", "file_print_level 5", "print_level 0"]
        failure = None
        try:
            gekko.solve(disp=False)
        except Exception as error:  # Gekko raises nothing narrower.
            failure = " ".join(str(error).split())
        log_file = Path(gekko.path, "ipopt.log")
        log = log_file.read_text("utf-8", "replace") if log_file.exists() else ""
        if IPOPT_BANNER not in log:
            raise NoIpoptError(
                f"Gekko did not run IPOPT ({failure or 'another solver answered'}). "
                "Install gridpact[casadi] and use --solver casadi."
            )
        status = re.findall(r"EXIT: (.*)", log) or [failure or "the solver stopped"]
        iterations = re.findall(r"Number of Iterations\.*: (\d+)", log) or ["0"]
        if failure and status[-1].startswith(ACCEPTABLE):
            # Gekko calls this a failure, although it meets the tolerances that we asked for.
            gekko.load_results()
            failure = None
        variables = None if failure else translation.read()
        return Attempt(variables, status[-1], int(iterations[-1]))
    finally:
        gekko.cleanup()


@dataclass(frozen=True, eq=False)
class _Unknown:
    """A value that is `offset + scale * variable`, and how equations write it."""

    text: str
    variable: Any
    offset: Floats | float = 0.0
    scale: Floats | float = 1.0


class _Translation:
    """Writes a program into a fresh Gekko model, and reads its variables back."""

    def __init__(self, gekko: Any, program: Program) -> None:
        self._gekko = gekko
        self._program = program
        self._repeated = program.size > 1
        self._known: dict[int, float] = {}
        self._names: dict[int, str] = {}
        self._unknowns: dict[int, _Unknown] = {}
        self._parameters: dict[bytes, str] = {}
        self._configure()
        for symbol, values in zip(program.block.parameters, program.parameters.T, strict=True):
            self._declare_known(symbol, values)
        self._declare_variables()
        for symbol, cosine in program.block.cosines:
            angle = [((cosine.first,), 1.0), ((cosine.second,), -1.0), ((), cosine.phase)]
            self._names[symbol] = f"cos({to_text(fold_constants(angle, self._known), self._names)})"
        self._declare_rows()
        costs = [
            term for term in fold_constants(program.block.objective, self._known).items() if term[0]
        ]
        for first in range(0, len(costs), OBJECTIVE_TERMS_PER_LINE):
            line = dict(costs[first : first + OBJECTIVE_TERMS_PER_LINE])
            gekko.Minimize(to_text(line, self._names))

    def read(self) -> Floats:
        variables = self._program.start.copy()
        for column, unknown in self._unknowns.items():
            values = np.array(unknown.variable.value.value, dtype=float)[-self._program.size :]
            variables[:, column] = unknown.offset + unknown.scale * values
        return variables

    def _configure(self) -> None:
        options = self._gekko.options
        options.SOLVER = 3
        options.IMODE = 6 if self._repeated else 3
        options.NODES = 2
        options.SCALING = 0
        options.MAX_MEMORY = 6
        options.TIME_SHIFT = 0
        options.WSL_EXE = _wsl_executable()
        if self._repeated:
            self._gekko.time = np.arange(self._program.size + 1)

    def _declare_variables(self) -> None:
        program = self._program
        count = program.leader.shape[1]
        linked = program.leader % count != np.arange(count)
        for column, symbol in enumerate(program.block.variables):
            lower, upper = program.lower[:, column], program.upper[:, column]
            if np.array_equal(lower, upper):
                self._declare_known(symbol, lower)
                continue
            if linked[:, column].any():
                self._unknowns[column] = self._follower(column, linked[:, column])
            else:
                self._unknowns[column] = self._bounded(lower, upper, program.start[:, column])
            self._names[symbol] = self._unknowns[column].text

    def _follower(self, column: int, linked: Bools) -> _Unknown:
        """In each step, the leader's value in the step before, or its own, or a constant."""
        program = self._program
        source, leader_column = np.divmod(program.leader[:, column], program.leader.shape[1])
        fresh = linked & (source == np.arange(program.size) - 1)
        kept = linked & ~fresh
        if (kept & ((source != np.roll(source, 1)) | ~np.roll(linked, 1))).any():
            raise ValueError("a link skips instances")
        leader = self._unknowns[int(leader_column[linked][0])]
        scale, offset = (np.roll(part + 0.0 * source, 1) for part in (leader.scale, leader.offset))
        own = self._gekko.Var(self._series(program.start[:, column]))
        terms = [
            f"{self._constant(fresh * scale)}*({leader.variable.name}-${leader.variable.name})",
            self._constant(np.where(linked, fresh * offset, program.start[:, column])),
        ]
        if kept.any():
            terms.append(f"{self._constant(1.0 * kept)}*({own.name}-${own.name})")
        self._gekko.Equation(f"{own.name}={'+'.join(terms)}")
        return _Unknown(own.name, own)

    def _declare_rows(self) -> None:
        program = self._program
        evaluator = evaluator_of(program.block)
        at_start = evaluator.rows(evaluator.symbols(program.start, program.parameters))
        moving = {program.block.variables[column] for column in self._unknowns}
        moving |= {
            s for s, cosine in program.block.cosines if {cosine.first, cosine.second} & moving
        }
        for row, terms in enumerate(program.block.rows):
            lower, upper = program.row_lower[:, row], program.row_upper[:, row]
            folded = fold_constants(terms, self._known)
            # Gekko refuses a row with no variable. The check after each solve covers it instead.
            if not any(symbol in moving for monomial in folded for symbol in monomial):
                continue
            if np.array_equal(lower, upper):
                right = self._constant(lower)
            else:
                right = self._bounded(lower, upper, np.clip(at_start[:, row], lower, upper)).text
            self._gekko.Equation(f"{to_text(folded, self._names)}={right}")

    def _bounded(self, lower: Floats, upper: Floats, start: Floats) -> _Unknown:
        if _uniform(lower) and _uniform(upper):
            bounds = [float(b[0]) if np.isfinite(b[0]) else None for b in (lower, upper)]
            unknown = self._gekko.Var(self._series(start), *bounds)
            return _Unknown(unknown.name, unknown)
        # An instance without a bound that others have gets one too far away to matter.
        lower = np.where(np.isfinite(lower), lower, np.minimum(start, 0.0) - 1e3)
        width = np.where(np.isfinite(upper), upper, np.maximum(start, 0.0) + 1e3) - lower
        share = np.divide(start - lower, width, out=np.full_like(width, 0.5), where=width > 0)
        unknown = self._gekko.Var(self._series(share), 0, 1)
        text = f"{self._constant(width)}*{unknown.name}"
        if lower.any():
            text += f"+{self._constant(lower)}"
        return _Unknown(f"({text})", unknown, lower, width)

    def _declare_known(self, symbol: int, values: Floats) -> None:
        if _uniform(values):
            self._known[symbol] = float(values[0])
        else:
            self._names[symbol] = self._constant(values)

    def _constant(self, values: Floats) -> str:
        if not _uniform(values):
            key = values.tobytes()
            if key not in self._parameters:
                self._parameters[key] = self._gekko.Param(self._series(values)).name
            return self._parameters[key]
        return repr(float(values[0])) if values[0] >= 0 else f"({float(values[0])!r})"

    def _series(self, values: Floats) -> list[float] | float:
        return [float(values[0]), *values.tolist()] if self._repeated else float(values[0])


def _wsl_executable() -> int:
    """Under WSL, Gekko would start its Windows program (1) in place of the Linux one (0)."""
    choice = os.environ.get("WSL_EXE") or "0"
    if choice not in ("0", "1"):
        remedy = "Set it to 0 for Gekko's Linux program, or 1 for its Windows program"
        raise InputError.at("WSL_EXE", "", f"is {choice!r}", remedy)
    return int(choice)


def _uniform(values: Floats) -> bool:
    return bool((values == values[0]).all())
