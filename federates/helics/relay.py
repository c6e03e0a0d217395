"""The bridge's own HELICS federate, and its broker unless there is one already.

It is run as a file, and imports nothing of ours. It reads JSON lines: its job, and then requests.
It writes lines with the started program's `pid`, an `answer` or a `fault`. When its input ends,
it leaves the federation and ends that program, whatever HELICS is busy with.
"""

import contextlib
import importlib
import json
import os
import queue
import random
import signal
import socket
import subprocess
import sys
import threading
from typing import Any, NoReturn

import psutil

GRACE_S = 2.0
MAX_ANSWER_BYTES = 4 << 20
# A broker has two ports, and gives the next ones to its cores. These lie below the ports that a
# system hands out by itself, and above HELICS's defaults.
_PORTS = 8
_FIRST_PORTS = range(25000, 32000, _PORTS)
# With one of these from the user's shell, our broker would attach itself to another.
_OTHER_BROKER = [
    f"HELICS_{peer}_{part}" for peer in ("BROKER", "CONNECTION") for part in ("ADDRESS", "PORT")
]


class RelayError(Exception):
    """Why the bridge cannot go on."""


class Relay:
    def __init__(self) -> None:
        # What HELICS and the program print belongs in the log.
        self._bridge = os.fdopen(os.dup(1), "w", encoding="ascii")
        os.dup2(2, 1)
        self._telling = threading.Lock()
        self._requests: queue.SimpleQueue[dict[str, Any] | None] = queue.SimpleQueue()
        self._program: psutil.Process | None = None
        self._program_ended, self._left = threading.Event(), threading.Event()
        self._federate: Any = None
        self._has_joined = False

    def run(self) -> NoReturn:
        threading.Thread(target=self._federate_thread, daemon=True).start()
        for line in sys.stdin.buffer:
            self._requests.put(json.loads(line))
        self._requests.put(None)
        self._left.wait(GRACE_S)
        if self._program is not None:
            self._program_ended.wait(GRACE_S)
            kill_process_tree(self._program)
        os._exit(0)

    def _tell(self, **reply: Any) -> None:
        with self._telling, contextlib.suppress(OSError):
            print(json.dumps(reply), file=self._bridge, flush=True)

    def _federate_thread(self) -> None:
        try:
            if (job := self._requests.get()) is not None:
                self._serve(job)
        except RelayError as error:
            self._tell(fault=str(error))
        except Exception as error:
            lost = (
                "A HELICS federate or broker died" if "lost co" in str(error) else "HELICS failed"
            )
            self._tell(fault=f"{lost}: {str(error).rstrip('. ')}")
        finally:
            self._left.set()

    def _serve(self, job: dict[str, Any]) -> None:
        for variable in _OTHER_BROKER:
            os.environ.pop(variable, None)
        self._helics = helics = importlib.import_module("helics")
        broker, address = (None, job["broker"]) if job["broker"] else self._start_broker(job)
        host, _, port = address.rpartition(":")
        info = helics.helicsCreateFederateInfo()
        helics.helicsFederateInfoSetCoreTypeFromString(info, job["core_type"])
        extras = f"--timeout={job['join_timeout_s']:f}s"
        if host in ("127.0.0.1", "localhost"):
            extras += " --local_interface=127.0.0.1"
        helics.helicsFederateInfoSetCoreInitString(
            info, f"--federates=1 --broker_address={host} --brokerport={port} {extras}"
        )
        name = f"gridpact_{job['name']}"
        self._federate = federate = helics.helicsCreateMessageFederate(name, info)
        endpoint = helics.helicsFederateRegisterGlobalEndpoint(federate, name, "")
        if job["command"]:
            self._start_program(job, host, port)
        helics.helicsFederateEnterExecutingMode(federate)
        known = self._query("endpoints")
        if job["endpoint"] not in known:
            others = ", ".join(each for each in known if each != name) or "none"
            raise RelayError(
                f"The HELICS federation has no endpoint '{job['endpoint']}', only: {others}. "
                "Set the option endpoint, or register that global endpoint"
            )
        self._has_joined = True
        self._tell(answer={})
        while (request := self._requests.get()) is not None:
            data = json.dumps(request | {"reply_to": name}).encode()
            helics.helicsEndpointSendBytesTo(endpoint, data, job["endpoint"])
            self._tell(answer=self._answer_to(request["id"], endpoint))
        helics.helicsFederateDisconnect(federate)
        if broker is not None:
            helics.helicsBrokerWaitForDisconnect(broker, int(1000 * GRACE_S))

    def _start_broker(self, job: dict[str, Any]) -> tuple[Any, str]:
        port = job["port"] or free_ports()
        if not _can_bind(port):
            raise RelayError(f"Port {port} is in use. Give the HELICS broker another port")
        options = (
            f"--federates=2 --local_interface=127.0.0.1 --port={port} --portstart={port + 2} "
            f"--timeout={job['join_timeout_s']:f}s --reuse_address"
        )
        return self._helics.helicsCreateBroker(job["core_type"], "", options), f"127.0.0.1:{port}"

    def _start_program(self, job: dict[str, Any], host: str, port: str) -> None:
        """HELICS reads these variables itself, so the program needs no address of its own."""
        found_by = {
            "HELICS_CORE_TYPE": job["core_type"],
            "HELICS_BROKER_ADDRESS": host,
            "HELICS_BROKER_PORT": port,
        }
        # The bus's keys are the bridge's, and of no use to the federate.
        inherited = {key: text for key, text in os.environ.items() if not _is_bus_key(key)}
        try:
            program = psutil.Popen(
                job["command"], stdin=subprocess.DEVNULL, env=inherited | found_by
            )
        except OSError as error:
            raise RelayError(
                f"{job['command'][0]} cannot be started ({error.strerror}). Check the command"
            ) from error
        self._program = program
        self._tell(pid=program.pid)

        def watch() -> None:
            code = program.wait()
            self._program_ended.set()
            # If it left in good order, its last answer may still be on its way.
            if code != 0 or not self._has_joined:
                self._tell(
                    fault=f"The HELICS federate's program ended with code {code}; see its log"
                )

        threading.Thread(target=watch, daemon=True).start()

    def _query(self, what: str) -> Any:
        helics = self._helics
        return helics.helicsQueryExecute(helics.helicsCreateQuery("root", what), self._federate)

    def _answer_to(self, request: int, endpoint: Any) -> dict[str, Any]:
        """A message cuts short the wait for the end of time, which comes once all have left."""
        helics, now = self._helics, 0.0
        while now < helics.HELICS_TIME_MAXTIME:
            now = helics.helicsFederateRequestTime(self._federate, helics.HELICS_TIME_MAXTIME)
            while helics.helicsEndpointHasMessage(endpoint):
                answer = _decoded(helics.helicsEndpointGetMessage(endpoint).raw_data)
                if answer["id"] == request:
                    return answer
                if answer["id"] > request:
                    raise RelayError(f"The HELICS federate answered {answer['id']}, not {request}")
        raise RelayError("The HELICS federate left, or waits for the next task, with no answer")


def _decoded(data: bytes) -> dict[str, Any]:
    if len(data) > MAX_ANSWER_BYTES:
        raise RelayError(
            f"The HELICS federate's answer is larger than {MAX_ANSWER_BYTES >> 20} MiB"
        )
    with contextlib.suppress(ValueError, RecursionError):
        answer = json.loads(data)
        if isinstance(answer, dict) and isinstance(answer.get("id"), int):
            return answer
    raise RelayError(f"The HELICS federate sent {data[:60]!r}, not a JSON object with an id")


def _is_bus_key(variable: str) -> bool:
    return variable.startswith("GRIDPACT_") and variable.endswith("_KEY")


def _can_bind(port: int) -> bool:
    with socket.socket() as probe:
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, os.name == "posix")
        try:
            probe.bind(("127.0.0.1", port))
        except OSError:
            return False
    return True


def free_ports() -> int:
    for first in random.sample(_FIRST_PORTS, 50):
        if all(map(_can_bind, range(first, first + _PORTS))):
            return first
    raise RelayError("No free ports were found for a HELICS broker. Set the option port")


def kill_process_tree(process: psutil.Process) -> None:
    with contextlib.suppress(psutil.Error):
        for member in [*process.children(recursive=True), process]:
            with contextlib.suppress(psutil.Error):
                member.kill()


if __name__ == "__main__":
    # Ctrl-C is for the bridge, whose end then ends this process in good order.
    signal.signal(signal.SIGINT, lambda *_: None)
    Relay().run()
