"""How much the DSOs tell others, in bytes of msgpack."""

from dataclasses import fields, is_dataclass
from typing import Any

import msgpack
import numpy as np

from ...reports.record import RunRecord
from ...scenarios.case import DsoCase
from ...schemas.control import as_wire


def sent_bytes(record: RunRecord) -> int:
    """The bodies of the ranges, costs and deliveries that the coordinator had accepted."""
    offers = (*record.offers.active.values(), *record.offers.reactive.values())
    bodies = [body for offer in offers for body in (offer.range, offer.cost)]
    return sum(_size(as_wire(body)) for body in (*bodies, *record.deliveries.values()))


def grid_bytes(case: DsoCase) -> int:
    """The grid, loads, devices, prices and forecasts that a joint operator would need."""
    return _size(_plain(case.network))


def _size(value: Any) -> int:
    return len(msgpack.packb(value) or b"")


def _plain(value: Any) -> Any:
    if is_dataclass(value):
        return {field.name: _plain(getattr(value, field.name)) for field in fields(value)}
    if isinstance(value, np.ndarray | np.generic):
        return _plain(value.tolist())
    if isinstance(value, complex):
        return [value.real, value.imag]
    return [_plain(each) for each in value] if isinstance(value, tuple | list) else value
