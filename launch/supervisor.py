"""Starting a federation, and keeping it going until its coordinator has finished."""

import time
from collections import Counter

from ..brokers.address import Address
from ..schemas.codec import BROKER, COORDINATOR
from ..schemas.errors import OperatorError
from ..schemas.files import write_error
from ..schemas.text import counted
from .processes.manager import Child, Processes, ProcessSpec, reported_error
from .processes.table import write_process_table
from .progress.follower import Display, JournalFollower
from .run_setup import RunSetup

_POLL_S = 0.05
_SHUTDOWN_S = 5.0
# The coordinator writes to the journal every second, unless it or the broker is stuck.
_SHORTEST_STALL_S = 30.0
_LOG_TAIL_BYTES = 2000


class Supervisor:
    def __init__(self, setup: RunSetup, processes: Processes, display: Display) -> None:
        self._setup = setup
        self._federation = setup.federation
        self._processes = processes
        self._display = display
        self._children: dict[str, Child] = {}
        self._deaths: Counter[str] = Counter()
        self._given_up: dict[str, str] = {}
        self._step = "join"

    def run(self) -> None:
        """Return when every step is in the journal, or raise why not. No process is left."""
        setup = self._setup
        members = [each for each in self._federation.members if each.name not in setup.terms.absent]
        try:
            try:
                setup.slots.mkdir(exist_ok=True)
            except OSError as error:
                raise write_error(setup.slots, error) from error
            listening = self._start_broker(setup.listen)
            follower = JournalFollower(
                setup.journal, [member.name for member in members], self._display
            )
            self._start(setup.coordinator(listening.from_this_machine))
            for member in members:
                if member.name in follower.left_out:
                    continue
                if member.kind == "remote":
                    self._display.notice(f"Waiting for {member.name} to join at {listening}")
                else:
                    self._start(setup.operator(member, listening.from_this_machine))
            self._write_process_table()
            self._follow(follower, listening)
            self._let_operators_leave()
        finally:
            self._processes.end_all()

    def _follow(self, follower: JournalFollower, listening: Address) -> None:
        stall_s = max(_SHORTEST_STALL_S, self._federation.join_timeout_s)
        tso = self._federation.tso.name
        while True:
            # Exits first: whatever a process did before it ended is then in the journal.
            ended = [name for name, c in self._children.items() if c.process.poll() is not None]
            follower.update()
            self._step = follower.step
            if follower.finish == "done":
                return
            for name in follower.left_out & self._children.keys():
                self._processes.end([self._children.pop(name)])
            for name in filter(self._children.__contains__, ended):
                if self._step == "confirm" and name not in (BROKER, COORDINATOR, tso):
                    # Nothing more is asked of a DSO, however it ended.
                    self._processes.end([self._children.pop(name)])
                # A program may well exit as soon as it has delivered.
                elif self._children[name].process.returncode or not follower.has_delivered(name):
                    self._handle_exit(name, listening, is_failing=follower.finish is not None)
            if time.monotonic() > follower.grew_at + stall_s:
                problem = f"it or the broker has been stuck for {stall_s:g} s"
                raise OperatorError(COORDINATOR, self._step, problem)
            time.sleep(_POLL_S)

    def _handle_exit(self, name: str, listening: Address, is_failing: bool) -> None:
        child = self._children.pop(name)
        (report,) = self._processes.end([child])
        if is_failing and name not in (COORDINATOR, BROKER):
            return  # the coordinator is about to say why
        if error := reported_error(report, name, self._step):
            raise error
        if not self._may_restart(child):
            self._given_up[name] = self._exit_reason(child)
        elif name == BROKER:
            self._start_broker(listening)
        else:
            self._start(child.spec)
        self._write_process_table()

    def _may_restart(self, child: Child) -> bool:
        """False for a DSO that the run can do without; raises for anyone else."""
        name, federation = child.spec.name, self._federation
        self._deaths[name] += 1
        if self._deaths[name] <= federation.max_restarts:
            self._display.notice(
                f"{name} {child.how_it_ended()} in step {self._step}; "
                f"restart {self._deaths[name]} of {federation.max_restarts}."
            )
            return True
        if federation.on_silent_dso == "continue" and any(d.name == name for d in federation.dsos):
            return False
        problem = f"its process {self._exit_reason(child)}. See {child.spec.log}"
        raise OperatorError(name, self._step, problem + _last_line(child.spec))

    def _exit_reason(self, child: Child) -> str:
        restarts = self._deaths[child.spec.name] - 1
        after = f" after {counted(restarts, 'restart')}" if restarts else ""
        return child.how_it_ended() + after

    def _start(self, spec: ProcessSpec) -> Child:
        self._children[spec.name] = child = self._processes.start(spec)
        return child

    def _start_broker(self, listen: Address) -> Address:
        while True:
            child = self._start(self._setup.broker(listen))
            report = child.next_report()
            if "address" in report:
                return Address.parse(report["address"])
            self._processes.end([self._children.pop(BROKER)])
            if error := reported_error(report, BROKER, self._step):
                raise error
            self._may_restart(child)

    def _write_process_table(self) -> None:
        pids = {name: child.process.pid for name, child in self._children.items()}
        write_process_table(self._setup.process_table, pids, self._given_up)

    def _let_operators_leave(self) -> None:
        """Their work is in; this only gives them the time to close their files."""
        has_remote = any(member.kind == "remote" for member in self._federation.members)
        spared = (BROKER,) if has_remote else (BROKER, COORDINATOR)
        staying = [child for name, child in self._children.items() if name not in spared]
        until = time.monotonic() + _SHUTDOWN_S
        while time.monotonic() < until and any(c.process.poll() is None for c in staying):
            time.sleep(0.01)


def _last_line(spec: ProcessSpec) -> str:
    try:
        with spec.log.open("rb") as log:
            log.seek(max(0, spec.log.stat().st_size - _LOG_TAIL_BYTES))
            lines = log.read().decode(errors="replace").strip().splitlines()
    except OSError:
        return ""
    return f", which ends: {lines[-1][:300]}" if lines else ""
