"""One stage's offers, and the orders and payments that go with given flows."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ....grids.grid import Floats
from ....scenarios.case import TsoCase
from ....schemas.checks import band_of
from ....schemas.market import Quantity, Reservation
from ...roles import ActiveOffer, Offers, ReactiveOffer
from .flows import Flows, Supplies, offers_of
from .supply import Order, Supply


@dataclass(frozen=True, eq=False)
class _Reserve:
    """A reserve offer: each scenario's supply, and its baseline as [scenario, period]."""

    supplies: Sequence[Supply]
    baselines: Floats


class OrderBook:
    """A plain offer gets one order for all scenarios, and a reserve offer one for each.

    A TSO that buys no flexibility sees only the baselines.
    """

    def __init__(self, case: TsoCase, offers: Offers, quantity: Quantity) -> None:
        self.quantity: Quantity = quantity
        self._weights = np.array(case.horizon.probabilities)
        self._count = len(case.interfaces)
        self._plain: dict[int, Supply] = {}
        self._reserves: dict[int, _Reserve] = {}
        hours = case.horizon.period_hours
        for index, offer in enumerate(offers_of(case, offers, quantity)):
            if offer and offer.by_scenario and case.dso_flexibility:
                self._reserves[index] = _reserve(offer.by_scenario, hours)
            elif offer:
                self._plain[index] = Supply.offered(offer, hours, not case.dso_flexibility)

    @property
    def has_reserves(self) -> bool:
        return bool(self._reserves)

    def supplies(self, reserves_only: bool = False) -> list[Supplies]:
        """What each scenario may choose from."""
        plain = {} if reserves_only else self._plain
        return [
            tuple(
                self._reserves[i].supplies[scenario] if i in self._reserves else plain.get(i)
                for i in range(self._count)
            )
            for scenario in range(len(self._weights))
        ]

    def order(self, flows: Flows, wanted: Floats) -> Flows:
        """As close to `wanted` [scenario, period, interface] as the offers allow.

        A plain order is for the scenarios' mean, less the spread that `flows` has.
        """
        quantity, weights = self.quantity, self._weights
        spread, reserved, shift_mw = flows.spread(quantity).copy(), dict(flows.reserved), {}
        flow = np.tensordot(weights, wanted - spread, axes=1)
        for index, supply in self._plain.items():
            order = supply.order(flow[:, index])
            flow[:, index] = order.flow
            shift_mw |= {index: order.shift_mw} if supply.shifts else {}
        for index, reserve in self._reserves.items():
            orders = list(map(Supply.order, reserve.supplies, wanted[..., index]))
            own = np.array([order.flow for order in orders])
            flow[:, index], moves = weights @ own, own - reserve.baselines
            spread[..., index] = own - flow[:, index]
            shifts = tuple(order.shift_mw.tolist() for order in orders)
            reserved[quantity, index] = Reservation(
                down=(-moves).max(axis=0).clip(min=0).tolist(),
                up=moves.max(axis=0).clip(min=0).tolist(),
                shift_mw=shifts if any(shifts) else None,
            )
        ordered = replace(flows.moved(quantity, flow, spread), reserved=reserved)
        return replace(ordered, shift_mw=shift_mw) if quantity == "p" else ordered

    def payments_eur(self, flows: Flows) -> Floats:
        """The expected price of what was ordered, as [period, interface]."""
        quantity, paid = self.quantity, np.zeros_like(flows.mw)
        none = np.zeros((0, len(paid)))
        for index, supply in self._plain.items():
            shift_mw = flows.shift_mw[index] if supply.shifts else none
            paid[:, index] = supply.cost_eur(Order(flows.of(quantity)[:, index], shift_mw))
        for index, reserve in self._reserves.items():
            shifts = flows.reserved[quantity, index].shift_mw
            for scenario, supply in enumerate(reserve.supplies):
                shift_mw = np.array(shifts[scenario]) if shifts and supply.shifts else none
                order = Order(flows.in_scenarios(quantity)[scenario, :, index], shift_mw)
                paid[:, index] += self._weights[scenario] * supply.cost_eur(order)
        return paid

    def paid_alone_eur(self, flows: Flows, own: Floats) -> float:
        """The expected payments if each scenario had orders of its `own`, for the lower bound."""
        spread, total = flows.spread(self.quantity), 0.0
        for scenario, supplies in enumerate(self.supplies()):
            for index, supply in enumerate(supplies):
                if supply:
                    wanted = own[scenario, :, index]
                    wanted = wanted - spread[scenario, :, index] * (not supply.of_one_scenario)
                    total += self._weights[scenario] * supply.cost_eur(supply.order(wanted)).sum()
        return float(total)


def _reserve(offers: Sequence[ActiveOffer | ReactiveOffer], hours: float) -> _Reserve:
    supplies = [replace(Supply.offered(each, hours), of_one_scenario=True) for each in offers]
    return _Reserve(supplies, np.array([band_of(each.range).base for each in offers]))
