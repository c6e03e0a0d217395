"""What an operator keeps from period to period while a day is operated."""

import json
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...grids.grid import Floats
from ...schemas.control import Now
from ...schemas.errors import InputError
from ...schemas.files import write_text
from .energy import Devices

ENERGY_FILE = "energy.json"
PLAN_FOLDER = "plan"


def planned_energy_file(scenario: Path, operator: str) -> Path:
    """Where an operated run's inputs hold the energy that the plan expects, by period."""
    return scenario.parent / PLAN_FOLDER / operator / ENERGY_FILE


def save_energy(path: Path, energy_mwh: Floats) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    write_text(path, json.dumps(energy_mwh.tolist()))


def load_energy(path: Path) -> Floats:
    try:
        return np.array(json.loads(path.read_bytes()), dtype=float)
    except (OSError, ValueError, TypeError) as error:
        problem = f"cannot be read as the energy of stores and flexible loads ({error})"
        raise InputError.at(path, "", problem, "Operate the day anew, in another --out") from error


@dataclass(frozen=True)
class Periods:
    """Each period has a folder, so that a restarted operator goes on from the one before."""

    operator_folder: Path
    planned_energy: Path
    hours: float

    def folder(self, period: int) -> Path:
        folder = self.operator_folder / "periods" / str(period + 1)
        folder.mkdir(parents=True, exist_ok=True)
        return folder

    def folders(self, count: int) -> list[Path]:
        return [self.folder(period) for period in range(count)]

    def energies_mwh(self, devices: Devices, now: Now) -> tuple[Floats, Floats]:
        """What the devices hold now, and what to leave in them at the end of the look-ahead."""
        start_mwh, planned_mwh = self._start_mwh(devices, now), load_energy(self.planned_energy)
        last = now.window.stop
        end_mwh = devices.initial_mwh if last == len(planned_mwh) else planned_mwh[last - 1]
        return start_mwh, devices.within_reach(now.window, start_mwh, end_mwh, self.hours)

    def carry_over(self, devices: Devices, now: Now, demand_mw: Floats) -> None:
        """Note what the devices hold once they have added this demand for the period."""
        held_mwh = self._start_mwh(devices, now) + devices.stored_mw(demand_mw) * self.hours
        held_mwh = np.clip(held_mwh, devices.min_mwh, devices.max_mwh)
        save_energy(self.folder(now.period) / ENERGY_FILE, held_mwh)

    def _start_mwh(self, devices: Devices, now: Now) -> Floats:
        if now.period == 0:
            return devices.initial_mwh
        return load_energy(self.folder(now.period - 1) / ENERGY_FILE)
