"""The coordinator on the bus: the state machine, a clock and two sockets."""

import time
from pathlib import Path
from typing import TYPE_CHECKING

from ...brokers.client import Client
from ...brokers.journal import JournalReader
from ...schemas.codec import COORDINATOR, Message, ProtocolError
from ...schemas.control import ACTUAL, Day, Operation, Terms, build_models, parse
from ...schemas.errors import GridpactError, InputError, OperatorError
from .ledger import Ledger
from .state_machine import Coordinator, ProcessMonitor

if TYPE_CHECKING:
    from ...scenarios.federation import Federation

OPERATION_FILE = "plan/operation.json"
_RESUBSCRIBE_AFTER_S = 2.0


def terms_of(federation: "Federation") -> Terms:
    horizon, operation = federation.horizon, federation.path.parent / OPERATION_FILE
    return Terms(
        name=federation.name,
        day=Day(
            periods=horizon.periods,
            period_hours=horizon.period_hours,
            scenarios=horizon.scenarios,
            probabilities=horizon.probabilities,
        ),
        order=federation.order,
        tso=federation.tso.name,
        dsos=tuple(dso.name for dso in federation.dsos),
        on_silent_dso=federation.on_silent_dso,
        silence_timeout_s=federation.silence_timeout_s,
        join_timeout_s=federation.join_timeout_s,
        operation=_read_operation(operation) if federation.horizon.scenarios == (ACTUAL,) else None,
    )


def _read_operation(path: Path) -> Operation | None:
    try:
        return Operation.model_validate_json(path.read_bytes())
    except FileNotFoundError:
        return None
    except (OSError, ValueError) as error:
        problem = f"cannot be read as a plan's terms ({error})"
        raise InputError.at(path, "", problem, "Operate the day anew, in another --out") from error


def coordinate(
    client: Client, terms: Terms, journal: Path, monitor: ProcessMonitor | None = None
) -> Ledger:
    """Lead a run to its end from wherever the broker's journal has it, or raise why it failed."""
    build_models()
    reader = _wait_for(journal, terms.join_timeout_s)
    history = [entry.message for entry in reader.new_entries() if entry.message.to == COORDINATOR]
    _require_same(terms, history, journal)
    coordinator = Coordinator(terms, reader.run, history, monitor, time.time_ns() // 1000)
    del history
    heard_at = subscribed_at = echoed_at = time.monotonic()
    while not coordinator.done:
        now = time.monotonic()
        if now >= coordinator.due_at:
            if now > max(heard_at, subscribed_at) + _RESUBSCRIBE_AFTER_S:
                client.subscribe()
                subscribed_at = now
            _send(client, coordinator, coordinator.tick(now))
        message = client.receive(coordinator.due_at - now)
        if message is not None:
            now = time.monotonic()
            heard_at = now if message.to == COORDINATOR else heard_at
            _send(client, coordinator, coordinator.receive(message, now))
            echoed_at = now
        elif client.key_was_refused():
            raise GridpactError(f"The broker at {client.address} refused the coordinator's key.")
        elif monitor is None and now > echoed_at + terms.join_timeout_s:
            raise GridpactError(
                f"The coordinator heard no broker at {client.address} for "
                f"{terms.join_timeout_s:g} s. Check the address and the keys."
            )
    if coordinator.error is not None:
        raise coordinator.error
    return coordinator.ledger


def _send(client: Client, coordinator: Coordinator, messages: list[Message]) -> None:
    for message in messages:
        try:
            client.send(message)
        except ProtocolError as error:
            problem = f"its '{message.type}' to {message.to} cannot be sent: {error.reason}"
            failure = OperatorError(COORDINATOR, message.step, problem)
            _send(client, coordinator, coordinator.fail(failure, problem, time.monotonic()))
            return


def _wait_for(journal: Path, timeout_s: float) -> JournalReader:
    """The broker makes the journal, and may start later than the coordinator."""
    until = time.monotonic() + timeout_s
    while not journal.exists() and time.monotonic() < until:
        time.sleep(0.02)
    return JournalReader(journal)


def _require_same(terms: Terms, history: list[Message], journal: Path) -> None:
    for message in history:
        if message.type == "terms" and message.sender == COORDINATOR:
            recorded = parse(Terms, message.body)
            for field in ("day", "order", "tso", "dsos", "operation"):
                if getattr(recorded, field) != getattr(terms, field):
                    raise InputError.at(
                        journal,
                        "",
                        f"belongs to a run with another '{field}'",
                        "Use the scenario that it was started with, or a new folder",
                    )
            return
