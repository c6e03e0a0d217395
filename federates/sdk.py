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
from .client.config import MemberConfig
from .client.federate import PATIENCE_S, Answerer, Federate, Progress
from .client.tasks import answer_as_dso, answer_as_tso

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
    take_part("dso", dso, _config(name, broker, keys, folder), patience_s)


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
    take_part("tso", tso, _config(name, broker, keys, folder), patience_s)


def take_part(
    role: Role, source: DsoSource | TsoSource, config: MemberConfig, patience_s: float = PATIENCE_S
) -> None:
    with Client(config.broker, config.name, config.credentials) as client:
        Federate(client, role, partial(prepare, role, source, config), patience_s).serve()


def prepare(
    role: Role, source: Any, config: MemberConfig, day: Day, progress: Progress
) -> Answerer:
    """Make the operator, and return the function that answers its grants."""
    operator = source
    if isinstance(source, type) or (callable(source) and _missing_methods(role, source)):
        folder = config.folder or Path.cwd()
        folder.mkdir(parents=True, exist_ok=True)
        workspace = Workspace(folder, config.solver, config.jobs, config.slots, progress)
        base = config.base or Path.cwd()
        context = Context(
            config.name, day, workspace, config.options, base, config.file, config.scenario
        )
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


def _config(
    name: str | None, broker: str | None, keys: str | Path | None, folder: str | Path | None
) -> MemberConfig:
    config = MemberConfig.from_environment(name, broker)
    if keys is not None:
        config = replace(config, credentials=Credentials.load(Path(keys), config.name))
    return config if folder is None else replace(config, folder=Path(folder))
