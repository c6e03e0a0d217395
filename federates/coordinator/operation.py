"""The ledger of an operated day: all steps once for each period, and then two for the whole day.

A period's steps are named like "offer_p@3". Their messages also cover the periods that are looked
ahead to, but only the first period binds. In the end, `dispatch` and `confirm` report the day.
"""

from collections.abc import Mapping
from typing import Any

from ...schemas.control import Day, DayAhead, Now, Operation, Task, Terms, as_wire
from ...schemas.market import Delivery, Quantity, Setpoint
from ..offers import Offer, fixed_offer, offer_of
from ..steps import Step, quantity_of, role_of, tasks_of
from .ledger import AnswerPart, Ledger
from .stitching import stitch_offers, stitch_setpoints


def ledger_for(terms: Terms) -> Ledger:
    return OperatingLedger(terms, terms.operation) if terms.operation else Ledger(terms)


class OperatingLedger(Ledger):
    def __init__(self, terms: Terms, operation: Operation) -> None:
        super().__init__(terms)
        self._operation, self._period = operation, 0
        self._past_offers: list[Mapping[Quantity, Mapping[str, Offer]]] = []
        self._past_setpoints: list[Mapping[str, Setpoint]] = []
        for name in terms.absent:
            del self.roles[name]
        self.waiting_for = set(self.roles)

    @property
    def day(self) -> Day:
        day = self.terms.day
        if self._is_over:
            return day
        periods = min(self._operation.lookahead, day.periods - self._period)
        return day.model_copy(update={"periods": periods})

    @property
    def _is_over(self) -> bool:
        return self._period == self.terms.day.periods

    @property
    def _now(self) -> Now:
        """No value of a later period goes into it."""
        return Now(
            period=0 if self._is_over else self._period,
            day=self.day,
            stages=self.stages,
            actual={
                name: came[: self._period + 1] for name, came in self._operation.actual.items()
            },
            is_over=self._is_over,
        )

    def grant_for(self, name: str) -> dict[str, Any]:
        return super().grant_for(name) | {"now": as_wire(self._now)}

    def _next_step(self) -> Step | None:
        if self._position == len(self._tasks()) and not self._is_over:
            self._end_period()
        if self._position == len(self._tasks()):
            return None
        task = self._tasks()[self._position]
        return Step(task if self._is_over else f"{task}@{self._period + 1}", task, self.turn)

    def _tasks(self) -> tuple[Task, ...]:
        return tasks_of(self.terms.order, () if self._is_over else self.stages, confirms=True)

    def _asked(self, step: Step) -> list[str]:
        if role_of(step.task) == "tso":
            return [self.terms.tso]
        day_ahead = self._operation.day_ahead.items()
        return [
            n
            for n, each in day_ahead
            if (not each.absent if step.task == "dispatch" else each.reoffers)
        ]

    def _enter(self, step: Step, answers: Mapping[str, tuple[AnswerPart, ...]]) -> None:
        super()._enter(step, answers)
        window, quantity = self._now.window, quantity_of(step.task)
        for name, each in self._operation.day_ahead.items():
            if step.task.startswith("offer") and not each.reoffers:
                cost_eur = each.p_eur if quantity == "p" else each.q_eur
                self._put_offer(name, fixed_offer(quantity, each.setpoint, cost_eur, window))
            elif step.task == "dispatch" and each.delivery:
                delivery = each.delivery if self._is_over else _part_of(each.delivery, window)
                self.deliveries[name] = delivery
                self._delivery_bodies = {**self._delivery_bodies, name: as_wire(delivery)}

    def _end_period(self) -> None:
        self._past_offers.append(self.offers)
        self._past_setpoints.append(self.setpoints)
        self._period, self._position = self._period + 1, 0
        self.offers, self._offer_bodies, self.setpoints = {}, {}, {}
        if self._is_over:
            self._gather_day()

    def _gather_day(self) -> None:
        """What bound in each period, as the offers and setpoints of one day."""
        day_ahead = self._operation.day_ahead
        for quantity in self.stages:
            self.offers[quantity], self._offer_bodies[quantity] = {}, {}
            for name, each in day_ahead.items():
                self._put_offer(name, self._day_offer(quantity, name, each))
        self.setpoints = {
            name: stitch_setpoints([past[name] for past in self._past_setpoints], each)
            for name, each in day_ahead.items()
        }
        self._setpoint_bodies = {name: as_wire(each) for name, each in self.setpoints.items()}

    def _day_offer(self, quantity: Quantity, name: str, day_ahead: DayAhead) -> Offer:
        planned = day_ahead.active if quantity == "p" else day_ahead.reactive
        if planned and not day_ahead.reoffers:
            return offer_of(planned.range, planned.cost)
        fee = day_ahead.active and day_ahead.active.cost.reserve_eur_per_mw_h
        return stitch_offers([past[quantity][name] for past in self._past_offers], fee)


def _part_of(delivery: Delivery, periods: slice) -> Delivery:
    """Its flows alone: the costs count once, for the whole day."""
    flows = {key: (getattr(delivery, key)[0][periods],) for key in ("p_mw", "q_mvar", "v_pu")}
    return Delivery.model_validate(flows | {"dispatch_cost_eur": (0,), "deviation_cost_eur": (0,)})
