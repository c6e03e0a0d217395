"""PYPOWER as a second opinion on a MATPOWER case."""

import re

import numpy as np
from pypower.api import opf, ppoption, runpf


def pypower_case(text):
    """The text is read here, so that our own reader has no part in it."""
    case = {"version": "2", "baseMVA": float(re.search(r"mpc.baseMVA = (.*);", text)[1])}
    for table in ("bus", "gen", "branch", "gencost"):
        if block := re.search(rf"mpc\.{table} = \[(.*?)\];", text, re.DOTALL):
            case[table] = np.loadtxt(block[1].replace(";", "").splitlines(), comments="%", ndmin=2)
    return case


def pypower_flow(text):
    with np.errstate(invalid="ignore"):
        result, converged = runpf(pypower_case(text), ppoption(VERBOSE=0, OUT_ALL=0))
    assert converged
    return result


def pypower_optimum(text):
    result = opf(pypower_case(text), ppoption(VERBOSE=0, OUT_ALL=0))
    assert result["success"]
    return result
