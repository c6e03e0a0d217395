"""The order of the steps, and what answers each."""

from collections.abc import Mapping
from dataclasses import dataclass

from ..schemas.control import Role, Task
from ..schemas.market import Quantity

ANSWER_TYPES: Mapping[Task, tuple[str, ...]] = {
    "offer_p": ("range", "cost"),
    "offer_q": ("range", "cost"),
    "dispatch": ("delivery",),
    "assess": ("setpoint",),
    "procure_p": ("setpoint",),
    "procure_q": ("setpoint",),
    "confirm": ("confirmation",),
}
ANSWERS = frozenset(kind for kinds in ANSWER_TYPES.values() for kind in kinds)
TSO_ANSWERS = frozenset({"setpoint", "confirmation"})
_STAGE_TASKS: Mapping[Quantity, tuple[Task, Task]] = {
    "p": ("offer_p", "procure_p"),
    "q": ("offer_q", "procure_q"),
}


@dataclass(frozen=True)
class Step:
    """One task, granted once. `turn` counts steps from 1; a task done again is "offer_q#2"."""

    name: str
    task: Task
    turn: int


def without_period(step: str) -> str:
    return step.partition("@")[0]


def period_of(step: str) -> int | None:
    """In an operated day, "offer_p@3" is a step of the third period, which is period 2."""
    _, _, number = step.partition("@")
    return int(number) - 1 if number.isdecimal() else None


def role_of(task: Task) -> Role:
    return "tso" if ANSWER_TYPES[task][0] in TSO_ANSWERS else "dso"


def quantity_of(task: Task) -> Quantity:
    return "q" if task.endswith("_q") else "p"


def tasks_of(order: str, stages: tuple[Quantity, ...], confirms: bool = False) -> tuple[Task, ...]:
    """With the order "auto", `stages` is what the TSO's assessment asked for."""
    tasks: list[Task] = ["offer_p", "assess"] if order == "auto" else []
    for quantity in stages:
        tasks += _STAGE_TASKS[quantity]
    tasks += ("dispatch", "confirm") if confirms else ("dispatch",)
    return tuple(dict.fromkeys(tasks))
