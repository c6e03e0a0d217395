"""What can be known of a live operator apart from its messages."""

import threading
from dataclasses import dataclass
from typing import Any

from ..brokers.address import Address
from ..federates.client.federate import describe
from ..federates.sdk import take_part
from ..launch.processes import Processes
from ..launch.recipes import Setup
from ..launch.roster import RosterOverseer, write_roster
from ..scenarios.federation import Member

_LOG_LINES = 12


@dataclass(frozen=True)
class Ending:
    """`is_bad_input` says that it gave up over its own files or settings."""

    how: str
    is_clean: bool
    is_bad_input: bool = False


class Player:
    """A remote operator, of which nothing is known."""

    is_local = False

    def ending(self) -> Ending | None:
        return None

    def is_computing(self) -> bool:
        return False

    def stop(self) -> None:
        return None


class ProcessPlayer(Player):
    is_local = True

    def __init__(self, setup: Setup, member: Member, broker: Address, processes: Processes) -> None:
        self._name, self._processes = member.name, processes
        self._child = processes.start(setup.operator(member, broker))
        self._ending: Ending | None = None
        write_roster(setup.roster, {member.name: self._child.process.pid}, {})
        self._overseer = RosterOverseer(setup.roster)

    def ending(self) -> Ending | None:
        if self._ending is None and self._child.process.poll() is not None:
            self.stop()
        return self._ending

    def is_computing(self) -> bool:
        return self._overseer.is_computing(self._name)

    def stop(self) -> None:
        if self._ending is not None:
            return
        (report,) = self._processes.end([self._child])
        if "message" in report:
            self._ending = Ending(report["message"], False, report["exit_code"] == 2)
            return
        # The log may be in a scratch folder, so its end is quoted.
        lines = self._child.recipe.log.read_text("utf-8", "replace").splitlines()[-_LOG_LINES:]
        tail = "".join(f"\n    {line[:300]}" for line in lines)
        how = f"its process {self._child.how_it_ended()}" + (tail and f"; its log ends:{tail}")
        self._ending = Ending(how, self._child.process.returncode == 0)


class ThreadPlayer(Player):
    """For tests, where a debugger, a fixture or a coverage tool must reach the operator."""

    is_local = True

    def __init__(self, setup: Setup, member: Member, broker: Address, source: Any) -> None:
        role, seat = setup.role(member), setup.seat(member, broker)
        self._ending: Ending | None = None

        def play() -> None:
            try:
                take_part(role, source, seat)
                self._ending = Ending("it returned", True)
            except BaseException as error:  # also pytest's own, and sys.exit
                said = describe(error) if isinstance(error, Exception) else repr(error)
                self._ending = Ending(said, False)

        threading.Thread(target=play, daemon=True).start()

    def ending(self) -> Ending | None:
        return self._ending
