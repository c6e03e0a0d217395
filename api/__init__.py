"""Day-ahead TSO-DSO coordination in full AC, with each operator in its own process."""

import importlib
import sys
from types import ModuleType
from typing import Any

# Each name is imported on first use, so that `import gridpact` costs nothing.
_EXPORTS = {
    "launch.run": ("run",),
    "launch.operate": ("operate",),
    "schemas.control": ("Now",),
    "replay.run": ("replay",),
    "replay.conform.run": ("conform",),
    "studies.study": ("study", "Study"),
    "studies.stress.run": ("stress",),
    "scenarios.load": ("load_tso", "load_dso"),
    "operators.notebook": ("offer_p", "procure_p", "offer_q", "procure_q", "dispatch"),
    "reports.summary": ("Summary",),
    "reports.tables.run_tables": ("load_run",),
    "reports.record": ("read_record",),
    "federates.sdk": ("join_as_dso", "join_as_tso"),
    "operators.roles": (
        "Dso",
        "Tso",
        "Context",
        "ActiveOffer",
        "ReactiveOffer",
        "Offers",
        "Assessment",
    ),
    "operators.simulators.simulated": ("SimulatedDso",),
    "operators.simulators.settings": ("Settings",),
    "operators.simulators.simulator": (
        "Control",
        "Reservoir",
        "State",
        "Limit",
        "Reading",
        "PowerFlowError",
    ),
    "operators.simulators.pandapower.dso": ("PandapowerDso",),
    "operators.simulators.opendss.dso": ("OpenDssDso",),
    "federates.helics.bridge": ("HelicsDso",),
    "schemas.market": (
        "ActiveRange",
        "ActiveCost",
        "ReactiveRange",
        "ReactiveCost",
        "Shift",
        "ShiftPrice",
        "Firmness",
        "Reservation",
        "Setpoint",
        "Delivery",
        "DispatchFlows",
        "VoltageBand",
        "Confirmation",
    ),
    "schemas.errors": ("GridpactError", "InputError", "LimitsError", "OperatorError", "SolveError"),
}
_MODULES = {name: module for module, names in _EXPORTS.items() for name in names}
__all__ = sorted(_MODULES)  # pyright: ignore[reportUnsupportedDunderAll]


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"gridpact.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *_MODULES})


class _Package(ModuleType):
    def __setattr__(self, name: str, value: Any) -> None:
        # Importing the folder `replay` must not replace the public function of that name.
        if not (name in _MODULES and isinstance(value, ModuleType)):
            super().__setattr__(name, value)


sys.modules[__name__].__class__ = _Package
