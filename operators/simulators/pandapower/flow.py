"""Runs pandapower's power flow thousands of times, and reads voltages, currents and the import.

Filling the result tables takes most of `runpp`'s time. So, like pandapower's own time series, this
recycles the matrices and reads the solver's voltages, in networks where that gives the same result.
"""

import importlib.util
import math
import warnings
from typing import Any

import numpy as np

from ....grids.ac.admittance import Complexes
from ....grids.grid import Floats, Ints
from ..simulator import PowerFlowError
from ..tool import import_tool

_NOT_RECYCLED = ("svc", "tcsc", "ssc", "vsc", "dcline")
# Columns of PYPOWER's tables.
_DEMAND_MW, _DEMAND_MVAR, _BASE_KV = 2, 3, 9


class Flow:
    def __init__(self, net: Any, source: Any) -> None:
        self._net, self._source = net, source
        self._pandapower = import_tool("pandapower", "pandapower")
        self._has_numba = importlib.util.find_spec("numba") is not None
        self._is_solved = self._recycles = False

    def reset(self) -> None:
        self._is_solved = False

    def run(self, taps_moved: bool, voltage_moved: bool) -> None:
        net, was_solved = self._net, self._is_solved
        options: dict[str, Any] = {"numba": self._has_numba, "max_iteration": 30}
        if was_solved and self._recycles:
            net._options["only_v_results"] = True
            options["recycle"] = {"bus_pq": True, "trafo": taps_moved, "gen": voltage_moved}
        elif was_solved:
            options["init"] = "results"
        try:
            with warnings.catch_warnings(action="ignore"):
                self._pandapower.runpp(net, **options)
            self._is_solved = bool(net._ppc["success"])
        except self._pandapower.LoadflowNotConverged:
            self._is_solved = False
        if was_solved and not self._is_solved:
            self.run(taps_moved, voltage_moved)
        elif not self._is_solved:
            raise PowerFlowError("pandapower's Newton-Raphson did not converge")
        elif not was_solved:
            self._interface = int(self._buses(net.ext_grid.bus[self._source]))
            self._recycles = self._can_recycle()

    def import_mva(self) -> complex:
        if not self._recycles:
            return complex(*self._net.res_ext_grid.loc[self._source, ["p_mw", "q_mvar"]])
        case, bus = self._net._ppc["internal"], self._interface
        sent = case["V"][bus] * np.conj((case["Ybus"] @ case["V"])[bus]) * case["baseMVA"]
        return sent + complex(*case["bus"][bus, [_DEMAND_MW, _DEMAND_MVAR]])

    def voltages_pu(self, buses: Ints) -> Floats:
        return np.abs(self._net._ppc["internal"]["V"][self._buses(buses)])

    def currents_ka(self, table: str, end: str) -> Complexes:
        """For every row of the table; zero where it is out of service."""
        net, case = self._net, self._net._ppc["internal"]
        side = int(end not in ("from", "hv"))
        base_kv = case["bus"][case["branch"][:, side].real.astype(int), _BASE_KV].real
        currents = np.zeros(len(case["branch_is"]), dtype=complex)
        per_unit = case[("Yf", "Yt")[side]] @ case["V"]
        currents[case["branch_is"]] = per_unit * case["baseMVA"] / math.sqrt(3) / base_kv
        first, rows = net._pd2ppc_lookups["branch"][table][0], len(net[table])
        if table == "trafo3w":
            first += rows * ("hv", "mv", "lv").index(end)
        return currents[first : first + rows]

    def _buses(self, indices: Any) -> Any:
        return self._net._pd2ppc_lookups["bus"][indices]

    def _can_recycle(self) -> bool:
        """Recycling forgets open transformer switches, and what varies at the interface's bus."""
        net, switches = self._net, self._net.switch
        at_interface = (
            (self._buses(table.bus.to_numpy(dtype=int)) == self._interface) & table.in_service
            for table in (net.load, net.gen)
        )
        return not (
            net.user_pf_options
            or any(len(net.get(table, ())) for table in _NOT_RECYCLED)
            or (switches.et.isin(("t", "t3")) & ~switches.closed).any()
            or any(each.any() for each in at_interface)
        )
