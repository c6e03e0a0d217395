"""The keys of the pandapower and OpenDSS adapters. Devices have the built-in DSO's keys."""

from ...scenarios.reading.limits import MAX_DEVICES
from ...scenarios.spec.base import ElementId, ElementIds, Section, required, setting, subsection
from ...scenarios.spec.devices import (
    ControlsSection,
    Defaults,
    FlexibleLoadTerms,
    PlantTerms,
    StoreTerms,
    TapChangerTerms,
)
from ...scenarios.spec.network import Voltage
from .settings import Settings

_ELEMENT = "The names of elements in the model; * and ? are wildcards."


class Placed(Section):
    """A device is an element of the model, or else is put at a bus."""

    element: ElementIds | None = setting(None, _ELEMENT)
    bus: ElementId | None = setting(None, "The bus of a device that the model does not have.")


class PlantEntry(Placed, PlantTerms):
    """Wind or solar plants."""


class StoreEntry(Placed, StoreTerms):
    """Batteries or other stores."""


class FlexibleLoadEntry(Placed, FlexibleLoadTerms):
    """Loads that can move between periods; `bus` stands for all the loads there."""


class TapChangerEntry(TapChangerTerms):
    """Transformers whose tap is a control."""

    element: ElementIds = required(_ELEMENT)
    whole_steps: bool = setting(True, "The tap stops only at the model's positions.")


class Loads(Section):
    """A load is the model's, times the scale and its profile."""

    scale: float = setting(1.0, "Multiplies all loads, P and Q.", ge=0, le=1e6)
    profile: str | None = setting(None, "The profile of all loads. Flat by default.")
    own_profiles: dict[str, str] = setting({}, "By a load's name or pattern, its own profile.")


class Ratings(Section):
    """Changes to the ratings of all branches."""

    scale: float = setting(1.0, "Multiplies the model's ratings.", gt=0, le=1e6)


class ToolSettings(Settings):
    """Elements that are not listed as devices stay as the model has them."""

    voltage: Voltage = subsection(Voltage, "Voltage limits for all buses.")
    ratings: Ratings = subsection(Ratings, "Ratings of all branches.")
    loads: Loads = subsection(Loads, "The day's loads.")
    defaults: Defaults = subsection(Defaults, "Values for all devices of a kind.")
    plants: list[PlantEntry] = setting([], "Wind and solar plants.", max_length=MAX_DEVICES)
    stores: list[StoreEntry] = setting([], "Stores.", max_length=MAX_DEVICES)
    flexible_loads: list[FlexibleLoadEntry] = setting([], "Flexible loads.", max_length=MAX_DEVICES)
    tap_changers: list[TapChangerEntry] = setting([], "Tap changers.", max_length=MAX_DEVICES)
    controls: ControlsSection = subsection(ControlsSection, "Switches for each kind of control.")
