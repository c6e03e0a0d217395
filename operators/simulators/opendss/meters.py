"""Which voltages and currents of a circuit are limited, and where OpenDSS reports them."""

import math
from collections import defaultdict
from collections.abc import Iterator
from itertools import combinations, pairwise
from typing import Any

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from ..simulator import Limit
from .circuit import PHASES, Circuit

_GROUND = "ground"
# No load shifts a grounded neutral by this share of the voltage. A high-leg delta has a half.
_OFF_CENTRE = 0.35
_ROTATION = np.exp(2j * np.pi / 3) ** np.arange(3)


class Meters:
    """Make it once every device is in place, since a new one may renumber the nodes."""

    def __init__(self, circuit: Circuit, ungrounded: set[str]) -> None:
        self._dss = circuit.dss
        position = {node: index for index, node in enumerate(self._dss.Circuit.AllNodeNames())}
        position[_GROUND] = len(position)
        spans = list(_voltage_spans(circuit, ungrounded))
        self._voltage_names = [name for name, *_ in spans]
        self._ends = np.array([(position[one], position[other]) for _, one, other, _ in spans]).T
        self._base_volts = np.array([base_volts for *_, base_volts in spans])
        whole = [bus for bus, phases in live_phases(circuit).items() if len(phases) == len(PHASES)]
        self._bus_names = [f"the unbalance at bus {bus}" for bus in whole]
        self._three_phases = [[position[f"{bus}.{each}"] for each in PHASES] for bus in whole]
        rated = list(_rated_conductors(circuit))
        self._current_names = [name for name, _, _ in rated]
        self._conductors = [index for _, index, _ in rated]
        self._most_amps = np.array([amps for _, _, amps in rated])

    def limits(
        self, band_pu: tuple[float, float], rating_scale: float, max_unbalance: float | None
    ) -> list[Limit]:
        """Of the last solution: the voltages, the currents, and the unbalance if it is limited."""
        volts, amps = (
            np.asarray(pairs, dtype=float).view(complex)
            for pairs in (self._dss.Circuit.AllBusVolts(), self._dss.PDElements.AllCurrents())
        )
        one, other = np.append(volts, 0)[self._ends]
        vm_pu, most_amps = np.abs(one - other) / self._base_volts, self._most_amps * rating_scale
        limits = [
            Limit(self._voltage_names, vm_pu, low=band_pu[0], high=band_pu[1], unit="p.u."),
            Limit(self._current_names, amps[self._conductors], high=most_amps, unit="A"),
        ]
        if max_unbalance is not None and self._three_phases:
            phases = volts[self._three_phases]
            unbalance = (phases @ _ROTATION.conj()) / (phases @ _ROTATION)
            limits.append(Limit(self._bus_names, unbalance, high=max_unbalance))
        return limits


def live_phases(circuit: Circuit) -> dict[str, list[str]]:
    phases = defaultdict(list)
    for node in circuit.live_nodes:
        bus, _, phase = node.rpartition(".")
        phases[bus].append(phase)
    return dict(phases)


def ungrounded_buses(circuit: Circuit) -> set[str]:
    """Those with no grounded neutral, so that a phase's voltage to ground says little."""
    ties = np.array(list(_ties(circuit))).reshape(-1, 2)
    nodes, ends = np.unique([_GROUND, *ties.ravel()], return_inverse=True)
    ground, pairs = ends[0], ends[1:].reshape(-1, 2).T
    graph = coo_array((np.ones(len(ties)), tuple(pairs)), shape=(len(nodes),) * 2)
    _, island = connected_components(graph, directed=False)
    grounded = {node.rpartition(".")[0] for node in nodes[island == island[ground]]}
    return (set(live_phases(circuit)) - grounded) | set(_grounded_off_centre(circuit))


def _grounded_off_centre(circuit: Circuit) -> Iterator[str]:
    """Such as a delta that is grounded at the middle of one winding."""
    names, pairs = circuit.dss.Circuit.AllNodeNames(), circuit.dss.Circuit.AllBusVolts()
    volts = dict(zip(names, np.asarray(pairs, dtype=float).view(complex), strict=True))
    for bus, live in live_phases(circuit).items():
        if len(live) == len(PHASES):
            phases = np.array([volts[f"{bus}.{each}"] for each in PHASES])
            if abs(phases.mean()) > _OFF_CENTRE * np.abs(phases - phases.mean()).mean():
                yield bus


def _ties(circuit: Circuit) -> Iterator[tuple[str, str]]:
    """The pairs of nodes that a conductor or a winding joins."""
    dss = circuit.dss
    for name in circuit.enabled("vsource", "line", "reactor", "autotrans", "transformer"):
        terminals = _terminals(dss.CktElement)
        if not name.startswith("transformer."):
            yield from zip(terminals[0], terminals[1] if terminals[1:] else (), strict=False)
            continue
        phases, windings = dss.CktElement.NumPhases(), dss.Transformers
        windings.Name(name.partition(".")[2])
        for number, nodes in enumerate(terminals, 1):
            windings.Wdg(number)
            # A three-phase delta lists a fourth conductor, to which nothing is connected.
            yield from pairwise(nodes[:-1] if windings.IsDelta() and phases > 2 else nodes)
            if not windings.IsDelta() and windings.Rneut() >= 0:
                yield nodes[-1], _GROUND


def _terminals(element: Any) -> list[list[str]]:
    by_terminal = np.reshape(element.NodeOrder(), (element.NumTerminals(), -1))
    return [
        [f"{bus.partition('.')[0].lower()}.{node}" if node else _GROUND for node in nodes]
        for bus, nodes in zip(element.BusNames(), by_terminal, strict=True)
    ]


def _voltage_spans(circuit: Circuit, ungrounded: set[str]) -> Iterator[tuple[str, str, str, float]]:
    """Each limited voltage's name, the two nodes that it is between, and its base."""
    for bus, phases in live_phases(circuit).items():
        base_volts = circuit.live_nodes[f"{bus}.{phases[0]}"]
        if bus in ungrounded:
            for one, other in combinations(sorted(phases), 2):
                name = f"the voltage at bus {bus}, between phases {one} and {other}"
                yield name, f"{bus}.{one}", f"{bus}.{other}", base_volts * math.sqrt(3)
        else:
            for one in phases:
                yield f"the voltage at bus {bus}, phase {one}", f"{bus}.{one}", _GROUND, base_volts


def _rated_conductors(circuit: Circuit) -> Iterator[tuple[str, int, float]]:
    """Each one's name, its place among all currents, and its rating."""
    dss = circuit.dss
    first, branches, element = 0, dss.PDElements, dss.CktElement
    for name, terminals, conductors in zip(
        branches.AllNames(), branches.AllNumTerminals(), branches.AllNumConductors(), strict=True
    ):
        dss.Circuit.SetActiveElement(name)
        for end in range(_rated_ends(circuit, name.partition(".")[0].lower())):
            for conductor in range(element.NumPhases()):
                index = end * conductors + conductor
                where = f"phase {element.NodeOrder()[index]} at end {end + 1} of {name.lower()}"
                yield f"the current in {where}", first + index, element.NormalAmps()
        first += terminals * conductors


def _rated_ends(circuit: Circuit, kind: str) -> int:
    element = circuit.dss.CktElement
    if not element.Enabled() or element.NormalAmps() <= 0:
        return 0
    if kind == "line":
        return element.NumTerminals()
    if kind in ("transformer", "autotrans"):
        # Its rating is in amperes of its first winding.
        return int(bool(circuit.stated() & {"kva", "kvas", "normhkva", "xfmrcode"}))
    return int(kind == "reactor" and "normamps" in circuit.stated())
