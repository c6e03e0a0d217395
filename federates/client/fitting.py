"""Keeping an answer within the size of a message, at the cost of what version 1.1 added to it."""

import logging
from collections.abc import Mapping
from typing import Any

from ...schemas.codec import fits
from ...schemas.control import as_wire, type_of
from ...schemas.market import Body

# What to leave out, in turn: its name for the log, and its fields as pydantic excludes them.
_DISPENSABLE: Mapping[str, Mapping[str, Any]] = {
    "delivery": {
        "uncoordinated": {"uncoordinated"},
        "uncoordinated and voltage_band": {"uncoordinated", "voltage_band"},
    },
    "setpoint": {"v_min_pu and v_max_pu": {"setpoints": {"__all__": {"v_min_pu", "v_max_pu"}}}},
}

log = logging.getLogger("gridpact")


def fitted(sender: str, body: Body) -> dict[str, Any]:
    """The body as it is sent. One that is too large even so is refused when it is encoded."""
    kind, wire = type_of(body), as_wire(body)
    for names, fields in _DISPENSABLE.get(kind, {}).items():
        smaller = body.model_dump(exclude_none=True, exclude=fields)
        if smaller != wire and not fits(sender, wire):
            log.warning("The %s is too large for a message, and goes without %s.", kind, names)
            wire = smaller
    return wire
