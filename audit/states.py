"""Operating points of one operator's network, and their stored form."""

import zipfile
import zlib
from collections.abc import Sequence
from dataclasses import dataclass, fields
from pathlib import Path

import numpy as np

from ..grids.grid import Bools, Floats, Ints
from ..schemas.errors import InputError
from ..schemas.files import written_whole
from .packing import read_array, write_arrays

FORMAT_VERSION = 2
PLAIN_FORMAT = 1
NORMAL = -1


@dataclass(frozen=True, eq=False)
class States:
    """One row per state; columns follow the case's buses, generators, devices or interfaces.

    `scenario` and `period` count from 0; `outage` is a number of `grids/outages.py`, or NORMAL.
    A DSO's values are for one feeder: its import is generator 0, and it has no interface columns.
    `energy_mwh` is at the end of the period in the normal state, repeated in the outage states.
    `shift_mw` is flexible demand above its schedule; it and `shed_mw` carry reactive power at
    the bus load's power factor.
    """

    scenario: Ints
    period: Ints
    outage: Ints
    vm_pu: Floats
    va_deg: Floats
    generator_mw: Floats
    generator_mvar: Floats
    plant_mw: Floats
    plant_mvar: Floats
    charge_mw: Floats
    discharge_mw: Floats
    energy_mwh: Floats
    shift_mw: Floats
    shed_mw: Floats
    tap_ratio: Floats
    interface_mw: Floats
    interface_mvar: Floats

    def __len__(self) -> int:
        return len(self.scenario)

    def take(self, rows: Ints | Bools) -> "States":
        return States(**{name: getattr(self, name)[rows] for name in _COLUMNS})

    def where(self, chosen: Bools) -> "States":
        """As `take`, for reading: it makes no copy if all are chosen."""
        return self if chosen.all() else self.take(chosen)

    def put(self, rows: Ints, new: "States") -> None:
        """Replace `rows` in place."""
        for name in _COLUMNS:
            getattr(self, name)[rows] = getattr(new, name)

    def with_rows(self, rows: Ints, new: "States") -> "States":
        """A copy in which `rows` are replaced."""
        copy = States(**{name: getattr(self, name).copy() for name in _COLUMNS})
        copy.put(rows, new)
        return copy

    @staticmethod
    def concatenate(parts: Sequence["States"]) -> "States":
        return States(
            **{name: np.concatenate([getattr(part, name) for part in parts]) for name in _COLUMNS}
        )

    def save(self, path: Path, packed: bool = False) -> None:
        """Write a NumPy archive, whole or not at all. A `packed` one is small but needs `load`."""
        columns = {name: getattr(self, name) for name in _COLUMNS}
        version = np.array(FORMAT_VERSION if packed else PLAIN_FORMAT)
        with written_whole(path) as file:
            write_arrays(file, {"format_version": version, **columns}, packed)

    @staticmethod
    def load(path: Path) -> "States":
        try:
            with np.load(path, allow_pickle=False) as archive:
                version = int(archive["format_version"])
                if version > FORMAT_VERSION:
                    raise InputError.at(path, "", f"has format {version}", "Upgrade gridpact")
                return States(**{name: read_array(archive, name) for name in _COLUMNS})
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile, zlib.error) as error:
            raise InputError.at(
                path, "", f"cannot be read as states ({error})", "Run the scenario again"
            ) from error


_COLUMNS = tuple(field.name for field in fields(States))
