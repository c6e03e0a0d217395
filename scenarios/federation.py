"""Who takes part in a run and on what terms: all that `scenario.toml` tells every process."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal, TypeAlias

from .case import Horizon, Order

MemberKind: TypeAlias = Literal["builtin", "class", "command", "remote"]

SIMULATOR_ADAPTERS = ("gridpact:PandapowerDso", "gridpact:OpenDssDso")


@dataclass(frozen=True)
class Member:
    """One operator, and how it is started.

    `file` is absolute. `bus` is the TSO's own id or name for the bus where a DSO connects.
    `python_class` is "module:Class", or "/absolute/file.py:Class". `folder` is where the member's
    relative paths start: the working directory for `command`, and the base of paths in `options`.
    """

    name: str
    kind: MemberKind = "builtin"
    file: Path | None = None
    bus: int | str | None = None
    python_class: str | None = None
    command: tuple[str, ...] | None = None
    options: dict[str, Any] = field(default_factory=dict)
    folder: Path | None = None
    replaces_load: bool = True

    @property
    def is_simulator_adapter(self) -> bool:
        return self.python_class in SIMULATOR_ADAPTERS


@dataclass(frozen=True)
class Federation:
    """`path` is the absolute path of `scenario.toml`."""

    name: str
    path: Path
    horizon: Horizon
    order: Order
    tso: Member
    dsos: tuple[Member, ...]
    on_silent_dso: Literal["stop", "continue"] = "stop"
    silence_timeout_s: float = 30.0
    join_timeout_s: float = 120.0
    max_restarts: int = 2

    @property
    def members(self) -> tuple[Member, ...]:
        return (self.tso, *self.dsos)
