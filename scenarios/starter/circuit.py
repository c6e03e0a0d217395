"""The file of a DSO whose feeder is an OpenDSS circuit, from what the adapter finds in it."""

import json
import math
import shutil
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from string import Template

from ..opendss.script import ADAPTER, Script
from . import texts

CLASS_LINE = f'class = "{ADAPTER}"\n'

_FILE = Template("""\
# This DSO's own file, which no other operator reads. OpenDSS solves its feeder, and the circuit's
# regulators and capacitor controls act.
grid = $grid
copies = $copies  # identical feeders; as many as the TSO's load at this bus has room for

$devices
# tap_changers = [{ element = "NAME" }]  # sets a transformer's tap, in place of its RegControl

[defaults.plants]
curtail_eur_per_mwh = 30.0
power_factor = 0.9

$loads
$voltage$ratings""")

_VOLTAGE = """\
[voltage]  # for each phase of each bus
min_pu = 0.9
max_pu = 1.1
"""
_MARGIN_PU = 0.01


@dataclass(frozen=True)
class Survey:
    """`profiles` names each plant's, if it follows the weather. `loads` has each one's bus and MW.

    The flow and the tightest branch are at full load, and `voltages_pu` span the whole day.
    """

    master: Path
    profiles: dict[str, str | None]
    stores: list[str]
    uncontrollable: list[str]
    loads: dict[str, tuple[str, float]]
    size_mva: complex
    voltages_pu: tuple[float, float]
    loading: float
    tightest: str


def write_circuit(name: str, survey: Survey, copies: int, draft: Path, folder: Path) -> list[str]:
    """Copies the circuit, unless it is in the scenario's `folder`. Returns what to tell."""
    places = Script(survey.master).layout(folder.resolve(), f"grids/{name}")
    for place, file in places.items():
        (draft / place).parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(file, draft / place)
    notices = [f"{name} leaves {each} as the circuit has it." for each in survey.uncontrollable]
    voltage, ratings, (low, high) = _VOLTAGE, "", survey.voltages_pu
    if low < 0.9 + _MARGIN_PU or high > 1.1 - _MARGIN_PU:
        low, high = math.floor(low * 100 - 2) / 100, math.ceil(high * 100 + 2) / 100
        low, high = min(low, 0.9), max(high, 1.1)
        voltage = texts.VOLTAGE_WIDENED.substitute(low=low, high=high)
        notices.append(f"{name} needs {low} to {high} p.u., so {name}.toml sets that band.")
    if survey.loading > 0.97:
        scale = math.ceil(11 * survey.loading) / 10
        ratings = texts.RATINGS_RAISED.substitute(scale=scale)
        notices.append(
            f"In {name}, {survey.tightest} reaches {survey.loading:.0%} of its rating, "
            f"so {name}.toml multiplies the ratings by {scale}."
        )
    text = _FILE.substitute(
        grid=_text(next(iter(places))),
        copies=copies,
        devices="\n".join(_devices(survey)),
        loads=texts.LOADS,
        voltage=voltage,
        ratings=ratings,
    )
    (draft / f"{name}.toml").write_text(text, encoding="utf-8")
    return notices


def _devices(survey: Survey) -> Iterator[str]:
    plants = [
        f"element = {_text(name)}" + (f', profile = "{profile}"' if profile else "")
        for name, profile in survey.profiles.items()
    ]
    loads = sorted(survey.loads.items(), key=lambda load: -load[1][1])[:1]
    if loads and not plants:
        # It is no larger than the load beside it, so it strains no line.
        bus, mw = loads[0][1]
        mw = min(mw, 0.2 * sum(each for _, each in survey.loads.values()))
        yield "# An example, since the circuit has no plant to control: put your own in its place."
        plants = [f'bus = {_text(bus)}, capacity_mw = {mw:.2g}, profile = "wind"']
    yield _tables("plants", plants)
    yield _tables("stores", [f"element = {_text(name)}" for name in survey.stores])
    shifts = [f"element = {_text(name)}, share = 0.2, eur_per_mwh = 20.0" for name, _ in loads]
    yield _tables("flexible_loads", shifts)


def _tables(key: str, tables: list[str]) -> str:
    rows = "".join(f"\n    {{ {table} }}," for table in tables)
    return f"{key} = [{rows}\n]" if rows else f"{key} = []"


def _text(value: str) -> str:
    return json.dumps(value, ensure_ascii=False)
