"""What the operators of a run exchanged, read from its journal."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import cast

import numpy as np

from ..brokers.journal import JOURNAL_FILE, Entry, JournalReader, read_journal
from ..federates.coordinator.ledger import LeftOut
from ..federates.coordinator.operation import ledger_for
from ..federates.offers import Offer
from ..federates.steps import without_period
from ..grids.grid import Floats
from ..operators.roles import ActiveOffer, Offers, ReactiveOffer
from ..schemas.checks import Band, band_of
from ..schemas.codec import COORDINATOR, ProtocolError
from ..schemas.control import Terms, parse
from ..schemas.errors import InputError
from ..schemas.market import Confirmation, Delivery, Quantity, Setpoint


@dataclass(frozen=True)
class RunRecord:
    """The accepted offers, setpoints and deliveries at the journal's end, by DSO name.

    `stages` are the powers that were traded, in order. A DSO in `left_out` has no delivery; its
    offers are its baseline alone, or are absent if it made none. `step_seconds` has the finished
    steps in order, without the time between a stop and its resumption, and summed over the periods
    of an operated day. `entries` is every message. `confirmation` is None if step 6 was not run.
    """

    run: str
    terms: Terms
    finished: bool
    stages: tuple[Quantity, ...]
    offers: Offers
    setpoints: Mapping[str, Setpoint]
    deliveries: Mapping[str, Delivery]
    left_out: Mapping[str, LeftOut]
    step_seconds: Mapping[str, float]
    entries: tuple[Entry, ...]
    confirmation: Confirmation | None = None
    too_large_to_confirm: bool = False

    @property
    def orders_by_scenario(self) -> bool:
        return any(self.scenario_offers(dso, q) for dso in self.setpoints for q in self.stages)

    def band(self, dso: str, quantity: Quantity) -> Band | None:
        """Baseline and range of one power; one that was not traded has min = max = base.

        For orders by scenario, it is the expectation of the scenarios' own.
        """
        if by_scenario := self.scenario_offers(dso, quantity):
            ends = zip(*(band_of(own.range) for own in by_scenario), strict=True)
            return Band(*map(self.expected, ends))
        if traded := self.traded_offer(dso, quantity):
            return band_of(traded.range)
        active, reactive = self.offers.active.get(dso), self.offers.reactive.get(dso)
        own, other = (active, reactive) if quantity == "p" else (reactive, active)
        if offer := own or other:
            base = offer.range.p_base_mw if quantity == "p" else offer.range.q_base_mvar
        elif setpoint := self.setpoints.get(dso):
            base = setpoint.p_mw if quantity == "p" else setpoint.q_mvar
        else:
            return None
        return Band(base, base, base)

    def traded_offer(self, dso: str, quantity: Quantity) -> Offer | None:
        offers = self.offers.active if quantity == "p" else self.offers.reactive
        return offers.get(dso) if quantity in self.stages else None

    def scenario_offers(self, dso: str, quantity: Quantity) -> Sequence[Offer]:
        """Each scenario's own offer, if the TSO ordered from those."""
        traded, setpoint = self.traded_offer(dso, quantity), self.setpoints.get(dso)
        if traded and setpoint and setpoint.reserved(quantity):
            return traded.by_scenario or ()
        return ()

    def orders(self, dso: str, quantity: Quantity) -> Floats:
        """[scenario, period]: the move from the baseline that is ordered, in MW or MVAr."""
        day, setpoint, band = self.terms.day, self.setpoints.get(dso), self.band(dso, quantity)
        orders = np.zeros((len(day.scenarios), day.periods))
        if setpoint is None or band is None:
            return orders
        if by_scenario := self.scenario_offers(dso, quantity):
            bases = np.array([band_of(own.range).base for own in by_scenario])
            return self.planned(setpoint, quantity) - bases
        return orders + np.subtract(
            setpoint.p_mw if quantity == "p" else setpoint.q_mvar, band.base
        )

    def bought(self, dso: str, quantity: Quantity) -> Floats:
        """[down or up, period]: the expected orders each way. Opposite orders do not cancel."""
        orders = self.orders(dso, quantity)
        return np.array([self.expected(way.clip(min=0)) for way in (-orders, orders)])

    def planned(self, setpoint: Setpoint, quantity: Quantity) -> Floats:
        """[scenario, period]: the setpoint, plus its spread if it has one."""
        scenarios = range(len(self.terms.day.scenarios))
        return np.array([setpoint.planned(quantity, scenario) for scenario in scenarios])

    def gaps(self, dso: str) -> Floats | None:
        """[P Q or V, scenario, period]: the delivery less what the TSO counts on."""
        setpoint, delivery = self.setpoints.get(dso), self.deliveries.get(dso)
        if setpoint is None or delivery is None:
            return None
        return np.array(
            [
                delivery.p_mw - self.planned(setpoint, "p"),
                delivery.q_mvar - self.planned(setpoint, "q"),
                np.subtract(delivery.v_pu, setpoint.v_pu),
            ]
        )

    def mean(self, by_scenario: Sequence[float]) -> float:
        return self.expected([[value] for value in by_scenario])[0]

    def expected(self, by_scenario: Sequence[Sequence[float]] | Floats) -> tuple[float, ...]:
        """The probability-weighted mean of a [scenario][period] table."""
        weights = self.terms.day.probabilities
        return tuple(
            sum(weight * value for weight, value in zip(weights, period, strict=True))
            for period in zip(*by_scenario, strict=True)
        )


# Each power's quantity, its field in setpoints and deliveries, and its unit.
POWERS: tuple[tuple[Quantity, str, str], ...] = (("p", "p_mw", "mw"), ("q", "q_mvar", "mvar"))


def operator_folder(run_folder: Path, name: str) -> Path:
    return run_folder / "operators" / name


def read_record(folder: str | Path) -> RunRecord:
    """From a run's folder, or a journal file."""
    path = Path(folder) if Path(folder).is_file() else Path(folder) / JOURNAL_FILE
    journal = read_journal(path)
    ledger = ledger_for(_terms_in(journal.entries, path))
    ledger.recover((entry.message for entry in journal.entries), journal.run)
    return RunRecord(
        run=journal.run,
        terms=ledger.terms,
        finished=ledger.finished,
        stages=ledger.stages,
        offers=Offers(
            cast(Mapping[str, ActiveOffer], ledger.offers.get("p", {})),
            cast(Mapping[str, ReactiveOffer], ledger.offers.get("q", {})),
        ),
        setpoints=ledger.setpoints,
        deliveries=ledger.deliveries,
        left_out=ledger.left_out,
        step_seconds=_step_seconds(journal.entries, ledger.closed_steps),
        entries=journal.entries,
        confirmation=ledger.confirmation,
        too_large_to_confirm=ledger.too_large_to_confirm,
    )


def read_finished_record(folder: Path) -> RunRecord:
    record = read_record(folder)
    if not record.finished:
        raise InputError.at(folder, "", "holds a run that did not finish", "Run it with --resume")
    return record


def has_started(folder: Path) -> bool:
    path = folder / JOURNAL_FILE
    entries = JournalReader(path).new_entries() if path.exists() else ()
    return any(entry.message.type == "terms" for entry in entries)


def is_finished(folder: Path) -> bool:
    """Whether a run's journal, if it has one yet, holds all of its steps."""
    return has_started(folder) and read_record(folder).finished


def _terms_in(entries: Sequence[Entry], path: Path) -> Terms:
    for entry in entries:
        if (entry.message.sender, entry.message.type) == (COORDINATOR, "terms"):
            try:
                return parse(Terms, entry.message.body)
            except ProtocolError as error:
                raise InputError.at(path, "terms", error.reason, "Restore the file") from error
    raise InputError.at(path, "", "holds no run that has started", "Run it with --resume")


def _step_seconds(entries: Sequence[Entry], closed_steps: Sequence[str]) -> dict[str, float]:
    seconds: dict[str, float] = {}
    closed, elapsed_s, previous_s = 0, 0.0, entries[0].time_s
    for entry in entries:
        message = entry.message
        own = message.type if message.sender == COORDINATOR else None
        # A coordinator opens with the terms, after a pause that belongs to no step.
        if own == "terms":
            previous_s = entry.time_s
        elif own is not None:
            elapsed_s += max(0.0, entry.time_s - previous_s)
            previous_s = entry.time_s
        open_step = closed_steps[closed] if closed < len(closed_steps) else None
        if own == "closed" and message.step == open_step:
            step = without_period(message.step)
            seconds[step] = seconds.get(step, 0.0) + elapsed_s
            closed, elapsed_s = closed + 1, 0.0
    return seconds
