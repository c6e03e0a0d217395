"""The keys of a DSO's file."""

from typing import Literal

from ..reading.limits import MAX_DEVICES
from .base import Section, setting, subsection
from .devices import MAX_MW, TapChangerTerms, price
from .network import GeneratorChange, OperatorFile, power, voltage
from .scenario import OfferSection


class Substation(TapChangerTerms):
    """A transformer from a new interface bus to the feeder, with its tap on the interface side."""

    rating_mva: float | None = setting(
        None,
        "By default, 1.5 times the larger of a feeder's peak load and its installed power.",
        "MVA",
        gt=0,
        le=MAX_MW,
    )
    r_pu: float = setting(0.005, "Resistance, on its own rating.", "p.u.", ge=0, le=1)
    x_pu: float = setting(0.08, "Reactance, on its own rating.", "p.u.", gt=0, le=1)
    ratio: float = setting(1.0, "The ratio in the market schedule.", "p.u.", ge=0.5, le=2)
    tap_changer: bool = setting(True, "The ratio is a control.")


class InterfaceSection(Section):
    """Limits at the interface, for all copies together, positive from the TSO to the DSO."""

    p_min_mw: float | None = power("The lowest import; negative for export.")
    p_max_mw: float | None = power("The highest import.")
    q_min_mvar: float | None = power("The lowest reactive import.", "MVAr")
    q_max_mvar: float | None = power("The highest reactive import.", "MVAr")
    vm_min_pu: float = voltage(0.9, "The lowest voltage at the interface bus.")
    vm_max_pu: float = voltage(1.1, "The highest voltage at the interface bus.")


class DsoFile(OperatorFile):
    """One feeder, and the terms on which its copies are offered."""

    copies: int = setting(1, "The number of identical feeders.", ge=1, le=1_000_000)
    market_voltage_pu: float | None = voltage(
        None, "The interface voltage of offers. The grid file's, or 1 with a substation."
    )
    baseline: Literal["market", "load"] = setting(
        "market", "Costs start from the flow with DER at their market schedule, or with no DER."
    )
    cost_points: int = setting(3, "Points on each cost curve; 3 gives the V shape.", ge=3, le=50)
    binding: bool = setting(True, "Deviating from the setpoint is penalised.")
    p_deviation_eur_per_mw2h: float = price(100.0, "The penalty on P, per feeder.", "EUR/MW²/h")
    q_deviation_eur_per_mvar2h: float = price(100.0, "The penalty on Q, per feeder.", "EUR/MVAr²/h")
    v_deviation_eur_per_pu2h: float = price(100.0, "The penalty on V, per feeder.", "EUR/p.u.²/h")
    offer: OfferSection = subsection(OfferSection, "Each key here wins over scenario.toml's.")
    substation: Substation | None = setting(None, "Puts a transformer in front of the feeder.")
    interface: InterfaceSection = subsection(InterfaceSection, "Limits at the interface.")
    generators: list[GeneratorChange] = setting(
        [], "Changes to single generators.", max_length=MAX_DEVICES
    )
