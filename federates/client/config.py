"""What a member needs to join a run, and the environment variables that hand it to a process."""

import json
import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ...brokers.address import Address
from ...brokers.keys import Credentials
from ...schemas.errors import InputError

PREFIX = "GRIDPACT_"


@dataclass(frozen=True)
class MemberConfig:
    """`folder` is for the operator's results; relative paths in `options` start at `base`."""

    name: str
    broker: Address
    credentials: Credentials | None = None
    folder: Path | None = None
    base: Path | None = None
    file: Path | None = None
    options: Mapping[str, Any] = field(default_factory=dict)
    solver: str = "gekko"
    jobs: int = 1
    slots: Path | None = None
    scenario: Path | None = None

    def as_environment(self) -> dict[str, str]:
        keys = self.credentials
        values = {
            "NAME": self.name,
            "BROKER": self.broker,
            "SUBSCRIBE": self.broker.subscriptions,
            "BROKER_KEY": keys and keys.broker_key,
            "PUBLIC_KEY": keys and keys.public_key,
            "SECRET_KEY": keys and keys.secret_key,
            "FOLDER": self.folder,
            "BASE": self.base,
            "FILE": self.file,
            "OPTIONS": json.dumps(dict(self.options), default=str),
            "SOLVER": self.solver,
            "JOBS": self.jobs,
            "SLOTS": self.slots,
            "SCENARIO": self.scenario,
        }
        return {PREFIX + key: str(value) for key, value in values.items() if value is not None}

    @staticmethod
    def from_environment(name: str | None = None, broker: str | None = None) -> "MemberConfig":
        """What is given here wins over the environment."""

        def get(key: str) -> str | None:
            return os.environ.get(PREFIX + key) or None

        def path(key: str) -> Path | None:
            return Path(text) if (text := get(key)) else None

        name, broker = name or get("NAME"), broker or get("BROKER")
        if name is None or broker is None:
            raise InputError.at(
                "",
                "",
                "The operator's name and the broker's address are not both known",
                "Pass name= and broker=, or let a scenario start this program as its `command`",
            )
        keys = [key for which in ("BROKER", "PUBLIC", "SECRET") if (key := get(which + "_KEY"))]
        return MemberConfig(
            name=name,
            broker=Address.parse(broker),
            credentials=Credentials(*keys) if len(keys) == 3 else None,
            folder=path("FOLDER"),
            base=path("BASE"),
            file=path("FILE"),
            options=json.loads(get("OPTIONS") or "{}"),
            solver=get("SOLVER") or "gekko",
            jobs=int(get("JOBS") or 1),
            slots=path("SLOTS"),
            scenario=path("SCENARIO"),
        )
