"""`settlement.csv`: for each DSO and period, what was ordered, delivered, paid and charged."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from ...audit.outcomes import TsoResult
from ...grids.grid import Floats
from ...scenarios.case import DsoCase
from ...schemas.market import Delivery, Quantity
from ..record import POWERS, RunRecord
from .interface import period_csv
from .pricing import expected_price_eur

SETTLEMENT_FILE = "settlement.csv"
COLUMNS = (
    *(
        name
        for power, _, unit in POWERS
        for name in (
            f"{power}_ordered_{unit}h",
            f"{power}_delivered_{unit}h",
            f"{power}_paid_eur",
            f"{power}_received_eur",
            f"{power}_deviation_eur",
        )
    ),
    "v_deviation_eur",
    "net_eur",
)
FEE = "reserve_fee_eur"
# Only a run in which a band is reserved has these too.
RESERVE_COLUMNS = ("p_reserved_down_mw", "p_reserved_up_mw", FEE)
# Two sums of money agree within half a cent, or a millionth of their size.
ABSOLUTE_EUR, RELATIVE = 0.005, 1e-6

Basis: TypeAlias = Literal["prices", "shares"]


@dataclass(frozen=True, eq=False)
class Account:
    """One DSO's `COLUMNS`, each a value per period, or None where that is not known.

    `paid` is from the TSO's own result, and `received` is priced from the messages. `basis` says
    whether deviations are charged at the DSO's own prices, or as shares of the total it reported.
    """

    columns: Mapping[str, Floats | None]
    basis: Basis | None

    def total(self, *names: str) -> float | None:
        known = [column.sum() for name in names if (column := self.columns[name]) is not None]
        return float(sum(known)) if known else None


@dataclass(frozen=True, eq=False)
class Settlement:
    """`mismatches` says where two ways to work out the same sum of money disagree."""

    accounts: Mapping[str, Account]
    mismatches: tuple[str, ...]

    def total(self, *names: str) -> float | None:
        totals = [account.total(*names) for account in self.accounts.values()]
        known = [total for total in totals if total is not None]
        return sum(known) if known else None


PAID = ("p_paid_eur", "q_paid_eur")
RECEIVED = ("p_received_eur", "q_received_eur")
DEVIATION = ("p_deviation_eur", "q_deviation_eur", "v_deviation_eur")


def settle(record: RunRecord, result: TsoResult | None, cases: Mapping[str, DsoCase]) -> Settlement:
    """`cases` are those of the DSOs whose deviation prices are known here."""
    accounts, mismatches = {}, []
    for dso in record.terms.dsos:
        accounts[dso] = account = _account(record, dso, result, cases.get(dso))
        mismatches += _mismatches(record, dso, account, result)
    strangers = {dso for stage in result.stages for dso in stage.payments_eur} if result else set()
    mismatches += [
        f"{dso}: the TSO pays it, but it took no part in the run"
        for dso in sorted(strangers - accounts.keys())
    ]
    return Settlement(accounts, tuple(mismatches))


def settlement_csv(record: RunRecord, settlement: Settlement) -> str:
    by_dso = {dso: account.columns for dso, account in settlement.accounts.items()}
    has_reserves = any(setpoint.p_reserved for setpoint in record.setpoints.values())
    return period_csv(COLUMNS + RESERVE_COLUMNS * has_reserves, by_dso, record.terms.day.periods)


def _account(
    record: RunRecord, dso: str, result: TsoResult | None, case: DsoCase | None
) -> Account:
    day, setpoint, delivery = (
        record.terms.day,
        record.setpoints.get(dso),
        record.deliveries.get(dso),
    )
    columns: dict[str, Floats | None] = dict.fromkeys(COLUMNS + RESERVE_COLUMNS)
    net = np.zeros(day.periods)
    for power, field, unit in POWERS:
        ordered, received, band = (
            np.zeros(day.periods),
            np.zeros(day.periods),
            record.band(dso, power),
        )
        if setpoint and band:
            agreed, base = getattr(setpoint, field), np.array(band.base)
            ordered = (agreed - base) * day.period_hours
            if offer := record.traded_offer(dso, power):
                received = np.array(expected_price_eur(offer, setpoint, day))
            if delivery:
                expected = record.expected(getattr(delivery, field))
                columns[f"{power}_delivered_{unit}h"] = (expected - base) * day.period_hours
        columns[f"{power}_ordered_{unit}h"] = ordered
        columns[f"{power}_received_eur"] = received
        columns[f"{power}_paid_eur"] = result and _booked(result, dso, power, day.periods)
        net += received
    if setpoint and (reserved := setpoint.p_reserved) and (active := record.offers.active.get(dso)):
        band_mw = np.array([reserved.down, reserved.up])
        fee = band_mw.sum(axis=0) * day.period_hours * (active.cost.reserve_eur_per_mw_h or 0.0)
        columns.update(zip(RESERVE_COLUMNS, (*band_mw, fee), strict=True))
        net += fee
    basis: Basis | None = None
    if delivery and (gaps := record.gaps(dso)) is not None:
        squares = gaps**2
        basis = "prices" if case else "shares"
        charges = _at_prices(squares, case) if case else _as_shares(squares, delivery)
        expected_eur = np.einsum("s,ksp->kp", day.probabilities, charges)
        columns.update(zip(DEVIATION, expected_eur, strict=True))
        net -= expected_eur.sum(axis=0)
    columns["net_eur"] = net
    return Account(columns, basis)


def _booked(result: TsoResult, dso: str, power: Quantity, periods: int) -> Floats | None:
    """None if an outside TSO's result does not have one payment per period."""
    stages = [stage for stage in result.stages if stage.quantity == power]
    payments = [stage.payments_eur[dso] for stage in stages if dso in stage.payments_eur]
    if any(len(each) != periods for each in payments):
        return None
    return np.array(payments, dtype=float).reshape(-1, periods).sum(axis=0)


def _at_prices(squares: Floats, case: DsoCase) -> Floats:
    """Each feeder pays for its own share of a gap in power, and for the whole gap in voltage."""
    prices = np.array(
        [
            case.p_deviation_eur_per_mw2h / case.copies,
            case.q_deviation_eur_per_mvar2h / case.copies,
            case.v_deviation_eur_per_pu2h * case.copies,
        ]
    )
    return prices[:, None, None] * squares * case.horizon.period_hours * case.binding


def _as_shares(squares: Floats, delivery: Delivery) -> Floats:
    """Each scenario's total, split as equal prices would. With no gap, evenly, and on P."""
    weights = squares.copy()
    weights[0, ~squares.any(axis=(0, 2))] = 1.0
    shares = weights / weights.sum(axis=(0, 2), keepdims=True)
    return shares * np.array(delivery.deviation_cost_eur)[:, None]


def _mismatches(
    record: RunRecord, dso: str, account: Account, result: TsoResult | None
) -> Iterator[str]:
    for power, paid_name, received_name in zip("PQ", PAID, RECEIVED, strict=True) if result else ():
        paid, received = account.columns[paid_name], account.columns[received_name]
        if paid is None or received is None:
            yield f"{dso}, {power}: the TSO's result does not have one payment per period"
            continue
        for period, (booked, priced) in enumerate(zip(paid, received, strict=True), 1):
            if not agree(booked, priced):
                yield (
                    f"{dso}, {power} in period {period}: the TSO pays {booked:,.2f} EUR, "
                    f"but the offer prices the order at {priced:,.2f} EUR"
                )
    if account.basis == "prices":
        reported = record.mean(record.deliveries[dso].deviation_cost_eur)
        charged = account.total(*DEVIATION) or 0.0
        if not agree(reported, charged):
            yield (
                f"{dso}: it reports a deviation charge of {reported:,.2f} EUR, "
                f"but its prices give {charged:,.2f} EUR"
            )


def agree(one_eur: float, other_eur: float) -> bool:
    return math.isclose(one_eur, other_eur, rel_tol=RELATIVE, abs_tol=ABSOLUTE_EUR)
