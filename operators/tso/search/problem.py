"""One scenario's SCOPF as the search sees it, and the NLP of any of its states."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ....audit.delivered import Delivered
from ....audit.states import NORMAL, States
from ....audit.verify import verify_tso
from ....audit.violations import Verdict
from ....grids.grid import Bools, Floats, Ints
from ....opf.solvers import Solver
from ....schemas.errors import SolveError
from ...planning.storage_modes import solve_with_storage_modes
from ..buying.flows import Supplies
from ..day import GridDay
from ..grid_model import GridModel, Softness
from ..scopf import active_scopf, confirming_scopf, reactive_scopf

# A problem that needs more has little room within its limits or none, which IPOPT is slow to prove.
# Soft limits find the same point, if there is one. Only a very large NLP may need more anyway.
HARD_ITERATIONS = 120
# States that do not couple are packed into NLPs of this many, or of this many states times buses.
STATES_PER_NLP = 100
BUS_STATES_PER_NLP = 6_000


@dataclass(frozen=True, eq=False)
class Problem:
    """`statement` is one of the problems in `scopf.py`, which fills an empty `model`.

    `verify` checks states by power flow. The other fields say which shortcuts are safe.
    """

    day: GridDay
    statement: Callable[..., None]
    verify: Callable[[States], Verdict]
    # The generators whose ramps can tie one period to the next.
    movable: Bools
    # A reactive stage keeps the active powers of these states, which leaves it little room.
    active: States | None = None
    # Energy carries from period to period, so none can be solved apart.
    couples_periods: bool = False
    # The normal state sets something that an outage inherits: a DSO's flow, a tap or an energy.
    prevents: bool = False
    # Nothing that the normal state may still choose helps an outage, but for the slack's output.
    outages_stand_alone: bool = False
    # A later stage can buy reactive power, and may so secure what this one cannot.
    reactive_follows: bool = False
    model: Callable[[GridDay, Ints, States, Softness], GridModel] = GridModel

    @staticmethod
    def of_active_stage(day: GridDay, offers: Supplies = ()) -> "Problem":
        network = day.case.network
        shifts = any(supply and supply.shifts for supply in offers)
        return Problem(
            day,
            partial(active_scopf, offers=offers),
            partial(verify_tso, day.case),
            network.grid.generators.in_service,
            couples_periods=day.stores_energy or shifts,
            prevents=_trades(offers) or bool(network.tap_changers) or day.stores_energy,
        )

    @staticmethod
    def of_reactive_stage(
        day: GridDay, offers: Supplies, active: States, leeway_mw: Floats | None = None
    ) -> "Problem":
        network, is_fixed = day.case.network, leeway_mw is None
        prevents = _trades(offers) or bool(network.tap_changers)
        return Problem(
            day,
            partial(reactive_scopf, offers=offers, leeway_mw=leeway_mw),
            partial(verify_tso, day.case),
            network.grid.slack_generators if is_fixed else network.grid.generators.in_service,
            active,
            prevents=prevents,
            outages_stand_alone=is_fixed and not prevents,
        )

    @staticmethod
    def of_confirmation(day: GridDay, delivered: Delivered) -> "Problem":
        return replace(
            Problem.of_active_stage(day),
            statement=partial(confirming_scopf, delivered=delivered),
            verify=partial(verify_tso, day.case, delivered=delivered),
        )

    @property
    def is_tight(self) -> bool:
        """Hard limits leave so little room that IPOPT may stall in it."""
        return self.active is not None

    @property
    def states_per_nlp(self) -> int:
        buses = len(self.day.case.network.grid.buses)
        return int(np.clip(BUS_STATES_PER_NLP // buses, 1, STATES_PER_NLP))

    def only(self, rows: Ints, known: States) -> tuple["Problem", States]:
        """With no outage state but these, which makes it small enough to send to a worker."""
        day = self.day
        kept = np.union1d(day.normal_rows, rows)
        day = replace(day, kept=(day.period[kept], day.outage[kept]))
        active = self.active and self.active.take(kept)
        return replace(self, day=day, active=active), known.take(kept)

    def filled(self, rows: Ints, known: States, softness: Softness = Softness.HARD) -> GridModel:
        grid = self.model(self.day, rows, known, softness)
        self.statement(grid, **({} if self.active is None else {"active": self.active}))
        if softness == Softness.AFTER_OUTAGE:
            grid.keep_normal_limits()
        grid.start_at(grid.start)
        return grid

    def solve(
        self, rows: Ints, known: States, solver: Solver, first: Softness, warm: bool = True
    ) -> tuple[States, Floats]:
        """These states, as little past their limits as can be, and how far each is past them."""
        normal = self.day.outage[rows] == NORMAL
        # An outage of a tight problem that has no free correction has few means left, if any.
        if self.is_tight and not normal.all():
            first = max(first, Softness.SOFT)
        levels = list(Softness)[first:]
        if Softness.AFTER_OUTAGE in levels and normal.all() == normal.any():
            levels.remove(Softness.AFTER_OUTAGE)
        for softness in levels[:-1]:
            with suppress(SolveError):
                return self._solve(rows, known, solver, softness, warm)
        return self._solve(rows, known, solver, levels[-1], warm)

    def _solve(
        self, rows: Ints, known: States, solver: Solver, softness: Softness, warm: bool
    ) -> tuple[States, Floats]:
        grid = self.filled(rows, known, softness)
        is_capped = softness == Softness.HARD and (self.is_tight or len(rows) <= STATES_PER_NLP)
        most = HARD_ITERATIONS if is_capped else None
        point = solve_with_storage_modes(grid, solver, warm, most)
        return grid.read(point), grid.excess_pu(point)


def _trades(offers: Supplies) -> bool:
    return any(supply and supply.is_flexible for supply in offers)
