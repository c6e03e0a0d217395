"""IPOPT through Gekko, always on this machine."""

import os
import re
import sys
from pathlib import Path

from ...schemas.errors import InputError, SolveError
from ..model import Program
from .attempt import Attempt, IpoptOptions
from .gekko_model import GekkoModel

IPOPT_BANNER = "This is Ipopt version"
ACCEPTABLE = "Solved To Acceptable Level"
_SETTINGS = {
    "SOLVER": 3,
    "NODES": 2,
    "SCALING": 0,
    "MAX_MEMORY": 6,
    "TIME_SHIFT": 0,
    # The options of each variable need not be written out.
    "DBS_LEVEL": 0,
}
_QUIET_AND_QUICK: IpoptOptions = {
    "output_file": "ipopt.log",
    "file_print_level": 5,
    "print_level": 0,
    "min_refinement_steps": 0,
    "fast_step_computation": "yes",
}


class NoIpoptError(SolveError):
    """Gekko ran, but not IPOPT: on some platforms it falls back to another solver unasked."""


def solve(program: Program, options: IpoptOptions) -> Attempt:
    from gekko import GEKKO

    gekko = GEKKO(remote=False)
    try:
        for setting, value in (_SETTINGS | {"WSL_EXE": _wsl_executable()}).items():
            setattr(gekko.options, setting, value)
        model = GekkoModel(gekko, program)
        options = _QUIET_AND_QUICK | _linux_options(program) | options
        gekko.solver_options = [f"{key} {value}" for key, value in options.items()]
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
        variables = None if failure else model.read()
        return Attempt(variables, status[-1], int(iterations[-1]))
    finally:
        gekko.cleanup()


def _linux_options(program: Program) -> IpoptOptions:
    """Not for the Windows program: its IPOPT is another build, and would stop at one it lacks."""
    if sys.platform != "linux" or _wsl_executable():
        return {}
    # Each gradient of the objective costs Gekko as much as the whole Jacobian.
    constant = "yes" if _has_linear_objective(program) else "no"
    return {"linear_solver": "ma27", "grad_f_constant": constant}


def _has_linear_objective(program: Program) -> bool:
    block = program.block
    degree = dict.fromkeys(block.variables, 1) | {symbol: 2 for symbol, _ in block.cosines}
    return all(sum(degree.get(symbol, 0) for symbol in term) <= 1 for term, _ in block.objective)


def _wsl_executable() -> int:
    """Under WSL, Gekko would start its Windows program (1) in place of the Linux one (0)."""
    choice = os.environ.get("WSL_EXE") or "0"
    if choice not in ("0", "1"):
        remedy = "Set it to 0 for Gekko's Linux program, or 1 for its Windows program"
        raise InputError.at("WSL_EXE", "", f"is {choice!r}", remedy)
    return int(choice)
