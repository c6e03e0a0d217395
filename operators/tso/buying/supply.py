"""All that the TSO may buy from one DSO in one stage, and the cheapest order for a given flow."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ....grids.grid import Floats
from ....schemas.checks import band_of
from ....schemas.envelope import free_limits_mw
from ....schemas.errors import SolveError
from ....schemas.market import Shift, ShiftPrice
from ...roles import ActiveOffer, ReactiveOffer
from .curves import Curve

# Missing the wanted flow costs this many times the dearest price.
GAP_FACTOR = 1e3
IDLE_MW = 1e-7


@dataclass(frozen=True, eq=False)
class Order:
    """A flow per period, and the part of it that each shift gives, as [shift, period]."""

    flow: Floats
    shift_mw: Floats


@dataclass(frozen=True, eq=False)
class Supply:
    """The flow is a free part along `curve` plus the `shifts`, between `lowest` and `highest`.

    One that is `of_one_scenario` is that scenario's whole flow, with no spread on top.
    """

    curve: Curve
    lowest: Floats
    highest: Floats
    period_hours: float
    shifts: tuple[tuple[Shift, ShiftPrice], ...] = ()
    of_one_scenario: bool = False

    @staticmethod
    def offered(
        offer: ActiveOffer | ReactiveOffer, period_hours: float, baseline_only: bool = False
    ) -> "Supply":
        """With `baseline_only`, only the offer's baseline."""
        band, shifts = band_of(offer.range), ()
        whole = free = band.low, band.high
        if isinstance(offer, ActiveOffer):
            curve = Curve.through(offer.cost.p_mw, offer.cost.cost_eur)
            free = free_limits_mw(offer.range)
            shifts = tuple(zip(offer.range.shifts or (), offer.cost.shifts or (), strict=True))
        else:
            curve = Curve.through(offer.cost.q_mvar, offer.cost.cost_eur)
        if baseline_only:
            whole, free, shifts = (band.base, band.base), (band.base, band.base), ()
        curve = curve.between(*np.array(free))
        lowest, highest = np.minimum(whole[0], curve.lowest), np.maximum(whole[1], curve.highest)
        return Supply(curve, lowest, highest, period_hours, shifts)

    @property
    def is_flexible(self) -> bool:
        return bool(self.shifts) or bool(self.curve.widths.any())

    def cost_eur(self, order: Order) -> Floats:
        cost = self.curve.cost_eur(order.flow - order.shift_mw.sum(axis=0))
        for (_, price), mw in zip(self.shifts, order.shift_mw, strict=True):
            eur_per_mwh = np.where(mw > 0, price.up_eur_per_mwh, price.down_eur_per_mwh)
            cost = cost + np.abs(mw) * eur_per_mwh * self.period_hours
        return cost

    def order(self, wanted: Floats) -> Order:
        """The cheapest of the orders that come closest to `wanted`."""
        wanted = np.clip(wanted, self.lowest, self.highest)
        if not self.shifts:
            flow = np.clip(wanted, self.curve.lowest, self.curve.highest)
            return Order(flow, np.zeros((0, len(flow))))
        up_mw = np.array([shift.up_mw for shift, _ in self.shifts])
        down_mw = np.array([shift.down_mw for shift, _ in self.shifts])
        free, up, down = self._split(wanted, up_mw, down_mw)
        if (np.minimum(up, down) > IDLE_MW).any():
            # Going both ways at once wastes energy that the DSO has no way to waste.
            rises = up >= down
            try:
                free, up, down = self._split(wanted, up_mw * rises, down_mw * ~rises)
            except SolveError:
                # A shift that must end elsewhere than it began can always go straight there.
                rises = np.array([[(shift.end_mwh or 0.0) >= 0] for shift, _ in self.shifts])
                free, up, down = self._split(wanted, up_mw * rises, down_mw * ~rises)
        return Order(free + (up - down).sum(axis=0), up - down)

    def _split(
        self, wanted: Floats, up_mw: Floats, down_mw: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """An LP in the curve's segments, the shifts up, down and their energies, and the gaps."""
        curve, hours, (count, periods) = self.curve, self.period_hours, up_mw.shape
        shifts, prices = zip(*self.shifts, strict=True)

        def joined(bodies: tuple[Shift, ...] | tuple[ShiftPrice, ...], field: str) -> Floats:
            return np.concatenate([getattr(body, field) for body in bodies])

        one = sparse.identity(periods)
        by_segment = sparse.kron(one, np.ones((1, curve.widths.shape[1])))
        by_shift = sparse.kron(np.ones((1, count)), one)
        gained = sparse.kron(sparse.identity(count), one - sparse.eye(periods, k=-1))
        up_weight, down_weight = (joined(shifts, f"{way}_weight") * hours for way in ("up", "down"))
        balance = sparse.bmat(
            [
                [by_segment, by_shift, -by_shift, None, one, -one],
                [None, sparse.diags(up_weight), sparse.diags(-down_weight), -gained, None, None],
            ]
        )
        costs = [curve.slopes.ravel()]
        costs += [joined(prices, f"{way}_eur_per_mwh") * hours + 1e-6 for way in ("up", "down")]
        gap_eur = GAP_FACTOR * max(1.0, np.abs(np.concatenate(costs)).max())
        costs += [np.zeros(count * periods), np.full(2 * periods, gap_eur)]
        lowest_mwh, highest_mwh = np.hstack([shift.energy_limits_mwh for shift in shifts])
        # The gaps keep the flow between its own limits.
        upper = [curve.widths.ravel(), up_mw.ravel(), down_mw.ravel()]
        upper += [highest_mwh, wanted - self.lowest, self.highest - wanted]
        lower = [np.zeros_like(part) for part in upper]
        lower[3] = lowest_mwh
        from scipy.optimize import linprog  # slow to import, and only shifts need it

        answer = linprog(
            np.concatenate(costs),
            A_eq=balance,
            b_eq=np.concatenate([wanted - curve.lowest, np.zeros(count * periods)]),
            bounds=np.column_stack([np.concatenate(lower), np.concatenate(upper)]),
        )
        if not answer.success:
            raise SolveError(f"No order fits the envelope: {answer.message}")
        used, up, down = np.split(answer.x, np.cumsum([len(part) for part in upper[:3]]))[:3]
        free = curve.lowest + used.reshape(periods, -1).sum(axis=1)
        return free, up.reshape(count, periods), down.reshape(count, periods)
