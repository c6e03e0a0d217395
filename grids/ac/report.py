"""A power flow's result in the user's own ids and names, as JSON or as lines of text."""

import math
from typing import Any

from ..grid import BusId, Grid
from ..naming import printable
from ..powerflow import PowerFlow

FORMAT_VERSION = 1


def heading(grid: Grid) -> dict[str, Any]:
    return {"format_version": FORMAT_VERSION, "grid": grid.source, "notes": list(grid.notes)}


def flow_document(grid: Grid, flow: PowerFlow) -> dict[str, Any]:
    """Plain JSON types. A value that does not exist, such as a dead bus's voltage, is None."""
    buses, branches, generators = grid.buses, grid.branches, grid.generators
    number, auxiliary = buses.id.tolist(), set(grid.auxiliary_buses)
    listed = [(number[at], buses.name[at], at) for at in range(len(buses)) if at not in auxiliary]
    if grid.fused_buses:
        listed = sorted(listed + [(each.id, each.name, each.bus) for each in grid.fused_buses])

    def bus(own: BusId, name: str, at: int) -> dict[str, Any]:
        voltage = {"vm_pu": _real(flow.vm_pu[at]), "va_deg": _real(flow.va_deg[at])}
        return {"id": own, "name": name, **voltage}

    return {
        **heading(grid),
        "notes": [*grid.notes, *flow.notes],
        "converged": flow.converged,
        "iterations": flow.iterations,
        "losses_mw": _real(flow.losses_mw) if flow.converged else None,
        "buses": [bus(*each) for each in listed],
        "auxiliary_buses": [bus(number[at], buses.name[at], at) for at in grid.auxiliary_buses],
        "generators": [
            {
                "id": generators.id[at],
                "name": generators.name[at],
                "bus": number[generators.bus[at]],
                "p_mw": _real(flow.generator_mw[at]),
                "q_mvar": _real(flow.generator_mvar[at]),
            }
            for at in range(len(generators))
        ],
        "branches": [
            {
                "id": branches.id[at],
                "name": branches.name[at],
                "from_bus": number[branches.from_bus[at]],
                "to_bus": number[branches.to_bus[at]],
                "p_from_mw": _real(start.real),
                "q_from_mvar": _real(start.imag),
                "p_to_mw": _real(end.real),
                "q_to_mvar": _real(end.imag),
                "loading_percent": _loading(max(abs(start), abs(end)), branches.rating_mva[at]),
            }
            for at, (start, end) in enumerate(zip(flow.from_mva, flow.to_mva, strict=True))
        ],
    }


def summary_lines(document: dict[str, Any]) -> list[str]:
    """The headline figures of a converged flow."""
    live = [bus for bus in document["buses"] if bus["vm_pu"] is not None]
    low, high = (pick(live, key=lambda bus: bus["vm_pu"]) for pick in (min, max))
    lines = [
        f"Losses           {document['losses_mw']:.6g} MW",
        f"Lowest voltage   {low['vm_pu']:.5f} p.u. at bus {_label(low)}",
        f"Highest voltage  {high['vm_pu']:.5f} p.u. at bus {_label(high)}",
    ]
    rated = [branch for branch in document["branches"] if branch["loading_percent"] is not None]
    if rated:
        worst = max(rated, key=lambda branch: branch["loading_percent"])
        lines.append(f"Highest loading  {worst['loading_percent']:.1f}% on branch {_label(worst)}")
    return lines


def generator_lines(document: dict[str, Any]) -> list[str]:
    own, bus = _width(document["generators"], "id", 14), _width(document["generators"], "bus", 8)
    lines = [f"{'generator':>{own}} {'bus':>{bus}} {'p_mw':>12} {'q_mvar':>12}  name"]
    for each in document["generators"]:
        output = f"{each['p_mw']:12.3f} {each['q_mvar']:12.3f}"
        ids = f"{each['id']:>{own}} {each['bus']:>{bus}}"
        lines.append(f"{ids} {output}  {printable(each['name'])}")
    return [line.rstrip() for line in lines]


def bus_lines(document: dict[str, Any]) -> list[str]:
    width = _width(document["buses"], "id", 8)
    lines = [f"{'bus':>{width}} {'vm_pu':>9} {'va_deg':>9}  name"]
    for bus in document["buses"]:
        dead = bus["vm_pu"] is None
        voltage = f"{'not supplied':>19}" if dead else f"{bus['vm_pu']:9.5f} {bus['va_deg']:9.3f}"
        lines.append(f"{bus['id']:>{width}} {voltage}  {printable(bus['name'])}".rstrip())
    return lines


def _width(elements: list[dict[str, Any]], key: str, least: int) -> int:
    return max([least, *(len(str(element[key])) for element in elements)])


def _real(value: float) -> float | None:
    return float(value) + 0.0 if math.isfinite(value) else None


def _loading(mva: float, rating_mva: float) -> float | None:
    return _real(100 * float(mva) / float(rating_mva)) if 0 < rating_mva < math.inf else None


def _label(element: dict[str, Any]) -> str:
    return f"{element['id']} ({printable(element['name'])})" if element["name"] else element["id"]
