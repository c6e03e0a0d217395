"""What can be known of a live operator apart from its messages."""

import threading
from dataclasses import dataclass
from typing import Any

from ...brokers.address import Address
from ...federates.client.federate import describe
from ...federates.sdk import take_part
from ...launch.processes.manager import Processes
from ...launch.processes.table import ProcessTable, write_process_table
from ...launch.run_setup import RunSetup
from ...scenarios.federation import Member

_LOG_LINES = 12


@dataclass(frozen=True)
class Exit:
    """`is_bad_input` says that it gave up over its own files or settings."""

    how: str
    is_clean: bool
    is_bad_input: bool = False


class OperatorHandle:
    """A remote operator, of which nothing is known."""

    is_local = False

    def exit_status(self) -> Exit | None:
        return None

    def is_computing(self) -> bool:
        return False

    def stop(self) -> None:
        return None


class ProcessHandle(OperatorHandle):
    is_local = True

    def __init__(
        self, setup: RunSetup, member: Member, broker: Address, processes: Processes
    ) -> None:
        self._name, self._processes = member.name, processes
        self._child = processes.start(setup.operator(member, broker))
        self._exit: Exit | None = None
        write_process_table(setup.process_table, {member.name: self._child.process.pid}, {})
        self._monitor = ProcessTable(setup.process_table)

    def exit_status(self) -> Exit | None:
        if self._exit is None and self._child.process.poll() is not None:
            self.stop()
        return self._exit

    def is_computing(self) -> bool:
        return self._monitor.is_computing(self._name)

    def stop(self) -> None:
        if self._exit is not None:
            return
        (report,) = self._processes.end([self._child])
        if "message" in report:
            self._exit = Exit(report["message"], False, report["exit_code"] == 2)
            return
        # The log may be in a scratch folder, so its end is quoted.
        lines = self._child.spec.log.read_text("utf-8", "replace").splitlines()[-_LOG_LINES:]
        tail = "".join(f"\n    {line[:300]}" for line in lines)
        how = f"its process {self._child.how_it_ended()}" + (tail and f"; its log ends:{tail}")
        self._exit = Exit(how, self._child.process.returncode == 0)


class ThreadHandle(OperatorHandle):
    """For tests, where a debugger, a fixture or a coverage tool must reach the operator."""

    is_local = True

    def __init__(self, setup: RunSetup, member: Member, broker: Address, source: Any) -> None:
        role, config = setup.role(member), setup.config(member, broker)
        self._exit: Exit | None = None

        def serve() -> None:
            try:
                take_part(role, source, config)
                self._exit = Exit("it returned", True)
            except BaseException as error:  # also pytest's own, and sys.exit
                said = describe(error) if isinstance(error, Exception) else repr(error)
                self._exit = Exit(said, False)

        threading.Thread(target=serve, daemon=True).start()

    def exit_status(self) -> Exit | None:
        return self._exit
