"""What to start for the broker, the coordinator and each operator of a federation."""

import os
import sys
from collections.abc import Callable
from dataclasses import asdict, dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

from ..brokers.address import Address
from ..brokers.journal import JOURNAL_FILE
from ..brokers.keys import Credentials, Keyring, new_pair, public_of
from ..federates.client.config import MemberConfig
from ..federates.coordinator.loop import terms_of
from ..reports.record import operator_folder
from ..schemas.codec import BROKER, COORDINATOR
from ..schemas.control import Role, Terms
from ..schemas.errors import InputError
from .processes.manager import ProcessSpec

if TYPE_CHECKING:
    from ..scenarios.federation import Federation, Member

LOG_FILE = "log.txt"
BUS_LOG_FILE = "bus.log"
FORECAST_FILE = "scenario.forecast.toml"


def cores_for(jobs: int | None) -> int:
    """What `--jobs` asks for, or else all that this process may use."""
    if jobs is not None:
        if jobs < 1:
            raise InputError.at("--jobs", "", f"is {jobs}", "Give 1 or more")
        return jobs
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def solver_for(member: "Member", requested: str | None, notify: Callable[[str], None]) -> str:
    """An outside operator needs no IPOPT here, so none is looked for unless it is asked for."""
    if member.kind != "builtin" and requested is None:
        return "gekko"
    from ..opf.solvers import choose_solver

    choice = choose_solver(requested)
    if choice.notice:
        notify(choice.notice)
    return choice.name


@dataclass(frozen=True)
class BusKeys:
    """The broker's keys, and those of the members that are started here."""

    keyring: Keyring | None = None
    credentials: dict[str, Credentials] = field(default_factory=dict)

    @staticmethod
    def of(federation: "Federation", keys: Path | None) -> "BusKeys":
        """Remote members' keys come from `keys`; the others get new ones that are never stored."""
        if keys is None:
            return BusKeys()
        stored = Keyring.load(keys)
        remote = {member.name for member in federation.members if member.kind == "remote"}
        for name in sorted(remote - set(stored.names_by_key.values())):
            raise InputError.at(
                keys, "", f"has no {name}.key", f"Put the public key of the remote {name} there"
            )
        local = [COORDINATOR, *(m.name for m in federation.members if m.name not in remote)]
        broker_key = public_of(stored.secret_key)
        credentials = {name: Credentials(broker_key, *new_pair()) for name in local}
        names = {key: name for key, name in stored.names_by_key.items() if name in remote}
        names |= {pair.public_key: name for name, pair in credentials.items()}
        return BusKeys(Keyring(stored.secret_key, names), credentials)


@dataclass(frozen=True)
class RunSetup:
    """All that is decided before the first process starts. Paths are absolute."""

    federation: "Federation"
    folder: Path
    scratch: Path
    solver: str = "gekko"
    jobs: int = 1
    listen: Address = field(default_factory=Address)
    bus_keys: BusKeys = field(default_factory=BusKeys)

    @cached_property
    def terms(self) -> Terms:
        return terms_of(self.federation)

    @property
    def operators_scenario(self) -> Path:
        """In an operated day, operators start from a file that has none of the actual weather."""
        path = self.federation.path
        return path.with_name(FORECAST_FILE) if self.terms.operation else path

    @property
    def journal(self) -> Path:
        return self.folder / JOURNAL_FILE

    @property
    def process_table(self) -> Path:
        return self.scratch / "processes.json"

    @property
    def slots(self) -> Path:
        return self.scratch / "slots"

    def broker(self, listen: Address) -> ProcessSpec:
        keyring = self.bus_keys.keyring
        job = {"kind": "broker", "journal": str(self.journal), "listen": str(listen)}
        return ProcessSpec(
            BROKER, job | {"keyring": keyring and asdict(keyring)}, self.folder / BUS_LOG_FILE
        )

    def coordinator(self, broker: Address) -> ProcessSpec:
        job = {
            "kind": "coordinator",
            "journal": str(self.journal),
            "process_table": str(self.process_table),
        }
        config = MemberConfig(COORDINATOR, broker, self.bus_keys.credentials.get(COORDINATOR))
        terms = self.terms.model_dump()
        log = self.folder / BUS_LOG_FILE
        return ProcessSpec(COORDINATOR, job | {"terms": terms}, log, config.as_environment())

    def role(self, member: "Member") -> Role:
        return "tso" if member.name == self.federation.tso.name else "dso"

    def config(self, member: "Member", broker: Address) -> MemberConfig:
        return MemberConfig(
            name=member.name,
            broker=broker,
            credentials=self.bus_keys.credentials.get(member.name),
            folder=operator_folder(self.folder, member.name),
            base=member.folder or self.federation.path.parent,
            file=member.file,
            options=member.options,
            solver=self.solver,
            jobs=self.jobs,
            slots=self.slots,
            scenario=self.operators_scenario,
        )

    def operator(
        self, member: "Member", broker: Address, is_standalone: bool = False
    ) -> ProcessSpec:
        """A standalone one has no launcher that watches the run, and must notice its end."""
        config = self.config(member, broker)
        if member.command is not None:
            words = [sys.executable if word == "{python}" else word for word in member.command]
            job = {"kind": "command", "command": words}
        else:
            job = {
                "kind": "operator",
                "role": self.role(member),
                "scenario": str(self.operators_scenario),
                "python_class": member.python_class,
                "is_standalone": is_standalone,
            }
        directory = None if member.kind == "builtin" else config.base
        log = operator_folder(self.folder, member.name) / LOG_FILE
        return ProcessSpec(member.name, job, log, config.as_environment(), directory)
