"""An adapter's keys, from its `file` and its `options`, checked like the rest of the scenario."""

from dataclasses import dataclass
from typing import Any, Literal, TypeVar

from ...scenarios.assembly.horizon import WholeDay
from ...scenarios.assembly.profiles import ProfileSet
from ...scenarios.case import Horizon
from ...scenarios.files import ScenarioFiles, actual_override
from ...scenarios.reading.document import Node, Place, locate, plain, read_document
from ...scenarios.reading.faults import Findings
from ...scenarios.spec.base import Section, subsection
from ...scenarios.spec.dso import DsoFile, InterfaceSection
from ...scenarios.spec.network import voltage
from ...scenarios.spec.profiles import Profile
from ...scenarios.spec.scenario import OfferSection
from ...schemas.errors import InputError
from ..roles import Context

Keys = TypeVar("Keys", bound=Section)


def _as_built_in(key: str) -> Any:
    return DsoFile.model_fields[key]


class Settings(Section):
    """The keys that a simulated DSO shares with the built-in one."""

    format: int = _as_built_in("format")
    copies: int = _as_built_in("copies")
    market_voltage_pu: float | None = voltage(
        None, "The interface voltage of offers. By default, that of the model's source."
    )
    baseline: Literal["market", "load"] = _as_built_in("baseline")
    cost_points: int = _as_built_in("cost_points")
    binding: bool = _as_built_in("binding")
    p_deviation_eur_per_mw2h: float = _as_built_in("p_deviation_eur_per_mw2h")
    q_deviation_eur_per_mvar2h: float = _as_built_in("q_deviation_eur_per_mvar2h")
    v_deviation_eur_per_pu2h: float = _as_built_in("v_deviation_eur_per_pu2h")
    offer: OfferSection = _as_built_in("offer")
    interface: InterfaceSection = subsection(InterfaceSection, "Limits at the interface.")
    profiles: dict[str, Profile] = _as_built_in("profiles")


@dataclass(frozen=True)
class Sources:
    """Where a member's keys are written. There is no `scenario` for one that joins by itself."""

    context: Context
    scenario: ScenarioFiles | None

    @staticmethod
    def of(context: Context) -> "Sources":
        if context.scenario is None:
            return Sources(context, None)
        overrides = [] if context.actual is None else [actual_override(context.actual)]
        files = ScenarioFiles(context.scenario, overrides)
        files.findings.raise_faults()
        return Sources(context, files)

    def read(self, model: type[Keys]) -> Keys:
        """The options win over the file. Faults are left in the result's `findings`."""
        context, file = self.context, self.context.file
        place = Place(context.name, "options", "", context.base)
        options, document = locate(dict(context.options), place, {}), None
        has_keys = file is not None and file.suffix.lower() == ".toml"
        for entry, member in self.scenario.members if self.scenario else ():
            if self.scenario is None or member.name != context.name:
                continue
            written = entry.written("options")
            if isinstance(written, Node) and plain(written, str) == context.options:
                options = written
            if has_keys and member.file == file:
                document = self.scenario.operator_document(entry, member)
        if file is not None and has_keys:
            document = document or read_document(file)
            options = options.over(document)
            options.place = document.place
        elif file is not None and "grid" in model.model_fields:
            if "grid" in options:
                problem = f"The entry's file, {file.name}, is the grid already"
                raise InputError([options.place_of("grid").fault(problem, "Remove one of them")])
            options.put("grid", locate(str(file), place, {}), Place(str(file), "", "", file.parent))
        return model.read(options, Findings())

    def offer(self, settings: Settings) -> OfferSection:
        """Its own keys win over the scenario's. A subclass may have given `offer` another use."""
        own = settings.offer if isinstance(settings.offer, OfferSection) else OfferSection()
        return own.with_defaults(self.scenario.scenario.offer) if self.scenario else own

    def profiles(self, settings: Settings) -> ProfileSet:
        day = self.context.day
        horizon = Horizon(day.periods, day.period_hours, day.scenarios, day.probabilities)
        if self.scenario is None:
            everything = list(range(len(day.scenarios)))
            whole = WholeDay(
                day.periods, 0.0, day.scenarios, slice(None), everything, horizon, False, False
            )
            shared = {}
        else:
            whole, shared = self.scenario.day, self.scenario.scenario.profiles
            if _outline(whole.horizon) != _outline(horizon):
                problem = f"It has {_outline(whole.horizon)}, and the run has {_outline(horizon)}"
                raise InputError.at(self.scenario.path, "horizon", problem, "Use the run's horizon")
        profile_set = ProfileSet(shared | settings.profiles, whole, settings.lost("profiles"))
        profile_set.check(settings.profiles)
        return profile_set

    def raise_faults(self, settings: Section) -> None:
        """Those of shared profiles too, which show only when one is used."""
        for fault in self.scenario.findings.faults if self.scenario else ():
            settings.findings.add(fault)
        settings.findings.raise_faults()


def _outline(horizon: Horizon) -> str:
    names = ", ".join(horizon.scenarios)
    return f"{horizon.periods} periods of {horizon.period_hours:g} h in the scenarios {names}"
