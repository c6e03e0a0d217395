"""The keys of plants, stores, flexible loads and tap changers."""

from .base import ElementId, Label, Section, required, setting, subsection
from .prices import MAX_PRICE, ChargeByPeriod

MAX_MW = 1e6


def price(default: float | None, description: str, unit: str = "EUR/MWh") -> float:
    return setting(default, description, unit, ge=0, le=MAX_PRICE)


def _name() -> str | None:
    return setting(None, "Shown in results. By default, its kind and its bus or branch.")


class PlantTerms(Section):
    """What all plants have unless they say otherwise."""

    capacity_mw: float | None = setting(
        None, "Output where the profile is 1. Needed here or under defaults.", "MW", ge=0, le=MAX_MW
    )
    profile: str | None = setting(None, "Its output, from 0 to 1. Needed here or under defaults.")
    curtail_eur_per_mwh: ChargeByPeriod = setting(
        30.0, "The price of curtailed energy, for the day or by period.", "EUR/MWh"
    )
    power_factor: float | None = setting(
        None, "The lowest power factor: 0.9 for a DSO and 1 for the TSO by default.", ge=0.1, le=1
    )
    reactive_eur_per_mvarh: float = price(0.5, "The price of reactive output.", "EUR/MVArh")
    rating_mva: float | None = setting(
        None, "A limit on apparent power, if it has one.", "MVA", gt=0, le=MAX_MW
    )


class PlantEntry(PlantTerms):
    """A wind or solar plant."""

    name: Label | None = _name()
    bus: ElementId = required("The id or name of its bus.")


class StoreTerms(Section):
    """What all stores have unless they say otherwise."""

    capacity_mwh: float | None = setting(
        None, "The most it holds. Needed here or under defaults.", "MWh", ge=0, le=100 * MAX_MW
    )
    power_mw: float | None = setting(
        None, "Its rating, both ways. Needed here or under defaults.", "MW", ge=0, le=MAX_MW
    )
    charge_mw: float | None = setting(None, "If not power_mw.", "MW", ge=0, le=MAX_MW)
    discharge_mw: float | None = setting(None, "If not power_mw.", "MW", ge=0, le=MAX_MW)
    min_mwh: float = setting(0.0, "The least it holds.", "MWh", ge=0)
    initial_mwh: float | None = setting(
        None, "What it holds at the start and at the end. Midway by default.", "MWh", ge=0
    )
    charge_efficiency: float = setting(0.95, "Energy stored per energy drawn.", gt=0, le=1)
    discharge_efficiency: float = setting(0.95, "Energy fed in per energy taken out.", gt=0, le=1)
    eur_per_mwh: float = price(5.0, "The price of energy in and out.")


class StoreEntry(StoreTerms):
    """A battery or other store."""

    name: Label | None = _name()
    bus: ElementId = required("The id or name of its bus.")


class FlexibleLoadTerms(Section):
    """What all flexible loads have unless they say otherwise."""

    share: float = setting(0.5, "The share of the bus's load that can move.", ge=0, le=1)
    eur_per_mwh: float = price(20.0, "The price of moved energy.")


class FlexibleLoadEntry(FlexibleLoadTerms):
    """A load that can move between periods."""

    name: Label | None = _name()
    bus: ElementId = required("The id or name of its bus.")


class TapChangerTerms(Section):
    """What all tap changers have unless they say otherwise."""

    ratio_min: float = setting(0.9, "The lowest ratio.", "p.u.", ge=0.5, le=2)
    ratio_max: float = setting(1.1, "The highest ratio.", "p.u.", ge=0.5, le=2)
    eur_per_pu_hour: float = price(1.0, "The price of leaving the grid's ratio.", "EUR/p.u./h")


class TapChangerEntry(TapChangerTerms):
    """A branch whose ratio is a control."""

    name: Label | None = _name()
    branch: ElementId = required("The id or name of its branch.")


class Defaults(Section):
    """Values for all devices of a kind, those from the grid file included."""

    plants: PlantTerms = subsection(PlantTerms, "For all plants.")
    stores: StoreTerms = subsection(StoreTerms, "For all stores.")
    flexible_loads: FlexibleLoadTerms = subsection(FlexibleLoadTerms, "For all flexible loads.")
    tap_changers: TapChangerTerms = subsection(
        TapChangerTerms, "For all tap changers, a substation's included."
    )


class ControlsSection(Section):
    """A control that is switched off stays at its market schedule."""

    curtailment: bool = setting(True, "Plants can be curtailed.")
    power_factor: bool = setting(True, "Plants can give or take reactive power.")
    storage: bool = setting(True, "Stores can be used.")
    flexible_load: bool = setting(True, "Flexible loads can move.")
    tap_changers: bool = setting(True, "Tap changers can move.")
