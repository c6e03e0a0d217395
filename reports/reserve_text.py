"""In words and rows: what a plan reserved, and how its day was operated."""

from ..grids.naming import listing
from ..schemas.text import counted
from .summary import Summary

POWER_UNITS = {"p": "MW", "q": "MVAr"}


def bound_lines(summary: Summary) -> list[str]:
    if summary.operation or not summary.has_reserves:
        return []
    return [
        "Orders are by scenario, and each scenario knows its whole day in advance. So the saving "
        'is an upper bound for that weather, which only "gridpact operate" tests.'
    ]


def operation_lines(summary: Summary) -> list[str]:
    if summary.operation is None:
        return []
    ahead = counted(summary.operation.lookahead, "period")
    return [
        "The day was operated period by period, in the weather that came. "
        f"Each period's offers covered up to {ahead}."
    ]


def stand_in_lines(summary: Summary) -> list[str]:
    """Where an operated day fell back on its plan."""
    operation = summary.operation
    if operation is None:
        return []
    return [
        f"{text}: {listing(names)}."
        for names, text in (
            (operation.held, "Held to the day-ahead offer and order"),
            (operation.absent, "Absent, so the expected day-ahead delivery stands in"),
            (operation.unmeasured, "No column in the table, so the expected forecast stands in"),
        )
        if names
    ]


def reservation_rows(summary: Summary) -> list[tuple[str, ...]]:
    """With a header. A plan has no activation beyond its band, and so no columns for it."""
    beyond = ("periods beyond", "by up to") * bool(summary.operation)
    rows: list[tuple[str, ...]] = [("DSO", "unit", "widest down", "widest up", "fee EUR", *beyond)]
    for name, dso in summary.dsos.items():
        for quantity, band in dso.reserved.items():
            fee = f"{round(dso.reserve_fee_eur):,}" if quantity == "p" else "-"
            row = (name, POWER_UNITS[quantity], f"{band.down:,.2f}", f"{band.up:,.2f}", fee)
            passed = (f"{band.periods_beyond:,}", f"{band.most_beyond:,.2f}")
            rows.append((*row, *passed[: len(beyond)]))
    return rows


def beyond_lines(summary: Summary) -> list[str]:
    if not (summary.operation and summary.has_reserves):
        return []
    names = [
        name
        for name, dso in summary.dsos.items()
        if any(band.periods_beyond for band in dso.reserved.values())
    ]
    if not names:
        return ["Every activation lay within its reservation."]
    return [
        f"Activation went beyond the reservation of {listing(names)}. That is normal, since no "
        "scenario is the day that comes, and it is paid as offered."
    ]
