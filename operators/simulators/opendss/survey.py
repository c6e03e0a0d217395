"""What `gridpact init` needs to know of a circuit, from two power flows."""

from pathlib import Path

import numpy as np

from ....scenarios.starter.circuit import Survey
from ....scenarios.starter.texts import LOAD_SHAPE
from ....schemas.errors import InputError
from ..simulator import PowerFlowError, Reading
from ..tool import Operation
from .dso import OpenDss, OpenDssSettings


def survey_circuit(master: Path) -> Survey:
    tool = OpenDss(OpenDssSettings.model_construct(grid=master))
    devices = [*tool.plants, *tool.stores]
    free = [device for device in devices if not device.unmodelled]
    for device in free:
        tool.take_over(device)

    def with_devices_off(share: float) -> Reading:
        loads = np.array([load.mva * (share if load.follows_profile else 1) for load in tool.loads])
        off = np.zeros(len(free), dtype=complex)
        try:
            return tool.solve(Operation(tool.source_voltage_pu, loads, off, np.empty(0)))
        except PowerFlowError as error:
            problem = f"The power flow fails at {share:.0%} of the load: {error}"
            raise InputError.at(master, "", problem, "Mend the circuit in OpenDSS") from error

    peak, night = with_devices_off(1.0), with_devices_off(min(LOAD_SHAPE))
    voltages, currents = peak.limits[:2]
    vm_pu = np.array([voltages.values, night.limits[0].values])
    loading = np.abs(currents.values) / currents.high
    plants = [plant for plant in tool.plants if plant in free]
    capacity_mw = sum(plant.terms["capacity_mw"] for plant in plants)
    return Survey(
        master=master,
        profiles={plant.name: "solar" if plant.output_mw else None for plant in plants},
        stores=[store.name for store in tool.stores if store in free],
        uncontrollable=[
            f"{each.name} ({', '.join(each.unmodelled)})" for each in devices if each.unmodelled
        ],
        loads={load.name: (load.bus, load.mva.real) for load in tool.loads if load.mva.real > 0},
        size_mva=complex(max(abs(peak.p_mw), capacity_mw), peak.q_mvar),
        voltages_pu=(float(vm_pu.min()), float(vm_pu.max())),
        loading=float(loading.max(initial=0.0)),
        tightest=currents.names[int(loading.argmax())] if len(loading) else "",
    )
