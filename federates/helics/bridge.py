"""A DSO that passes each task to a federate on a HELICS broker, and returns its answer.

HELICS's calls can block for good when a peer dies, so they are all made in a relay process,
which can always be ended. Meanwhile this process only waits, and its heartbeats go on.
"""

import contextlib
import json
import queue
import subprocess
import sys
import threading
import time
import weakref
from typing import Annotated, Any, Literal, TypeVar

import psutil
from pydantic import AfterValidator, Field, ValidationError

from ...operators.roles import ActiveOffer, Context, ReactiveOffer
from ...operators.simulators.settings import Sources
from ...operators.simulators.tool import require_tool
from ...scenarios.spec.base import Label, Section, setting
from ...schemas.control import first_fault
from ...schemas.errors import GridpactError, OperatorError
from ...schemas.market import (
    ActiveCost,
    ActiveRange,
    Body,
    Delivery,
    ReactiveCost,
    ReactiveRange,
    Setpoint,
)
from . import relay as helics_relay

VERSION = 1
_EXIT_WAIT_S = 2 * helics_relay.GRACE_S + 1

AnyBody = TypeVar("AnyBody", bound=Body)


def _address(text: str) -> str:
    host, _, port = text.removeprefix("tcp://").rpartition(":")
    if not (host.replace(".", "").replace("-", "").isalnum() and port.isdecimal()):
        raise ValueError(f"{text!r} is not an address", "Write it like 127.0.0.1:23404")
    return f"{host}:{_port(int(port))}"


def _port(port: int) -> int:
    if not 0 < port < 65535:
        raise ValueError(f"{port} is not a port", "Give a number from 1 to 65534")
    return port


class HelicsSettings(Section):
    """The bridge starts a broker on loopback, unless it is given one."""

    command: Annotated[list[str], Field(min_length=1)] | None = setting(
        None, "The federate's program and arguments, if the bridge is to start it."
    )
    broker: Annotated[str, AfterValidator(_address)] | None = setting(
        None, "HOST:PORT of a HELICS broker that is running already."
    )
    port: Annotated[int, AfterValidator(_port)] | None = setting(
        None, "The port of the bridge's own broker. By default, a free one."
    )
    core_type: Literal["zmq", "zmq_ss", "tcp", "tcp_ss"] = setting("zmq", "HELICS's transport.")
    endpoint: Label = setting("dso", "The federate's global endpoint.")
    join_timeout_s: float = setting(60.0, "How long to wait for the federate.", "s", gt=0, le=1e6)
    answer_timeout_s: float = setting(3600.0, "How long one task may take.", "s", gt=0, le=1e6)
    parameters: dict[str, Any] = setting({}, "Passed to the federate with each task.")


class HelicsDso:
    def __init__(self, context: Context) -> None:
        self._context, self._turn = context, 0
        self._settings = settings = self.check(context)
        command = [sys.executable if w == "{python}" else w for w in settings.command or ()]
        self._relay = subprocess.Popen(
            [sys.executable, "-P", helics_relay.__file__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            cwd=context.base,
        )
        self._started: list[psutil.Process] = []
        self.close = weakref.finalize(self, _end, self._relay, self._started)
        self._lines: queue.SimpleQueue[bytes] = queue.SimpleQueue()
        threading.Thread(target=_read, args=(self._relay, self._lines), daemon=True).start()
        job = settings.model_dump(
            include={"broker", "port", "core_type", "endpoint", "join_timeout_s"}
        )
        self._ask(job | {"name": context.name, "command": command}, settings.join_timeout_s, "join")

    @staticmethod
    def check(context: Context) -> HelicsSettings:
        """The settings, or all of their faults. Nothing is started."""
        settings = Sources.of(context).read(HelicsSettings)
        if settings.broker and settings.port:
            settings.fault("port", "This is for the bridge's own broker", "Remove port or broker")
        if not (settings.command or settings.broker or settings.port or settings.lost()):
            remedy = "Give a command that starts it, or a broker or port where it joins"
            settings.fault(None, "No federate could find the bridge", remedy)
        settings.findings.raise_faults()
        require_tool("helics", "helics")
        return settings

    def offer_p(self, agreed: Setpoint | None) -> ActiveOffer:
        answer = self._task("offer_p", agreed)
        return ActiveOffer(_part(answer, "range", ActiveRange), _part(answer, "cost", ActiveCost))

    def offer_q(self, agreed: Setpoint | None) -> ReactiveOffer:
        answer = self._task("offer_q", agreed)
        return ReactiveOffer(
            _part(answer, "range", ReactiveRange), _part(answer, "cost", ReactiveCost)
        )

    def dispatch(self, agreed: Setpoint) -> Delivery:
        return _part(self._task("dispatch", agreed), "delivery", Delivery)

    def _task(self, task: str, agreed: Setpoint | None) -> dict[str, Any]:
        self._turn += 1
        self._context.workspace.progress(0, 1, "waiting for the HELICS federate")
        request = {
            "version": VERSION,
            "id": self._turn,
            "task": task,
            "day": self._context.day.model_dump(),
            "agreed": None if agreed is None else agreed.model_dump(),
            "parameters": self._settings.parameters,
        }
        answer = self._ask(request, self._settings.answer_timeout_s, "answer")
        if (failure := answer.get("failure")) is not None:
            failure = failure if isinstance(failure, dict) else {"message": failure}
            message, code = str(failure.get("message")), failure.get("exit_code", 1)
            raise OperatorError("the HELICS federate", "", message, code)
        return answer

    def _ask(self, request: dict[str, Any], timeout_s: float, verb: str) -> dict[str, Any]:
        """After a fault nothing is left running, since a late answer could pass for the next."""
        if not self.close.alive:
            raise GridpactError("The HELICS bridge is closed.")
        assert self._relay.stdin is not None
        until = time.monotonic() + timeout_s
        reply: dict[str, Any] = {}
        with contextlib.suppress(OSError):
            self._relay.stdin.write(json.dumps(request, default=str).encode() + b"\n")
            self._relay.stdin.flush()
        while "answer" not in reply and "fault" not in reply:
            try:
                line = self._lines.get(timeout=max(until - time.monotonic(), 0.0))
                reply = json.loads(line) if line else {"fault": "The HELICS relay process died"}
            except queue.Empty:
                remedy = f"Check that it runs and can reach the broker, or raise {verb}_timeout_s"
                reply = {
                    "fault": f"The HELICS federate did not {verb} in {timeout_s:g} s. {remedy}"
                }
            if "pid" in reply:
                with contextlib.suppress(psutil.Error):
                    self._started.append(psutil.Process(reply["pid"]))
        if "fault" in reply:
            self.close()
            raise GridpactError(f"{reply['fault']}.")
        return reply["answer"]


def _part(answer: dict[str, Any], key: str, kind: type[AnyBody]) -> AnyBody:
    if key not in answer:
        raise GridpactError(f"The HELICS federate's answer has no '{key}'.")
    try:
        return kind.model_validate_json(json.dumps(answer[key]), strict=True)
    except ValidationError as error:
        raise GridpactError(
            f"The HELICS federate's '{key}' is wrong: {first_fault(error)}"
        ) from None


def _read(relay: "subprocess.Popen[bytes]", lines: "queue.SimpleQueue[bytes]") -> None:
    assert relay.stdout is not None
    with relay.stdout:
        for line in relay.stdout:
            lines.put(line if line.endswith(b"\n") else b"")
    lines.put(b"")


def _end(relay: "subprocess.Popen[bytes]", started: list[psutil.Process]) -> None:
    """The end of its input tells the relay to leave, just as this process's death would."""
    assert relay.stdin is not None
    with contextlib.suppress(OSError):
        relay.stdin.close()
    with contextlib.suppress(subprocess.TimeoutExpired):
        relay.wait(_EXIT_WAIT_S)
    relay.kill()
    relay.wait()
    for process in started:
        helics_relay.kill_process_tree(process)
