"""The reserved band against what was ordered in it, and the forecast against the outcome."""

from collections.abc import Sequence
from typing import Any

from ...scenarios.forecasts import forecasts
from .. import reserve_text as words
from ..record import RunRecord
from ..run_files import RunFiles
from ..summary import Summary
from ..tables.activations import ACTIVATIONS_FILE, activations
from .answer import POWER_NAMES
from .document import Part, numbers, panels, plot
from .flexibility import dso_choice
from .markup import Figure, note, paragraphs, table

MAX_PROFILES = 24


def reserve_part(summary: Summary, record: RunRecord, names: Sequence[str]) -> Part:
    """`names` are the DSOs in the charts."""
    bands: dict[str, dict[str, Any]] = {name: {} for name in names}
    for each in activations(record):
        if each.dso in bands:
            band = numbers([-each.reserved_down, each.reserved_up], 4)
            own = bands[each.dso].setdefault(each.quantity, {"band": band, "orders": []})
            own["orders"].append(numbers(each.activated, 4))
            own["beyond"] = (~each.sufficed).tolist()
    if summary.operation:
        title, how = "Reserved and activated", "An activation counts from the day's own baseline."
    else:
        title, how = "What is reserved", "An order counts from its own scenario's baseline."
    header, *rows = words.reservation_rows(summary)
    content = [
        paragraphs(
            "The reservation is the widest order of any of the plan's scenarios, each way in each "
            f"period. {how}",
            *words.beyond_lines(summary),
        ),
        table(
            [each[0].upper() + each[1:] for each in header],
            [(name, unit, *map(Figure, figures)) for name, unit, *figures in rows],
            id="reserved",
        ),
        dso_choice(names),
        panels(
            plot("reserved", POWER_NAMES[power], wide=len(record.stages) == 1, power=power)
            for power in record.stages
        ),
        note(f"Down is less import. {ACTIVATIONS_FILE} has every DSO and period."),
    ]
    return Part("reserve", title, content, {"reserved": list(bands.values())}, "reserve.js")


def weather_part(files: RunFiles, summary: Summary) -> Part:
    """Of an operated day. A folder with no inputs has the outcome alone."""
    operation = files.record.terms.operation
    actual = operation.actual if operation else {}
    planned = list(forecasts(files.scenario)) if files.scenario else []
    profiles: list[dict[str, Any]] = [
        {
            "name": each.profile if each.owner is None else f"{each.profile} of {each.owner}",
            "expected": numbers(each.expected, 5),
            "range": numbers([each.lowest, each.highest], 5),
            "actual": numbers(actual.get(each.profile), 5),
        }
        for each in planned
    ]
    unplanned = actual.keys() - {each.profile for each in planned}
    profiles += [{"name": name, "actual": numbers(actual[name], 5)} for name in sorted(unplanned)]
    shown = profiles[:MAX_PROFILES]
    content = [
        paragraphs(*words.operation_lines(summary)),
        panels(plot("weather", "", profile=index) for index in range(len(shown))),
        note(f"These are the first {len(shown)} of {len(profiles):,}." * (shown != profiles)),
    ]
    return Part("weather", "Forecast and outcome", content, {"weather": shown}, "reserve.js")
