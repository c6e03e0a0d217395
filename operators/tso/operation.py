"""The TSO in an operated day: each period's activation, and the whole day's result in the end."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ...audit.costs import stage_cost_eur
from ...audit.delivered import Delivered
from ...audit.outcomes import Effort, Plan, Stage, TsoResult, Violations, stage_file
from ...audit.states import States
from ...audit.verify import verify_tso, within_periods
from ...scenarios.case import TsoCase
from ...schemas.control import Now
from ...schemas.files import write_text
from ...schemas.market import Confirmation, Delivery, Quantity, Setpoint
from ..planning.energy import Devices, device_mw, network_window
from ..planning.periods import Periods
from ..planning.workers import Workers
from ..roles import Offers
from .buying.flows import Flows, baseline_flows, setpoints
from .confirmation import secure_at
from .market import clear_market
from .procurement import open_market, procure
from .schedule_file import load_schedule, save_schedule
from .search.outage_search import SecuredDay
from .stage import Market, Schedule, Turn
from .stage_limits import case_of_stage

if TYPE_CHECKING:
    from .operator import BuiltinTso

CONFIRMED = "confirmed"


class TsoPeriod:
    """Steps 2, 4 and 6 for one period. Only active power is planned for the periods ahead."""

    def __init__(self, day: TsoCase, now: Now, periods: Periods, workers: Workers) -> None:
        self._now, self._periods, self._workers = now, periods, workers
        self._folder, self._devices = periods.folder(now.period), Devices.of(day.network)
        self._first = np.arange(now.day.periods) == 0
        window, before_mw = now.window, None
        if now.period:
            before_mw = load_schedule(
                periods.folder(now.period - 1), CONFIRMED
            ).states.generator_mw[0]
        assert day.market_mw is not None
        self._case = replace(
            day,
            horizon=replace(day.horizon, periods=now.day.periods),
            network=network_window(day.network, window, *periods.energies_mwh(self._devices, now)),
            interfaces=tuple(
                replace(e, fallback_mw=e.fallback_mw[window], fallback_mvar=e.fallback_mvar[window])
                for e in day.interfaces
            ),
            terms=day.terms.in_periods(window),
            market_mw=day.market_mw[window],
            output_before_mw=before_mw,
        )

    def procure(
        self, quantity: Quantity, stages: tuple[Quantity, ...], offers: Offers
    ) -> Mapping[str, Setpoint]:
        case, flows = self._case, baseline_flows(self._case, offers, stages)
        earlier = load_schedule(self._folder, stages[0]) if quantity != stages[0] else None
        if quantity == stages[0] == "q":
            market = open_market(case, flows)
        else:
            market = Market(clear_market(case, flows.mw), flows, None)
        periods = self._first if earlier and quantity == "q" else None
        near = self._looked_ahead(flows) if quantity == stages[0] == "p" else None
        turn = Turn(case, market, quantity, stages, periods, co_optimises=True)
        procured = procure(turn, offers, earlier, self._workers, near)
        save_schedule(self._folder, quantity, procured.schedule)
        write_text(_report_file(self._folder, quantity), procured.report.model_dump_json())
        return setpoints(case, procured.schedule.flows, procured.schedule.states)

    def confirm(
        self, stages: tuple[Quantity, ...], offers: Offers, deliveries: Mapping[str, Delivery]
    ) -> Confirmation:
        case, last = self._case, load_schedule(self._folder, stages[-1])
        near = _start_from(last, load_schedule(self._folder, "p") if "p" in stages else last)
        market_mw, delivered = (
            clear_market(case, last.flows.mw),
            Delivered.of(case, deliveries, last.flows.mva),
        )
        schedule = secure_at(
            case, market_mw, delivered, near, self._workers, "at the delivered flows", self._first
        )
        save_schedule(self._folder, CONFIRMED, schedule)
        self._periods.carry_over(self._devices, self._now, device_mw(schedule.states)[0])
        return Confirmation(secure=not schedule.insecure_periods[0])

    def _looked_ahead(self, flows: Flows) -> Schedule | None:
        """The period before has planned most of these periods already, which makes a good start."""
        if not self._now.period:
            return None
        (before,) = load_schedule(self._periods.folder(self._now.period - 1), "p").days
        wanted = np.minimum(np.arange(self._case.horizon.periods) + 1, before.states.period.max())
        return Schedule(flows, [_from_periods([(before, period) for period in wanted.tolist()])])


@dataclass(frozen=True)
class TsoDayEnd:
    """Puts the periods together as the states and the result of one day."""

    tso: "BuiltinTso"
    periods: Periods

    def confirm(
        self, stages: tuple[Quantity, ...], offers: Offers, deliveries: Mapping[str, Delivery]
    ) -> Confirmation:
        case, folder = self.tso.case, self.tso.folder
        baselines, so_far, reports = baseline_flows(case, offers, stages), {}, []
        market_mw = self.tso.open_market(baselines).generator_mw
        for quantity in stages:
            schedule = self._whole_day(quantity)
            schedule.states.save(folder / stage_file(quantity), packed=True)
            so_far[quantity] = schedule.states
            cost_eur = stage_cost_eur(case, market_mw, so_far)
            reports.append(
                self._stage(quantity, case_of_stage(case, quantity, stages), schedule, cost_eur)
            )
        TsoResult.load(folder).model_copy(update={"stages": tuple(reports)}).save(folder)
        delivered = Delivered.of(case, deliveries, self._whole_day(stages[-1]).flows.mva)
        return self.tso.conclude(self._whole_day(CONFIRMED), delivered, baselines, deliveries)

    @property
    def _folders(self) -> list[Path]:
        return self.periods.folders(self.tso.case.horizon.periods)

    def _whole_day(self, name: str) -> Schedule:
        parts = [load_schedule(folder, name) for folder in self._folders]
        mva = np.concatenate([part.flows.mva[:, :1] for part in parts], axis=1)
        day = _from_periods([(part.days[0], 0) for part in parts])
        return Schedule(Flows.by_scenario(mva.real, mva.imag), [day])

    def _stage(
        self, quantity: Quantity, case: TsoCase, schedule: Schedule, cost_eur: dict[str, float]
    ) -> Stage:
        texts = (_report_file(folder, quantity).read_bytes() for folder in self._folders)
        parts = [Stage.model_validate_json(text) for text in texts]
        payments = {
            dso: tuple(part.payments_eur[dso][0] for part in parts) for dso in parts[0].payments_eur
        }
        violations = Violations()
        if schedule.insecure_periods.any():
            violations = within_periods(verify_tso(case, schedule.states).condensed())
        plan = Plan(
            cost_eur={**cost_eur, "dso_flexibility": sum(map(sum, payments.values()))},
            violations=violations,
            states_in_nlp=int(schedule.days[0].joined.sum()),
            effort=sum((part.plan.effort for part in parts), Effort()),
            uncorrectable=schedule.uncorrectable,
        )
        return Stage(
            quantity=quantity, plan=plan, lower_bound_eur=plan.total_eur, payments_eur=payments
        )


def _start_from(last: Schedule, active: Schedule) -> list[SecuredDay]:
    """The last stage's days, with the outages that the active stage had to solve."""
    return [
        replace(day, joined=other.joined) for day, other in zip(last.days, active.days, strict=True)
    ]


def _report_file(folder: Path, quantity: Quantity) -> Path:
    return folder / f"stage_{quantity}.json"


def _from_periods(parts: Sequence[tuple[SecuredDay, int]]) -> SecuredDay:
    """A day of these periods of other days, one after the other."""
    rows = [(day, day.states.period == period) for day, period in parts]
    states = [
        replace(day.states.take(own), period=np.full(own.sum(), period))
        for period, (day, own) in enumerate(rows)
    ]
    uncorrectable = {
        row + (period - was) * int(own.sum()): left.model_copy(update={"period": period + 1})
        for period, ((day, own), (_, was)) in enumerate(zip(rows, parts, strict=True))
        for row, left in day.uncorrectable.items()
        if own[row]
    }
    return SecuredDay(
        States.concatenate(states),
        np.concatenate([day.joined[own] for day, own in rows]),
        np.concatenate([day.excess_pu[own] for day, own in rows]),
        Effort(),
        uncorrectable,
    )
