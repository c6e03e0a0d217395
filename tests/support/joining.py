"""The joined grid as a user would check it: exports of each operator, joined here, in PYPOWER.

Nothing of gridpact's own joining or power flow is used.
"""

import re

import numpy as np
from pypower.api import ppoption, runpf

import gridpact
from gridpact.reports.export import StateChoice, export_state

from .pypower_flow import pypower_case

VM, VA, RATIO = 7, 8, 8


def worst_excess(run, scratch, scenario, period, outage):
    """The most by which a voltage (p.u.) or a current (share of its rating) is past its limit."""
    result = joined_flow(run, scratch, scenario, period, outage)
    bus, branch = result["bus"], result["branch"]
    worst = np.maximum(bus[:, 12] - bus[:, VM], bus[:, VM] - bus[:, 11]).max()
    voltage = dict(zip(bus[:, 0], bus[:, VM] * np.exp(1j * np.radians(bus[:, VA])), strict=True))
    for start, end, r, x, _, rating, _, _, ratio, shift, status in branch[:, :11]:
        if status and rating:
            behind_tap = voltage[start] / ((ratio or 1) * np.exp(1j * np.radians(shift)))
            current_mva = abs((behind_tap - voltage[end]) / complex(r, x)) * result["baseMVA"]
            worst = max(worst, current_mva / rating - 1)
    gen = result["gen"]
    beyond = np.maximum(gen[:, 1:3] - gen[:, [8, 3]], gen[:, [9, 4]] - gen[:, 1:3])
    return max(worst, (beyond.max(axis=1) / np.abs(gen[:, [3, 4, 8, 9]]).max(axis=1)).max())


def joined_flow(run, scratch, scenario, period, outage):
    """Each feeder's last branch is its substation, with the tap on the interface's side."""
    tso = gridpact.load_tso(run / "inputs")

    def exported(operator, outage=None):
        export_state(run, StateChoice(operator, str(scenario), period, outage), scratch / "x.m")
        return (scratch / "x.m").read_text()

    case, taps = pypower_case(exported(tso.name, outage)), []
    case.pop("gencost", None)
    for number, interface in enumerate(tso.interfaces, 1):
        text = exported(interface.dso)
        low_side = _attach(case, text, interface.bus, 1000 * number)
        network = gridpact.load_dso(run / "inputs", interface.dso).network
        if network.controls.tap_changers:
            tap = network.tap_changers[-1]
            wanted = case["bus"][low_side, VM]
            taps.append((len(case["branch"]) - 1, low_side, wanted, tap.ratio_min, tap.ratio_max))
    for _ in range(30):
        result, converged = runpf(case, ppoption(VERBOSE=0, OUT_ALL=0))
        assert converged
        before = case["branch"][:, RATIO].copy()
        for row, low_side, wanted, low, high in taps:
            turned = before[row] * result["bus"][low_side, VM] / wanted
            case["branch"][row, RATIO] = np.clip(turned, low, high)
        if np.abs(case["branch"][:, RATIO] - before).max() < 1e-7:
            return result
    raise AssertionError("the taps did not come to rest")


def _attach(case, text, at, offset):
    """Returns the row of the substation's low side."""
    feeder, copies = pypower_case(text), int(re.search(r"one of (\d+) feeders", text)[1])
    bus, branch, (feed,) = feeder["bus"], feeder["branch"], feeder["gen"]
    case["bus"][at, 2:4] -= feed[1:3] * copies
    bus = bus[bus[:, 0] != feed[0]]
    bus[:, 0] += offset
    bus[:, 2:6] *= copies
    bus[:, VA] += case["bus"][at, VA]
    ends = branch[:, :2]
    branch[:, :2] = np.where(ends == feed[0], case["bus"][at, 0], ends + offset)
    scale = copies * feeder["baseMVA"] / case["baseMVA"]
    branch[:, 2:4] /= scale
    branch[:, 4] *= scale
    branch[:, 5:8] *= copies
    case["bus"], case["branch"] = np.vstack([case["bus"], bus]), np.vstack([case["branch"], branch])
    return int(np.flatnonzero(case["bus"][:, 0] == branch[-1, 1])[0])
