"""One call that joins a DSO, or a TSO, to a run."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias

from ..brokers.client import Client
from ..brokers.keys import Credentials
from ..operators.roles import Context, Dso, Tso, Workspace
from ..schemas.control import Day, Role
from ..schemas.errors import InputError
from .client.answers import answer_as_dso, answer_as_tso
from .client.environment import Seat
from .client.federate import PATIENCE_S, Answerer, Federate, Progress

_METHODS: Mapping[Role, tuple[str, ...]] = {
    "dso": ("offer_p", "offer_q", "dispatch"),
    "tso": ("assess", "procure"),
}


# An operator, or a class or function that makes one from a `Context` or from nothing.
DsoSource: TypeAlias = Dso | Callable[[Context], Dso] | Callable[[], Dso]
TsoSource: TypeAlias = Tso | Callable[[Context], Tso] | Callable[[], Tso]


def join_as_dso(
    dso: DsoSource,
    *,
    name: str | None = None,
    broker: str | None = None,
    keys: str | Path | None = None,
    folder: str | Path | None = None,
    patience_s: float = PATIENCE_S,
) -> None:
    """Take part in a run until it is done, or raise a GridpactError that says why it is not.

    A program that a scenario starts as its `command` passes `dso` alone. A remote one adds its
    `name`, the `broker`'s address and, off loopback, the folder of its `keys`.
    """
    take_part("dso", dso, _seat(name, broker, keys, folder), patience_s)


def join_as_tso(
    tso: TsoSource,
    *,
    name: str | None = None,
    broker: str | None = None,
    keys: str | Path | None = None,
    folder: str | Path | None = None,
    patience_s: float = PATIENCE_S,
) -> None:
    """As `join_as_dso`, for the TSO."""
    take_part("tso", tso, _seat(name, broker, keys, folder), patience_s)


def take_part(
    role: Role, source: DsoSource | TsoSource, seat: Seat, patience_s: float = PATIENCE_S
) -> None:
    with Client(seat.broker, seat.name, seat.credentials) as client:
        Federate(client, role, partial(prepare, role, source, seat), patience_s).serve()


def prepare(role: Role, source: Any, seat: Seat, day: Day, progress: Progress) -> Answerer:
    """Make the operator, and return the function that answers its grants."""
    operator = source
    if isinstance(source, type) or (callable(source) and _missing_methods(role, source)):
        folder = seat.folder or Path.cwd()
        folder.mkdir(parents=True, exist_ok=True)
        workspace = Workspace(folder, seat.solver, seat.jobs, seat.slots, progress)
        base = seat.base or Path.cwd()
        context = Context(seat.name, day, workspace, seat.options, base, seat.file, seat.scenario)
        operator = source(context) if inspect.signature(source).parameters else source()
    if missing := _missing_methods(role, operator):
        raise InputError.at(
            type(operator).__name__,
            "",
            f"has no method {' or '.join(missing)}",
            f"Give a {role.upper()} the methods {', '.join(_METHODS[role])}",
        )
    return partial(answer_as_dso if role == "dso" else answer_as_tso, operator, day)


def _missing_methods(role: Role, operator: object) -> list[str]:
    return [method for method in _METHODS[role] if not callable(getattr(operator, method, None))]


def _seat(
    name: str | None, broker: str | None, keys: str | Path | None, folder: str | Path | None
) -> Seat:
    seat = Seat.from_environment(name, broker)
    if keys is not None:
        seat = replace(seat, credentials=Credentials.load(Path(keys), seat.name))
    return seat if folder is None else replace(seat, folder=Path(folder))
