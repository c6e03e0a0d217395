"""The keys of `scenario.toml`."""

from typing import Annotated, Any, ClassVar, Literal

from pydantic import BeforeValidator, Field, PlainValidator, WithJsonSchema

from ..case import OfferKind, Order
from ..reading.document import Items, Text
from ..reading.limits import MAX_DSOS, MAX_PERIODS, MAX_SCENARIOS
from .base import BusId, FilePath, Label, OperatorName, Section, required, setting, subsection
from .profiles import Profile, TableSource

FORMAT = 1


def _format(value: Any) -> int:
    if value != FORMAT or isinstance(value, bool):
        raise ValueError(
            f"This version of gridpact reads format {FORMAT}, not {value!r}",
            f"Write format = {FORMAT}, or upgrade gridpact",
        )
    return FORMAT


def _listed(value: Any) -> Any:
    return [part.strip() for part in value.split(",")] if isinstance(value, str) else value


Format = Annotated[int, PlainValidator(_format), WithJsonSchema({"const": FORMAT})]
Share = Annotated[float, Field(ge=0, le=1)]
Count = Annotated[int, Field(ge=1, le=MAX_SCENARIOS)]
Names = Annotated[list[Label], Field(min_length=1, max_length=MAX_SCENARIOS)]
Selection = Annotated[
    Names,
    BeforeValidator(_listed),
    WithJsonSchema({"anyOf": [{"type": "string"}, {"type": "array", "items": {"type": "string"}}]}),
]


class Probabilities(TableSource):
    """A list, or a table with the columns scenario and probability."""

    short_forms: ClassVar = {Text: "table", Items: "values"}

    values: Annotated[list[Share], Field(min_length=1, max_length=MAX_SCENARIOS)] | None = setting(
        None, "One per scenario."
    )


class HorizonSection(Section):
    """The day that all profiles describe, and the part of it to run."""

    periods: int = setting(24, "The number of periods.", ge=1, le=MAX_PERIODS)
    period_hours: float = setting(1.0, "The length of a period.", "h", ge=1 / 60, le=24)
    start_hour: float = setting(0.0, "The clock time at which period 1 starts.", "h", ge=0, lt=24)
    scenarios: Count | Names | None = setting(
        None, "How many, named s1, s2 and so on, or their names. By default, one per probability."
    )
    probabilities: Probabilities | None = setting(
        None, "They must sum to 1 within 1e-6. Equal by default."
    )
    only_scenarios: Selection | None = setting(
        None, "Runs these alone, with their probabilities scaled to sum to 1."
    )
    first_period: int = setting(1, "The first period to run.", ge=1, le=MAX_PERIODS)
    last_period: int | None = setting(None, "The last period to run.", ge=1, le=MAX_PERIODS)


class FaultPolicy(Section):
    """What happens when a process dies or falls silent."""

    on_silent_dso: Literal["stop", "continue"] = setting(
        "stop", "Stop the run, or go on without that DSO's flexibility."
    )
    silence_timeout_s: float = setting(
        30.0, "An operator with no heartbeat for this long is silent.", "s", gt=0
    )
    join_timeout_s: float = setting(120.0, "How long to wait for all to join.", "s", gt=0)
    max_restarts: int = setting(2, "How often a crashed process is restarted.", ge=0, le=100)


class OfferSection(Section):
    """What a DSO promises with its range."""

    kind: OfferKind = setting(
        "paper",
        "The paper's range; an envelope that can be delivered in all weather; or an envelope for "
        "each weather, from which the TSO reserves a band.",
    )
    confidence: float | None = setting(
        None,
        "The probability of the weather in which the offer holds. By default, 1 for an envelope, "
        "and the scenarios' mean for the paper's range.",
        gt=0,
        le=1,
    )
    reserve_eur_per_mw_h: float = setting(
        0.0, "With the kind reserve, the fee for the reserved band.", "EUR/MW/h", ge=0, le=1e6
    )


class MemberEntry(Section):
    """An operator is built in, unless it has a class or a command or is remote."""

    name: OperatorName = setting("tso", "Names its folder of results and its topic on the bus.")
    file: FilePath | None = setting(
        None, "Its own file. For a built-in operator, its name plus .toml by default."
    )
    python_class: str | None = setting(
        None, 'A class that acts for it: "module:Class" or "file.py:Class".', alias="class"
    )
    command: Annotated[list[str], Field(min_length=1)] | None = setting(
        None, "A program and its arguments, started in the scenario's folder without a shell."
    )
    remote: bool = setting(False, "It is started elsewhere, and waited for.")
    files: list[str] = setting(
        [], "Further files, folders or patterns that its class or command needs."
    )
    options: dict[str, Any] = setting({}, "Passed to its class or command.")


class DsoEntry(MemberEntry):
    """A DSO, and where it connects."""

    name: OperatorName = required("Names its folder of results and its topic on the bus.")
    bus: BusId = required("The id or name of the TSO's bus where it connects.")
    replaces_load: bool = setting(True, "Its flow takes the place of the TSO's load at that bus.")


class ScenarioFile(Section):
    """What all operators share."""

    format: Format = setting(FORMAT, "The version of this file format.")
    name: Label | None = setting(None, "Shown in results. The folder's name by default.")
    order: Order = setting(
        "pq", "The stages. With auto, those that the market schedule's violations call for."
    )
    horizon: HorizonSection = subsection(HorizonSection, "Periods and weather scenarios.")
    offer: OfferSection = subsection(OfferSection, "The offers of all DSOs.")
    faults: FaultPolicy = subsection(FaultPolicy, "Time-outs and restarts.")
    tso: MemberEntry = subsection(MemberEntry, "The TSO.")
    dsos: list[DsoEntry] = setting([], "The DSOs.", max_length=MAX_DSOS)
    profiles: dict[str, Profile] = setting({}, "Named profiles that every operator can use.")
    actual: dict[str, list[float]] | None = setting(
        None,
        "What happened, by profile, from the first period that is run. The run then has the one "
        "scenario actual. What is not given is at its expected forecast, corrected by the last "
        "error that is given.",
    )
