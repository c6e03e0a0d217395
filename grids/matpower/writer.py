"""Writes a Grid as a MATPOWER case file, version 2."""

import re
from collections.abc import Iterable, Sequence

import numpy as np

from ..ac.admittance import sum_at
from ..grid import Cost, Grid, PiecewiseCost
from .reader import COLUMNS


def matpower_text(grid: Grid, name: str, comments: Iterable[str] = ()) -> str:
    """Rows keep their order, and numbers all their digits.

    The format has no branch conductance and no unequal shunts, so those move to the bus shunts.
    It has no bus 0 either, so a grid that has one gets all its bus numbers raised by one.
    Bus ids that are text go into the names.
    """
    buses, branches, generators = grid.buses.numbered(), grid.branches, grid.generators
    offset = max(0, 1 - int(buses.id.min()))
    number = buses.id + offset
    shunt_mva = buses.shunt_mw + 1j * buses.shunt_mvar
    ends = ((branches.to_bus, -1, 1.0), (branches.from_bus, 1, branches.ratio))
    for bus, sign, ratio in ends:
        moved = (branches.g_pu / 2 + sign * branches.asymmetry_pu) * branches.in_service
        shunt_mva += sum_at(bus, moved * grid.base_mva / ratio**2, len(buses))
    rating = np.where(np.isinf(branches.rating_mva), 0, branches.rating_mva)
    ratio = np.where(branches.is_transformer | (branches.ratio != 1), branches.ratio, 0)
    columns = {
        "bus": (
            *(
                number,
                buses.kind,
                buses.load_mw,
                buses.load_mvar,
                shunt_mva.real,
                shunt_mva.imag,
                1,
            ),
            *(buses.vm_pu, buses.va_deg, buses.base_kv, 1, buses.vm_max_pu, buses.vm_min_pu),
        ),
        "gen": (
            *(number[generators.bus], generators.p_mw, generators.q_mvar),
            *(generators.q_max_mvar, generators.q_min_mvar, generators.vm_set_pu, grid.base_mva),
            *(generators.in_service, generators.p_max_mw, generators.p_min_mw),
            *(*generators.capability.T, 0, 0, 0, 0, 0),
        ),
        "branch": (
            *(number[branches.from_bus], number[branches.to_bus]),
            *(branches.r_pu, branches.x_pu, branches.b_pu, rating, rating, rating),
            *(ratio, branches.shift_deg, branches.in_service),
            *(branches.angle_min_deg.clip(min=-360), branches.angle_max_deg.clip(max=360)),
        ),
    }
    if offset:
        comments = [*comments, f"Bus numbers are those of the source plus {offset}."]
    lines = [f"function mpc = {_identifier(name)}", *(f"% {_one_line(c)}" for c in comments), ""]
    lines += ["mpc.version = '2';", f"mpc.baseMVA = {_number(grid.base_mva)};"]
    for table, values in columns.items():
        rows = np.column_stack(np.broadcast_arrays(*values)).astype(float).tolist()
        lines += ["", "%\t" + COLUMNS[table].replace(" ", "\t"), *_matrix(table, rows)]
    if any(generators.p_cost + generators.q_cost):
        costs = generators.p_cost + (generators.q_cost if any(generators.q_cost) else ())
        lines += ["", *_matrix("gencost", [_cost_row(cost) for cost in costs])]
    for table, names in zip(columns, (buses.name, generators.name, branches.name), strict=True):
        if any(names):
            quoted = ("\t'" + _one_line(each).replace("'", "''") + "';" for each in names)
            lines += ["", f"mpc.{table}_name = {{", *quoted, "};"]
    return "\n".join(lines) + "\n"


def _matrix(name: str, rows: Sequence[Sequence[float]]) -> list[str]:
    width = max(map(len, rows), default=0)
    padded = ([*row, *[0.0] * (width - len(row))] for row in rows)
    return [f"mpc.{name} = [", *("\t" + "\t".join(map(_number, row)) + ";" for row in padded), "];"]


def _number(value: float) -> str:
    return repr(float(value) + 0.0).removesuffix(".0").replace("inf", "Inf").replace("nan", "NaN")


def _cost_row(cost: Cost | None) -> list[float]:
    if isinstance(cost, PiecewiseCost):
        return [1, 0, 0, len(cost.points), *(value for point in cost.points for value in point)]
    coefficients = cost.coefficients if cost else (0.0,)
    return [2, 0, 0, len(coefficients), *reversed(coefficients)]


def _one_line(text: str) -> str:
    """MATLAB runs this file, so a name must not break out of its comment or string."""
    return "".join(char if char.isprintable() else " " for char in text)


def _identifier(name: str) -> str:
    word = re.sub(r"[^A-Za-z0-9_]", "_", name)
    return word if word[:1].isalpha() else f"case_{word}"
