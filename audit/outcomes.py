"""What an operator reports of its own work, stored as `result.json` in its folder."""

from pathlib import Path
from typing import Literal, Self

from pydantic import BaseModel, ConfigDict, ValidationError

from ..grids.outages import outage_label
from ..schemas.errors import InputError
from ..schemas.files import write_text
from ..schemas.market import Quantity

FORMAT_VERSION = 1
RESULT_FILE = "result.json"
STATES_FILE = "states.npz"
MARKET_STATES_FILE = "market_states.npz"
UNCOORDINATED_FILE = "uncoordinated.npz"


def stage_file(quantity: str) -> str:
    """The states that the TSO's stage for this power left."""
    return f"stage_{quantity}.npz"


def state_text(scenario: str, period: int, outage: str | None) -> str:
    after = "no outage" if outage is None else f"outage of {outage_label(outage)}"
    return f"scenario {scenario}, period {period}, {after}"


class Record(BaseModel):
    model_config = ConfigDict(frozen=True, extra="ignore")


class Violation(Record):
    """A limit that is violated, in the user's names; `period` counts from 1.

    `kind` is "voltage", "flow", "generator", "ramp" and so on. `excess_pu` ranks violations.
    """

    kind: str
    element: str
    scenario: str
    period: int
    outage: str | None
    value: float
    limit: float
    unit: str
    excess_pu: float

    @property
    def state(self) -> str:
        return state_text(self.scenario, self.period, self.outage)

    def __str__(self) -> str:
        return (
            f"{self.kind} at {self.element} is {self.value:.5g} {self.unit}, "
            f"{abs(self.value - self.limit):.3g} past its limit of {self.limit:.5g} ({self.state})"
        )


class Violations(Record):
    """How many there are of each kind, and the worst ones."""

    counts: dict[str, int] = {}
    worst: tuple[Violation, ...] = ()

    @staticmethod
    def of(found: list[Violation], keep_per_kind: int = 20) -> "Violations":
        counts: dict[str, int] = {}
        worst = []
        for violation in sorted(found, key=lambda each: -each.excess_pu):
            counts[violation.kind] = counts.get(violation.kind, 0) + 1
            if counts[violation.kind] <= keep_per_kind:
                worst.append(violation)
        return Violations(counts=counts, worst=tuple(worst))

    @property
    def total(self) -> int:
        return sum(self.counts.values())


class Shed(Record):
    """In how many states load is shed, the most in one of them, and which that is."""

    states: int = 0
    worst_mw: float = 0.0
    scenario: str | None = None
    period: int | None = None
    outage: str | None = None


class Shedding(Record):
    """`after_outage` counts only what goes beyond the normal state's."""

    before_outage: Shed
    after_outage: Shed


class Effort(Record):
    """The work that went into one problem, summed over its scenarios."""

    solves: int = 0
    iterations: int = 0
    seconds: float = 0.0

    def __add__(self, other: "Effort") -> "Effort":
        return Effort(
            solves=self.solves + other.solves,
            iterations=self.iterations + other.iterations,
            seconds=self.seconds + other.seconds,
        )


class Plan(Record):
    """One stage's expected cost, by what it pays for, and the limits that it could not meet.

    The parts are "redispatch", "curtailment", "shedding", "storage", "flexible_load",
    "tap_changers", "generator_reactive", "plant_reactive", "post_outage" and "dso_flexibility".
    `uncorrectable` has each outage state that no action can secure, by what remains at best.
    """

    cost_eur: dict[str, float]
    violations: Violations
    states_in_nlp: int
    effort: Effort
    uncorrectable: tuple[Violation, ...] = ()

    @property
    def total_eur(self) -> float:
        return sum(self.cost_eur.values())


class Stage(Record):
    """`lower_bound_eur` is the cost when each scenario may choose its own interface flows.

    `payments_eur` has each DSO's payment per period. `without_flexibility` is the same stage with
    every DSO at its baseline; `procure_p` and `procure_q` fill it in, and a run does not.
    In `retreated_periods` the scenarios' mean flow was not secure, so another was agreed.
    """

    quantity: Quantity
    plan: Plan
    lower_bound_eur: float
    payments_eur: dict[str, tuple[float, ...]]
    without_flexibility: Plan | None = None
    retreated_periods: tuple[int, ...] = ()


class Versioned(Record):
    """A JSON file that is refused if its `format_version` is above its class's default."""

    format_version: int = 1

    @classmethod
    def _read(cls, path: Path, what: str, remedy: str) -> Self:
        try:
            found = cls.model_validate_json(path.read_bytes())
        except (OSError, ValidationError) as error:
            raise InputError.at(path, "", f"cannot be read as {what} ({error})", remedy) from error
        if found.format_version > cls.model_fields["format_version"].default:
            raise InputError.at(path, "", f"has format {found.format_version}", "Upgrade gridpact")
        return found


class OperatorResult(Versioned):
    format_version: int = FORMAT_VERSION

    def save(self, folder: Path) -> None:
        write_text(folder / RESULT_FILE, self.model_dump_json(indent=1))

    @classmethod
    def load(cls, folder: Path) -> Self:
        return cls._read(folder / RESULT_FILE, "a result", "Run the scenario again")


class TsoResult(OperatorResult):
    """`market` is the N-1 assessment of the market schedule; `stages` are in the order run.

    `confirmed` is the whole day of step 6, at the delivered flows. `uncoordinated` is the same at
    the flows that the DSOs would choose for themselves. Neither holds payments.
    """

    role: Literal["tso"] = "tso"
    market_cost_eur: float
    market: Violations
    stages: tuple[Stage, ...] = ()
    confirmed: Plan | None = None
    uncoordinated: Plan | None = None

    @property
    def violations(self) -> Violations:
        """Those that the last stage leaves, or the market's if no stage was run."""
        return self.stages[-1].plan.violations if self.stages else self.market

    @property
    def uncorrectable(self) -> tuple[Violation, ...]:
        """In its final states."""
        final = self.confirmed or (self.stages[-1].plan if self.stages else None)
        return final.uncorrectable if final else ()


class DsoResult(OperatorResult):
    """`effort` is by problem: "baseline", "min_p", "max_p", "min_q", "redispatch" and so on.

    `held_mw` has, for "min_q" and "max_q", the expected active flow of all feeders per period.
    """

    role: Literal["dso"] = "dso"
    effort: dict[str, Effort] = {}
    curtailed_mwh: float | None = None
    held_mw: dict[str, tuple[float, ...]] = {}
    offered: tuple[Quantity, ...] = ()
