"""The fields of a MATPOWER case beyond its tables: what is harmless, and what is refused."""

from collections.abc import Iterator, Mapping

import numpy as np

from ...schemas.errors import Fault
from .matlab.arrays import Value

# Labels, and what a solved case carries along.
_DESCRIPTIVE = {"version", "order", "et", "success", "iterations", "f", "x", "mu", "var", "raw"}
_DESCRIPTIVE |= {"om", "lin", "nle", "nli", "qdc", "cost", "internal"}
# Leaving these out would give another answer than the program that wrote them.
_REFUSED = {
    "constraints of the user's own": ("A", "user_constraints"),
    "costs of the user's own": ("N",),
    "callbacks": ("userfcn",),
    "three-phase buses": ("bus3p",),
    "pandapower's FACTS devices": ("svc", "tcsc", "ssc"),
    "pandapower's DC grids": ("vsc", "bus_dc", "branch_dc", "source_dc"),
    "branches that differ by direction": tuple(f"branch_{part}_asym" for part in "rxgb"),
}
_DC_STATUS, _DC_FLOWS = 2, slice(3, 7)


def is_empty(value: Value | None) -> bool:
    return value is None or (value.size if isinstance(value, np.ndarray) else len(value)) == 0


def review_extras(extras: Mapping[str, Value], source: str) -> Iterator[Fault | str]:
    """A fault for each field that cannot be left out, and a note for each that is."""
    refused = {name: what for what, names in _REFUSED.items() for name in names}
    for name, value in extras.items():
        is_label = isinstance(value, str) or getattr(value, "dtype", None) == np.dtype(object)
        if is_empty(value) or name in _DESCRIPTIVE:
            continue
        if name in refused:
            yield Fault(source, name, f"{refused[name]} cannot be modelled", "Remove the field")
        elif name == "dcline" and isinstance(value, np.ndarray) and not is_label:
            yield from _dc_lines(value, source)
        elif not is_label and not name.endswith("_name"):
            yield f"The field {name} is not used, as by default in MATPOWER."


def _dc_lines(table: np.ndarray, source: str) -> Iterator[Fault | str]:
    """MATPOWER counts them only after toggle_dcline, so the file does not say what is meant."""
    in_service = table[:, _DC_STATUS : _DC_STATUS + 1].any(axis=1)
    for row in np.flatnonzero(in_service & table[:, _DC_FLOWS].any(axis=1)):
        problem = "a DC line that carries power cannot be modelled"
        remedy = "Set its status to 0 and, to count its flow, enter that as a load at each end"
        yield Fault(source, f"dcline row {row + 1}", problem, remedy)
    if in_service.any():
        yield (
            f"The {in_service.sum()} DC line(s) in dcline have no flow scheduled and stay idle, "
            "as in MATPOWER unless toggle_dcline is on."
        )
