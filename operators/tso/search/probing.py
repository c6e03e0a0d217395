"""A quick look, by QP steps, at what an outage needs before it joins the NLP.

It only chooses how the NLP is first tried, so a wrong guess costs time and nothing else.
"""

from dataclasses import replace

import numpy as np

from ....audit.states import States
from ....grids.grid import Bools, Floats, Ints
from ....opf.projection import project
from ..grid_model import Cost, GridModel
from .problem import Problem


class AnyRedispatch(GridModel):
    """Outage states on their own, with generators that move as far as they can, and no cost."""

    def limit_corrective_moves(self) -> None:
        pass

    def minimize(self, *costs: Cost) -> None:
        pass


def probe(problem: Problem, rows: Ints, known: States) -> tuple[Bools, Floats]:
    """Which outages have a point within their limits, and the MW that each starts by shedding.

    That stays as in `known`, unless only shedding led to a point.
    """
    grid = replace(problem, model=AnyRedispatch).filled(rows, known)
    with_shedding = grid.model.program()
    for shed in grid.shed:
        grid.model.bound(shed, 0.0, 0.0)
    found, shed_mw = project(grid.model.program())[1], known.shed_mw[rows]
    if not found.all():
        point, found_by_shedding = project(with_shedding)
        shed_mw = np.where((found_by_shedding & ~found)[:, None], grid.read(point).shed_mw, shed_mw)
        found |= found_by_shedding
    return found, shed_mw
