"""The outage that a user asks a finished run for."""

from pathlib import Path

from ..audit.states import NORMAL
from ..grids.naming import listing, printable
from ..grids.outages import outage_label, outage_names
from ..scenarios.case import DsoCase, TsoCase
from ..schemas.errors import InputError


def chosen_outage(folder: Path, option: str, case: TsoCase | DsoCase, word: str | None) -> int:
    """By the name that results give it. Else by a branch's row, or by its element's own name."""
    if word is None:
        return NORMAL
    grid, outages = case.network.grid, case.outages if isinstance(case, TsoCase) else ()
    names, own = outage_names(grid), (*grid.branches.name, *grid.generators.name)
    rows = [str(row + 1) for row in range(len(grid.branches))]
    if word in names or word in rows:
        fitting = [(names if word in names else rows).index(word)]
    else:
        fitting = [
            outage
            for outage in outages
            if word and word in (outage_label(names[outage]), *own[outage : outage + 1])
        ]
    if len(fitting) == 1 and fitting[0] in outages:
        return fitting[0]
    # Generators and groups first, which a long list of branches would hide.
    listed = sorted(outages, key=lambda outage: outage < len(rows))
    studied = listing((printable(names[outage]) for outage in listed), most=50)
    remedy = f"Use one of: {studied}" if outages else "Leave it out"
    raise InputError.at(folder, option, f"{case.name} has no state for the outage {word!r}", remedy)
