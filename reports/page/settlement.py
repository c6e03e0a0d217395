"""The report's settlement."""

from collections.abc import Sequence

from ...schemas.text import counted
from ..record import RunRecord
from ..tables.settlement import COLUMNS, FEE, PAID, RECEIVED, Settlement
from .document import Part, panels, plot
from .flexibility import dso_choice
from .markup import figure, note, paragraphs, table, tag

_UNITS = {"mwh": "MWh", "mvarh": "MVArh", "eur": "EUR"}
_MAX_MISMATCHES = 200


def settlement_part(record: RunRecord, settlement: Settlement, names: Sequence[str]) -> Part:
    # Where the TSO's payments and the receipts agree, one column does for both.
    columns = [name for name in COLUMNS if name not in RECEIVED or settlement.mismatches]
    if settlement.total(*PAID) is None:
        columns = [name for name in COLUMNS if name not in PAID]
    has_fee = settlement.total(FEE) is not None
    if has_fee:
        columns.insert(-1, FEE)
    header = list(map(_heading, columns))
    rows = [
        (dso, *(figure(account.total(name), 2) for name in columns))
        for dso, account in settlement.accounts.items()
    ]
    totals = ("All", *(figure(settlement.total(name), 2) for name in columns))
    has_shares = any(account.basis == "shares" for account in settlement.accounts.values())
    content = [
        paragraphs(_balance(settlement)),
        tag("ul", (tag("li", each) for each in settlement.mismatches[:_MAX_MISMATCHES])),
        table(["DSO", *header], [*rows, totals], id="settlement-totals"),
        note(
            "Ordered and delivered energy are counted from the baseline, and are negative for "
            f"less import. {_expectations(record)}Net is what a DSO receives, less its deviation "
            "charges.",
            "The reservation fee is for the band of active power that was reserved a day ahead. "
            "What is activated is paid on top, within the band or beyond it." * has_fee,
            "An outside DSO reports one deviation charge per scenario. It is split over the "
            "periods, and over P, Q and V, in proportion to the squared gaps." * has_shares,
        ),
        tag("h3", "By period"),
        dso_choice(names),
        panels(plot("money", "", wide=True), plot("account", "")),
        table(
            ["Period", *header], [[0] * (1 + len(header))] * record.terms.day.periods, id="account"
        ),
    ]
    return Part("settlement", "Settlement", content, {"accountColumns": columns})


def _expectations(record: RunRecord) -> str:
    if record.terms.operation:
        return ""
    if record.orders_by_scenario:
        return "All but the fee are expectations over the weather. "
    return "Delivery and the deviation charge are expectations over the weather. "


def _balance(settlement: Settlement) -> str:
    paid, received = settlement.total(*PAID), figure(settlement.total(*RECEIVED), 2)
    receipts = f"the DSOs' receipts, priced from their offers and the setpoints, are {received} EUR"
    if paid is None:
        return f"The TSO left no payments to compare with; {receipts}."
    verdict = "They agree in every period."
    if count := len(settlement.mismatches):
        verdict = f"The settlement does not balance in {counted(count, 'place')}:"
    return f"The TSO's payments are {figure(paid, 2)} EUR, and {receipts}. {verdict}"


def _heading(column: str) -> str:
    if column == FEE:
        return "Reservation fee (EUR)"
    *name, unit = column.split("_")
    words = " ".join(name)
    return f"{words[0].upper()}{words[1:]} ({_UNITS[unit]})"
