"""The message bodies that steer a run, and the table of all message types."""

from collections.abc import Mapping
from itertools import chain
from typing import Any, Literal, TypeAlias, TypeVar

from pydantic import Field, ValidationError

from .codec import Message, ProtocolError
from .market import (
    ActiveCost,
    ActiveRange,
    Body,
    Confirmation,
    Delivery,
    Quantity,
    ReactiveCost,
    ReactiveRange,
    Series,
    Setpoint,
)

Role: TypeAlias = Literal["tso", "dso"]
Task: TypeAlias = Literal[
    "offer_p", "offer_q", "dispatch", "assess", "procure_p", "procure_q", "confirm"
]

JOIN = "join"
FINISH = "finish"
# The one scenario of a day that is operated.
ACTUAL = "actual"


class Day(Body):
    """The periods and weather scenarios that all operators share."""

    periods: int = Field(ge=1)
    period_hours: float = Field(gt=0)
    scenarios: tuple[str, ...]
    probabilities: Series


class ActiveOfferBody(Body):
    range: ActiveRange
    cost: ActiveCost


class ReactiveOfferBody(Body):
    range: ReactiveRange
    cost: ReactiveCost


class DayAhead(Body):
    """What a plan settled with one DSO, for the one scenario of the operated day.

    A DSO that `reoffers` keeps only its reservation. Any other is held to its `setpoint`, at the
    prices `p_eur` and `q_eur`. One that is `absent` is not asked, and its `delivery` stands in.
    """

    setpoint: Setpoint
    active: ActiveOfferBody | None = None
    reactive: ReactiveOfferBody | None = None
    p_eur: Series
    q_eur: Series
    reoffers: bool
    absent: bool
    delivery: Delivery | None = None


class Operation(Body):
    """The weather that came, which the coordinator tells period by period, and the plan."""

    actual: dict[str, Series]
    lookahead: int = Field(ge=1)
    day_ahead: dict[str, DayAhead]


class Terms(Body):
    """Who takes part and on what terms. The coordinator records them each time that it starts."""

    name: str
    day: Day
    order: Literal["pq", "qp", "p", "q", "auto"]
    tso: str
    dsos: tuple[str, ...]
    on_silent_dso: Literal["stop", "continue"] = "stop"
    silence_timeout_s: float = Field(default=30.0, gt=0)
    join_timeout_s: float = Field(default=120.0, gt=0)
    operation: Operation | None = None

    @property
    def absent(self) -> tuple[str, ...]:
        """The DSOs that an operated day goes on without."""
        day_ahead = self.operation.day_ahead if self.operation else {}
        return tuple(name for name, each in day_ahead.items() if each.absent)


class Join(Body):
    """An operator asks to take part."""

    role: Role


class Welcome(Body):
    """The answer to a join. `turn` is that of the step now open."""

    day: Day
    heartbeat_s: float = Field(gt=0)
    turn: int


class Now(Body):
    """A step of an operated day: the `period` that begins, from 0, and the `day` of its messages.

    That day is the period and those that are looked ahead to. `actual` has each profile's values
    up to and including the period. Once the last one `is_over`, the day is the whole day.
    """

    period: int = Field(ge=0)
    day: Day
    stages: tuple[Quantity, ...]
    actual: dict[str, Series]
    is_over: bool = False

    @property
    def window(self) -> slice:
        return slice(self.period, self.period + self.day.periods)


class Grant(Body):
    """An operator's turn, with all that it needs: `agreed` for a DSO, the rest for the TSO."""

    task: Task
    turn: int
    agreed: Setpoint | None = None
    stages: tuple[Quantity, ...] = ()
    active: dict[str, ActiveOfferBody] = Field(default_factory=dict)
    reactive: dict[str, ReactiveOfferBody] = Field(default_factory=dict)
    deliveries: dict[str, Delivery] | None = None
    now: Now | None = None


class Setpoints(Body):
    """The TSO's answer: one setpoint per DSO and, to `assess`, the stages that it wants.

    With `confirms`, it asks to be granted `confirm` once the DSOs have dispatched.
    """

    setpoints: dict[str, Setpoint]
    stages: tuple[Quantity, ...] | None = None
    confirms: bool | None = None


class Heartbeat(Body):
    """From an operator, work on this message's step goes on; from the coordinator, the run does."""

    done: int = 0
    total: int = 0
    activity: str = ""


class Failure(Body):
    """An operator cannot go on. `exit_code` is 1, or 2 for bad input, or 3 for limits not met."""

    message: str
    exit_code: int = 1


class Refusal(Body):
    """Why a message had no effect; `type` and `sequence` are its own, if it could be read."""

    rule: str
    reason: str
    type: str | None = None
    sequence: int | None = None


class Closed(Body):
    """The coordinator's record of a step: each answer's sequence numbers, and who is left out."""

    answers: dict[str, tuple[int, ...]]
    left_out: dict[str, str] = Field(default_factory=dict)


class Finish(Body):
    """The run is over."""

    status: Literal["done", "failed"]
    reason: str = ""


class Leave(Body):
    """An operator has heard that the run is over."""


# `range` and `cost` have one body for each value of their field `quantity`.
BODIES: Mapping[str, tuple[type[Body], ...]] = {
    "join": (Join,),
    "welcome": (Welcome,),
    "grant": (Grant,),
    "range": (ActiveRange, ReactiveRange),
    "cost": (ActiveCost, ReactiveCost),
    "setpoint": (Setpoints,),
    "delivery": (Delivery,),
    "confirmation": (Confirmation,),
    "heartbeat": (Heartbeat,),
    "failure": (Failure,),
    "refusal": (Refusal,),
    "finish": (Finish,),
    "leave": (Leave,),
    "terms": (Terms,),
    "closed": (Closed,),
}

AnyBody = TypeVar("AnyBody", bound=Body)


def build_models() -> None:
    """Models are built on first use. A member does it before it joins, so that no step waits."""
    for model in (Setpoint, *chain(*BODIES.values())):
        model.model_rebuild()


def type_of(body: Body) -> str:
    return next(name for name, models in BODIES.items() if isinstance(body, models))


def as_wire(body: Body) -> dict[str, Any]:
    """An optional field that is None stays off the wire, at any depth."""
    return body.model_dump(exclude_none=True)


def parse(model: type[AnyBody], body: Mapping[str, Any]) -> AnyBody:
    """Strictly, so that neither "1.5" nor true passes for a number."""
    try:
        return model.model_validate(body, strict=True)
    except ValidationError as error:
        raise ProtocolError("malformed", first_fault(error)) from error


def first_fault(error: ValidationError) -> str:
    fault = error.errors(include_url=False, include_input=False)[0]
    place = ".".join(str(part)[:64] for part in fault["loc"])
    return f"{error.title} field '{place}': {fault['msg']}"


def body_of(message: Message) -> Body:
    """The typed body of any message."""
    models = BODIES.get(message.type)
    if models is None:
        raise ProtocolError("malformed", f"there is no message type '{message.type}'")
    reactive = message.body.get("quantity") == "q"
    return parse(models[-1] if reactive else models[0], message.body)
