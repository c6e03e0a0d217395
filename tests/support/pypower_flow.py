"""PYPOWER as a second opinion on a MATPOWER case."""

import re

import numpy as np
from pypower.api import ppoption, runpf


def pypower_flow(text):
    """The solved case. The text is read here, so that our own reader has no part in it."""
    case = {"version": "2", "baseMVA": float(re.search(r"mpc.baseMVA = (.*);", text)[1])}
    for table in ("bus", "gen", "branch"):
        block = re.search(rf"mpc\.{table} = \[(.*?)\];", text, re.DOTALL)[1]
        case[table] = np.loadtxt(block.replace(";", "").splitlines(), comments="%", ndmin=2)
    with np.errstate(invalid="ignore"):
        result, converged = runpf(case, ppoption(VERBOSE=0, OUT_ALL=0))
    assert converged
    return result
