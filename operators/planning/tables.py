"""An operator's normal states as CSV tables, in the user's own ids and names."""

import csv
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...audit.actions import Actions
from ...audit.flows import switching_of
from ...audit.states import NORMAL, States
from ...grids.ac.admittance import branch_flows, phasors
from ...grids.grid import Floats
from ...scenarios.case import Horizon, Network
from ...schemas.text import spreadsheet_text


@dataclass(frozen=True)
class _Table:
    """`labels` have a value per element, and `columns` are [state, element]."""

    name: str
    labels: Mapping[str, Sequence[str | int]]
    columns: Mapping[str, Floats]


def write_tables(folder: Path, network: Network, horizon: Horizon, states: States) -> None:
    """One file per kind of element, with a row per scenario, period and element."""
    normal = states.take(states.outage == NORMAL)
    for table in (*_grid_tables(network, normal), *_device_tables(network, normal)):
        elements = [
            [spreadsheet_text(label) if isinstance(label, str) else label for label in labels]
            for labels in zip(*table.labels.values(), strict=True)
        ]
        if not elements:
            continue
        values = np.stack(list(table.columns.values()), axis=2).round(6) + 0.0
        with (folder / f"{table.name}.csv").open("w", encoding="utf-8", newline="") as file:
            writer = csv.writer(file, lineterminator="\n")
            writer.writerow(["scenario", "period", *table.labels, *table.columns])
            for scenario, period, rows in zip(normal.scenario, normal.period, values, strict=True):
                state = (spreadsheet_text(horizon.scenarios[scenario]), period + 1)
                writer.writerows(
                    [*state, *labels, *row]
                    for labels, row in zip(elements, rows.tolist(), strict=True)
                )


def _grid_tables(network: Network, states: States) -> Iterator[_Table]:
    grid = network.grid
    buses, branches, generators = grid.buses, grid.branches, grid.generators
    ids = buses.id.tolist()
    own = [bus for bus in range(len(buses)) if bus not in set(grid.auxiliary_buses)]
    listed = own + [fused.bus for fused in grid.fused_buses]
    # A fused bus shares its voltage, but its load is counted at the bus that it is joined to.
    shed_mw = states.shed_mw[:, listed] * (np.arange(len(listed)) < len(own))
    yield _Table(
        "buses",
        {
            "bus": [ids[bus] for bus in own] + [fused.id for fused in grid.fused_buses],
            "name": [buses.name[bus] for bus in own] + [fused.name for fused in grid.fused_buses],
        },
        {"vm_pu": states.vm_pu[:, listed], "va_deg": states.va_deg[:, listed], "shed_mw": shed_mw},
    )
    flows = branch_flows(grid, switching_of(network, states), phasors(states.vm_pu, states.va_deg))
    loading = flows.loading(network.flow_limit)
    yield _Table(
        "branches",
        {
            "branch": branches.id,
            "name": branches.name,
            "from_bus": buses.id[branches.from_bus].tolist(),
            "to_bus": buses.id[branches.to_bus].tolist(),
        },
        {
            "p_from_mw": flows.from_power.real * grid.base_mva,
            "q_from_mvar": flows.from_power.imag * grid.base_mva,
            "loss_mw": (flows.from_power + flows.to_power).real * grid.base_mva,
            "loading_percent": 100 * loading * grid.base_mva / branches.rating_mva,
        },
    )
    yield _Table(
        "generators",
        {
            "generator": generators.id,
            "name": generators.name,
            "bus": buses.id[generators.bus].tolist(),
        },
        {"p_mw": states.generator_mw, "q_mvar": states.generator_mvar},
    )


def _device_tables(network: Network, states: States) -> Iterator[_Table]:
    ids = network.grid.buses.id.tolist()
    available_mw = Actions(network).available_mw(states.scenario, states.period)
    at_buses = {
        "plants": (
            network.plants,
            {"available_mw": available_mw, "p_mw": states.plant_mw, "q_mvar": states.plant_mvar},
        ),
        "stores": (
            network.stores,
            {
                "charge_mw": states.charge_mw,
                "discharge_mw": states.discharge_mw,
                "energy_mwh": states.energy_mwh,
            },
        ),
        "flexible_loads": (network.flexible_loads, {"shift_mw": states.shift_mw}),
    }
    for name, (devices, columns) in at_buses.items():
        labels = {
            "name": [each.name for each in devices],
            "bus": [ids[each.bus] for each in devices],
        }
        yield _Table(name, labels, columns)
    taps = network.tap_changers
    labels = {
        "name": [tap.name for tap in taps],
        "branch": [network.grid.branches.id[tap.branch] for tap in taps],
    }
    yield _Table("tap_changers", labels, {"ratio": states.tap_ratio})
