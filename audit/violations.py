"""Collects the limits that states violate, and how close each kind of limit comes."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..grids.grid import Floats, Grid
from ..grids.outages import outage_names
from ..scenarios.case import Horizon
from .outcomes import Violation, Violations
from .states import NORMAL, States

TOLERANCE_PU = 1e-4


@dataclass(frozen=True)
class Verdict:
    """`counts` and `margins` are by kind, and `violations` has the worst first.

    A margin is the value nearest to its limit, or furthest past it: `excess_pu` is negative
    while there is room.
    """

    violations: list[Violation]
    counts: dict[str, int]
    margins: dict[str, Violation]
    failed_states: int

    @property
    def passed(self) -> bool:
        return not self.counts

    def condensed(self) -> Violations:
        """As results store it: all counts, and the worst of each kind."""
        return Violations(counts=self.counts, worst=Violations.of(self.violations).worst)


@dataclass(frozen=True)
class Measure:
    """A checked quantity: its kind of violation, its unit, and the element of each column.

    An excess counts as a share of each column's `rating`, or else in p.u. of the grid's base.
    """

    kind: str
    unit: str
    elements: Sequence[str]
    rating: Floats | None = None


class LimitChecker:
    """Of each kind and unit it lists at most `keep` violations, the worst; all are counted."""

    def __init__(
        self, grid: Grid, horizon: Horizon, keep: int = 1000, tolerance: float = TOLERANCE_PU
    ) -> None:
        self._grid, self._horizon, self._keep, self._tolerance = grid, horizon, keep, tolerance
        self._outages = outage_names(grid)
        self._listed: dict[tuple[str, str], list[Violation]] = {}
        self._counts: dict[str, int] = {}
        self._margins: dict[str, Violation] = {}
        self._failed: set[tuple[int, ...]] = set()

    def within(
        self,
        measure: Measure,
        states: States,
        values: Floats,
        low: Floats | float = -np.inf,
        high: Floats | float = np.inf,
    ) -> None:
        """`values` is [state, element]. NaN is skipped: such a state is reported on its own."""
        with np.errstate(invalid="ignore"):
            above, below = values - high, low - values
        base = self._grid.base_mva if measure.unit.startswith("M") else 1.0
        base = base if measure.rating is None else measure.rating
        excess = (np.fmax(np.fmax(above, below), -np.inf) / base).ravel()
        if not (excess > -np.inf).any():
            return
        found = np.flatnonzero(excess > self._tolerance)
        keys = np.column_stack([states.scenario, states.period, states.outage])
        if len(found):
            self._failed.update(map(tuple, keys[np.unique(found // values.shape[1])].tolist()))
            self._counts[measure.kind] = self._counts.get(measure.kind, 0) + len(found)
        kept = self._listed.setdefault((measure.kind, measure.unit), [])
        if kept and len(kept) == self._keep:
            found = found[excess[found] > kept[-1].excess_pu]
        worst = found[np.argsort(-excess[found], kind="stable")[: self._keep]]
        picked = worst if len(worst) else np.array([excess.argmax()])
        rows, columns = np.divmod(picked, values.shape[1])
        lows, highs = (np.broadcast_to(each, above.shape)[rows, columns] for each in (low, high))
        limits = np.where(above[rows, columns] >= below[rows, columns], highs, lows)
        listed = [
            self._violation(measure, *details)
            for details in zip(
                columns.tolist(),
                keys[rows].tolist(),
                np.column_stack([values[rows, columns], limits, excess[picked]]).tolist(),
                strict=True,
            )
        ]
        kept[:] = _worst_first(kept + listed[: len(worst)])[: self._keep]
        known = self._margins.get(measure.kind)
        if known is None or listed[0].excess_pu > known.excess_pu:
            self._margins[measure.kind] = listed[0]

    def equal(
        self, measure: Measure, states: States, values: Floats, wanted: Floats | float
    ) -> None:
        self.within(measure, states, values, wanted, wanted)

    def count(self, measure: Measure, state: Sequence[int], found: int, wanted: int) -> None:
        """A fault of a whole state, given as its scenario, period and outage."""
        self._failed.add(tuple(state))
        self._counts[measure.kind] = self._counts.get(measure.kind, 0) + 1
        kept = self._listed.setdefault((measure.kind, measure.unit), [])
        if len(kept) < self._keep:
            kept.append(self._violation(measure, 0, state, (found, wanted, 1.0)))

    def verdict(self) -> Verdict:
        ranked = _worst_first([each for kept in self._listed.values() for each in kept])
        return Verdict(ranked, dict(self._counts), dict(self._margins), len(self._failed))

    def _violation(
        self, measure: Measure, column: int, state: Sequence[int], figures: Sequence[float]
    ) -> Violation:
        scenario, period, outage = state
        return Violation(
            kind=measure.kind,
            element=measure.elements[column],
            scenario=_name(self._horizon.scenarios, scenario),
            period=period + 1,
            outage=None if outage == NORMAL else _name(self._outages, outage),
            value=figures[0],
            limit=figures[1],
            unit=measure.unit,
            excess_pu=figures[2],
        )


def _worst_first(violations: list[Violation]) -> list[Violation]:
    return sorted(violations, key=lambda violation: -violation.excess_pu)


def _name(names: Sequence[str], position: int) -> str:
    return names[position] if 0 <= position < len(names) else f"number {position + 1}"
