"""pypowsybl's own networks as files, and its load flow as the reference."""

import numpy as np
import pypowsybl
import pytest

from gridpact.grids.grid import BusKind
from gridpact.grids.powerflow import solve_power_flow
from gridpact.grids.sources import read_grid

FORMATS = {".xiidm": "XIIDM", ".raw": "PSS/E", ".zip": "CGMES"}


def bundled(name):
    return getattr(pypowsybl.network, f"create_{name}")()


def exported(network, path):
    if path.suffix == ".zip":
        path.write_bytes(network.save_to_binary_buffer("CGMES").getvalue())
    else:
        network.save(path, FORMATS[path.suffix])
    return path


def assert_matches_powsybl(path):
    """The power that enters each branch, with the same reference buses. Returns the grid."""
    grid, network = read_grid(path), pypowsybl.network.load(path)
    flow, generators = solve_power_flow(grid), grid.generators
    at_reference = np.array(generators.id)[grid.buses.kind[generators.bus] == BusKind.REFERENCE]
    buses = network.get_generators().bus_id.rename(str.strip)
    parameters = pypowsybl.loadflow.Parameters(
        distributed_slack=False,
        use_reactive_limits=False,
        read_slack_bus=False,
        hvdc_ac_emulation=False,
        voltage_init_mode=pypowsybl.loadflow.VoltageInitMode.DC_VALUES,
        component_mode=pypowsybl.loadflow.ComponentMode.ALL_CONNECTED,
        provider_parameters={
            "slackBusSelectionMode": "NAME",
            "slackBusesIds": ",".join(buses[buses.index.isin(at_reference)]),
            "newtonRaphsonConvEpsPerEq": "1e-9",
        },
    )
    assert pypowsybl.loadflow.run_ac(network, parameters)[0].status.name == "CONVERGED"
    expected = {}
    for frame, side, suffix in (
        (network.get_lines(), "1", ""),
        (network.get_2_windings_transformers(), "1", ""),
        (network.get_boundary_lines(), "", ""),
        *((network.get_3_windings_transformers(), side, f" winding {side}") for side in "123"),
    ):
        power = (frame[f"p{side}"] + 1j * frame[f"q{side}"]).fillna(0)
        expected |= {own.strip() + suffix: mva for own, mva in power.items()}
    ours = dict(zip(grid.branches.id, flow.from_mva, strict=True))
    assert ours == pytest.approx(expected, abs=1e-4)
    return grid
