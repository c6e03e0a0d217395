"""A stage's schedule on disk, so that a restarted TSO goes on where it was."""

import zipfile
from dataclasses import replace
from pathlib import Path

import numpy as np
from pydantic import TypeAdapter

from ...audit.outcomes import Effort, Violation, stage_file
from ...audit.states import States
from ...schemas.errors import InputError
from ...schemas.market import Quantity, Reservation
from .buying.flows import Flows
from .search.outage_search import SecuredDay
from .stage import Schedule

FORMAT_VERSION = 1
_FLOWS = ("mw", "mvar", "spread_mw", "spread_mvar")
_SHIFTS, _RESERVED = "shift_mw_", "reserved_"
_UNCORRECTABLE = TypeAdapter(list[dict[int, Violation]])


def save_schedule(folder: Path, stage: str, schedule: Schedule) -> None:
    schedule.states.save(folder / stage_file(stage), packed=True)
    arrays = {field: getattr(schedule.flows, field) for field in _FLOWS}
    arrays |= {f"{_SHIFTS}{index}": mw for index, mw in schedule.flows.shift_mw.items()}
    for (power, index), reservation in schedule.flows.reserved.items():
        arrays[f"{_RESERVED}{power}{index}"] = np.array(reservation.model_dump_json())
    if schedule.uncorrectable:
        by_scenario = [dict(day.uncorrectable) for day in schedule.days]
        arrays["uncorrectable"] = np.array(_UNCORRECTABLE.dump_json(by_scenario).decode())
    np.savez_compressed(
        folder / f"stage_{stage}_search.npz",
        format_version=FORMAT_VERSION,
        joined=[day.joined for day in schedule.days],
        excess_pu=[day.excess_pu for day in schedule.days],
        **arrays,
    )


def load_schedule(folder: Path, stage: str) -> Schedule:
    states, path = (
        States.load(folder / stage_file(stage)),
        folder / f"stage_{stage}_search.npz",
    )
    try:
        with np.load(path, allow_pickle=False) as archive:
            if (version := int(archive["format_version"])) > FORMAT_VERSION:
                raise InputError.at(path, "", f"has format {version}", "Upgrade gridpact")
            searches = zip(archive["joined"], archive["excess_pu"], strict=True)
            days = [
                SecuredDay(states.take(states.scenario == scenario), joined, excess_pu, Effort())
                for scenario, (joined, excess_pu) in enumerate(searches)
            ]
            if "uncorrectable" in archive.files:
                by_scenario = _UNCORRECTABLE.validate_json(str(archive["uncorrectable"]))
                days = [replace(d, uncorrectable=u) for d, u in zip(days, by_scenario, strict=True)]
            shifts = [key for key in archive.files if key.startswith(_SHIFTS)]
            shift_mw = {int(key.removeprefix(_SHIFTS)): archive[key] for key in shifts}
            reserved: dict[tuple[Quantity, int], Reservation] = {
                (power, index): Reservation.model_validate_json(str(archive[key]))
                for power in ("p", "q")
                for index in range(archive["mw"].shape[1])
                if (key := f"{_RESERVED}{power}{index}") in archive.files
            }
            arrays = {field: archive[field] for field in _FLOWS}
            flows = Flows(**arrays, shift_mw=shift_mw, reserved=reserved)
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile) as error:
        problem = f"cannot be read as a stage's schedule ({error})"
        raise InputError.at(path, "", problem, "Run the scenario again") from error
    return Schedule(flows, days)
