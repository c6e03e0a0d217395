"""The keys of the TSO's file."""

from typing import ClassVar, Literal

from ..reading.document import Items, Text
from ..reading.limits import MAX_DEVICES
from .base import ElementIds, Label, Limit, Section, required, setting, subsection
from .network import GeneratorChange, OperatorFile
from .prices import MAX_PRICE, Charge, GeneratorPrices, PriceByPeriod
from .profiles import SeriesTable, TableSource


class Generation(Section):
    """Each price and limit is one for all, or a list with one per generator of the grid file."""

    cost_scale: float = setting(1.0, "Multiplies the grid file's costs.", ge=0, le=MAX_PRICE)
    energy_eur_per_mwh: GeneratorPrices | None = setting(
        None, "The market price. By default, the mean marginal cost over its range.", "EUR/MWh"
    )
    up_eur_per_mwh: GeneratorPrices | None = setting(
        None, "The price of raising output. The market price by default.", "EUR/MWh"
    )
    down_eur_per_mwh: GeneratorPrices | None = setting(
        None, "The price of lowering output. Minus the up price by default.", "EUR/MWh"
    )
    reactive_eur_per_mvarh: Charge | list[Charge] = setting(
        0.5, "The price of reactive output, either way.", "EUR/MVArh"
    )
    ramp_mw_per_hour: Limit | list[Limit] | None = setting(
        None, "The most that output changes between periods.", "MW/h"
    )
    corrective_mw: Limit | list[Limit] | None = setting(
        None, "The most that output moves after an outage.", "MW"
    )
    market: SeriesTable | None = setting(
        None, "The market schedule in MW, a column per generator. Merit order by default."
    )


class TsoGeneratorChange(GeneratorChange):
    """Changes to some generators, their prices and limits included."""

    energy_eur_per_mwh: PriceByPeriod | None = setting(None, "Its market price.", "EUR/MWh")
    up_eur_per_mwh: PriceByPeriod | None = setting(None, "Its price of raising output.", "EUR/MWh")
    down_eur_per_mwh: PriceByPeriod | None = setting(
        None, "Its price of lowering output.", "EUR/MWh"
    )
    reactive_eur_per_mvarh: Charge | None = setting(None, "Its reactive price.", "EUR/MVArh")
    ramp_mw_per_hour: Limit | None = setting(None, "Its ramp limit; inf for none.", "MW/h")
    corrective_mw: Limit | None = setting(None, "Its corrective limit; inf for none.", "MW")


class GroupEntry(Section):
    """Branches and generators that fail together, such as the two circuits of one line."""

    name: Label = required("What results and export call this outage.")
    branches: ElementIds = setting((), "Ids or names of its branches.")
    generators: ElementIds = setting((), "Ids or names of its generators.")


class Outages(TableSource):
    """The outages of the lists, the table and the rule together, less the exceptions."""

    short_forms: ClassVar = {Text: "table", Items: "branches"}

    branches: ElementIds = setting((), "Ids or names of branches.")
    generators: ElementIds = setting((), 'Ids or names of generators, or "all" in service.')
    groups: list[GroupEntry] = setting([], "Outages of several elements.", max_length=MAX_DEVICES)
    group_by: str | None = setting(None, "The table's column that says which rows fail together.")
    rule: Literal["lines", "corridors", "transformers", "branches"] | None = setting(
        None, "Every line, one line per pair of buses, every transformer, or every branch."
    )
    min_kv: float | None = setting(None, "The rule takes this level and above.", "kV", ge=0)
    max_kv: float | None = setting(None, "The rule takes this level and below.", "kV", ge=0)
    except_buses: ElementIds = setting((), "Leaves out the branches at these buses.")
    except_branches: ElementIds = setting((), "Leaves out these branches.")
    except_generators: ElementIds = setting((), "Leaves out these generators.")

    @property
    def all_generators(self) -> bool:
        """In a list, "all" is a generator's name."""
        return self.written("generators") == "all"


class TsoFile(OperatorFile):
    """The transmission grid, its generators' terms and its outages."""

    generation: Generation = subsection(Generation, "Prices and limits of all generators.")
    generators: list[TsoGeneratorChange] = setting(
        [], "Changes to single generators.", max_length=MAX_DEVICES
    )
    outages: Outages = subsection(Outages, "The outages to be secure against.")
    shed_eur_per_mwh: Charge | Literal[False] = setting(
        1000.0, "The price of shed load, or false if none may be shed.", "EUR/MWh"
    )
    outage_weight: float = setting(1.0, "Weighs priced actions after an outage.", ge=0, le=1e6)
    outage_reactive_weight: float = setting(
        0.0, "Weighs generators' reactive output after an outage.", ge=0, le=1e6
    )
    active_stage_voltage: Literal["all", "generators"] = setting(
        "all", "The buses whose voltage limits hold in an active stage that a reactive one follows."
    )
    wide_band_pu: float = setting(
        0.05, "The extra room at the other buses, on each side.", "p.u.", ge=0, le=0.5
    )
    outage_states: Literal["as_needed", "all"] = setting(
        "as_needed", "Which outage states join the NLP."
    )
    dso_flexibility: bool = setting(True, "The TSO may buy from the DSOs.")
    compare_without_flexibility: bool = setting(
        True, "Also solves the day with no coordination, for the saving."
    )
