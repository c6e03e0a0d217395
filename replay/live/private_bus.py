"""A bus of its own for one operator, on which this process speaks as the coordinator."""

import contextlib
import itertools
import threading
import time
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from ...brokers.address import Address
from ...brokers.broker import Broker
from ...brokers.client import Client
from ...brokers.journal import JournalReader
from ...federates.coordinator.loop import terms_of
from ...launch.processes.manager import Processes
from ...launch.progress.follower import Display
from ...launch.run_setup import BusKeys, RunSetup, cores_for, solver_for
from ...scenarios.federation import Federation, Member
from ...schemas.codec import BROKER, COORDINATOR, Message
from ...schemas.control import JOIN
from ...schemas.errors import GridpactError
from .handles import OperatorHandle, ProcessHandle, ThreadHandle
from .options import LiveOptions

_BROKER_WAIT_S = 60.0


class PrivateBus:
    """What the operator sends is read from the journal, which has the broker's refusals too."""

    def __init__(self, setup: RunSetup, client: Client, broker: threading.Thread) -> None:
        self.terms = terms_of(setup.federation)
        self.operator = OperatorHandle()
        self._client, self._broker = client, broker
        self._reader = JournalReader(setup.journal)
        self._sequence = itertools.count(1)
        self.run = self._reader.run

    def message(self, to: str, step: str, kind: str, body: Mapping[str, Any]) -> Message:
        return Message(self.run, COORDINATOR, to, step, next(self._sequence), kind, body)

    def send(self, *messages: Message) -> None:
        for message in messages:
            self._client.send(message)

    def receive(self, timeout_s: float) -> list[Message]:
        if not self._broker.is_alive():
            raise GridpactError(f"The broker has stopped. Check that {self._reader.path} can grow.")
        # The socket only says when to look.
        if self._client.receive(timeout_s) is not None:
            while self._client.receive(0) is not None:
                pass
        messages = (entry.message for entry in self._reader.new_entries())
        return [m for m in messages if m.sender != COORDINATOR and m.to != BROKER]

    def open(self) -> None:
        """Repeat the terms until they come back, which proves both sockets."""
        terms = self.message(COORDINATOR, JOIN, "terms", self.terms.model_dump())
        until = time.monotonic() + _BROKER_WAIT_S
        while time.monotonic() < until:
            self._client.subscribe()
            self.send(terms)
            if self._client.receive(0.05) is not None:
                return
        raise GridpactError(f"The broker at {self._client.address} does not answer.")


@contextlib.contextmanager
def open_private_bus(
    federation: Federation, name: str, live: LiveOptions, processes: Processes, display: Display
) -> Iterator[PrivateBus]:
    """The journal and the operator's results go to `live.out`, an empty folder, if it is given."""
    member = live.applied_to(next(member for member in federation.members if member.name == name))
    federation = _with_member(federation, member)
    setup = RunSetup(
        federation,
        Path(live.out).resolve() if live.out else processes.scratch / f"bus-{name}",
        processes.scratch,
        solver_for(member, live.solver, display.notice),
        cores_for(live.jobs),
        Address.parse(live.listen) if live.listen else Address(),
        # Only this member needs a key.
        BusKeys.of(
            replace(federation, tso=member, dsos=()), Path(live.keys) if live.keys else None
        ),
    )
    setup.folder.mkdir(exist_ok=True)
    setup.slots.mkdir(exist_ok=True)
    with contextlib.ExitStack() as stack:
        broker, stop = (
            Broker(setup.journal, setup.listen, setup.bus_keys.keyring),
            threading.Event(),
        )
        thread = threading.Thread(target=broker.serve, args=(stop,), daemon=True)
        thread.start()
        stack.callback(thread.join)
        stack.callback(stop.set)
        address = broker.address.from_this_machine
        credentials = setup.bus_keys.credentials.get(COORDINATOR)
        bus = PrivateBus(
            setup, stack.enter_context(Client(address, COORDINATOR, credentials)), thread
        )
        bus.open()
        if member.kind == "remote":
            display.notice(f"Waiting for {name} to join at {broker.address}")
        elif live.is_in_process:
            bus.operator = ThreadHandle(setup, member, address, live.operator)
        else:
            bus.operator = ProcessHandle(setup, member, address, processes)
        stack.callback(bus.operator.stop)
        yield bus


def _with_member(federation: Federation, member: Member) -> Federation:
    tso, *dsos = (member if other.name == member.name else other for other in federation.members)
    return replace(federation, tso=tso, dsos=tuple(dsos))
