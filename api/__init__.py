"""Day-ahead TSO-DSO coordination in full AC, with each operator in its own process."""

import importlib
from typing import Any

# Each name is imported on first use, so that `import gridpact` costs nothing.
_EXPORTS = {
    "launch.run": ("run",),
    "launch.replay.run": ("replay",),
    "launch.conform.run": ("conform",),
    "launch.studies.study": ("study", "Study"),
    "reports.stress.run": ("stress",),
    "scenarios.load": ("load_tso", "load_dso"),
    "federates.notebook": ("offer_p", "procure_p", "offer_q", "procure_q", "dispatch"),
    "reports.summary": ("Summary",),
    "reports.results": ("load_run",),
    "reports.record": ("read_record",),
    "federates.sdk": ("join_as_dso", "join_as_tso", "Context"),
    "federates.roles": ("Dso", "Tso", "ActiveOffer", "ReactiveOffer", "Offers", "Assessment"),
    "federates.adapters.simulated": ("SimulatedDso",),
    "federates.adapters.settings": ("Settings",),
    "federates.adapters.simulator": (
        "Control",
        "Reservoir",
        "State",
        "Limit",
        "Reading",
        "PowerFlowError",
    ),
    "federates.adapters.pandapower": ("PandapowerDso",),
    "federates.adapters.opendss": ("OpenDssDso",),
    "federates.adapters.helics": ("HelicsDso",),
    "schemas.market": (
        "ActiveRange",
        "ActiveCost",
        "ReactiveRange",
        "ReactiveCost",
        "Shift",
        "ShiftPrice",
        "Firmness",
        "Setpoint",
        "Delivery",
    ),
    "schemas.errors": ("GridpactError", "InputError", "LimitsError", "OperatorError", "SolveError"),
}
_MODULES = {name: module for module, names in _EXPORTS.items() for name in names}
__all__ = sorted(_MODULES)  # pyright: ignore[reportUnsupportedDunderAll]


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f".{_MODULES[name]}", __name__), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *_MODULES})
