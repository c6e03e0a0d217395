"""The HELICS side of bus_vs_helics.py: `helics_members.py NAME PORT FILE READ` is one process.

FILE holds, by step, the messages that NAME sends; the broker's holds the number of federates.
A federate sleeps until a message wakes it. That costs HELICS less than fixed time steps do,
with targeted endpoints or without.
"""

import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import helics
import msgpack

_OPTIONS = "--local --timeout=600s"
Messages = list[dict[str, Any]]


def through_pointer(message: Any) -> Any:
    """Goes round pyhelics, whose `raw_data` parses a C type for each size that it has not seen."""
    pointer = helics.capi.lib.helicsMessageGetBytesPointer(message.handle)
    return helics.capi.ffi.buffer(pointer, helics.helicsMessageGetByteCount(message))


READERS = {"raw_data": lambda message: message.raw_data, "pointer": through_pointer}


def main(name: str, port: str, file: str, read: str) -> None:
    part = msgpack.unpackb(Path(file).read_bytes())
    if name == "broker":
        broker = helics.helicsCreateBroker("zmq", "", f"-f {part} --port={port} {_OPTIONS}")
        print(helics.helicsGetVersion(), flush=True)
        helics.helicsBrokerWaitForDisconnect(broker, -1)
    elif name == "coordinator":
        coordinate(Federate(name, port, READERS[read]), part["grants"], part["answers"])
    else:
        federate = Federate(name, port, READERS[read])
        while grants := federate.receive():
            for grant in grants:
                federate.send(part[grant["step"]])


class Federate:
    def __init__(self, name: str, port: str, read: Callable[[Any], Any]) -> None:
        self._read = read
        info = helics.helicsCreateFederateInfo()
        helics.helicsFederateInfoSetCoreTypeFromString(info, "zmq")
        helics.helicsFederateInfoSetCoreInitString(info, f"-f 1 --brokerport={port} {_OPTIONS}")
        # Without the delay, a message for the time already granted may never wake its receiver.
        for setting in (
            helics.HELICS_PROPERTY_TIME_PERIOD,
            helics.HELICS_PROPERTY_TIME_OUTPUT_DELAY,
        ):
            helics.helicsFederateInfoSetTimeProperty(info, setting, 1.0)
        self._federate = helics.helicsCreateMessageFederate(name, info)
        self._endpoint = helics.helicsFederateRegisterGlobalEndpoint(self._federate, name, "")
        helics.helicsFederateEnterExecutingMode(self._federate)

    def send(self, messages: Messages) -> None:
        for message in messages:
            helics.helicsEndpointSendBytesTo(self._endpoint, msgpack.packb(message), message["to"])

    def receive(self) -> Messages:
        """Empty only once there is no one left to send."""
        helics.helicsFederateRequestTime(self._federate, helics.HELICS_TIME_MAXTIME)
        count = helics.helicsEndpointPendingMessageCount(self._endpoint)
        messages = (helics.helicsEndpointGetMessage(self._endpoint) for _ in range(count))
        return [msgpack.unpackb(self._read(message), use_list=False) for message in messages]


def coordinate(
    federate: Federate, grants: dict[str, Messages], answers: dict[str, Messages]
) -> None:
    begun_at, expected, heard = time.time(), [], []
    for step, messages in grants.items():
        federate.send(messages)
        expected += answers[step]
        while len(heard) < len(expected) and (received := federate.receive()):
            heard += received
    steps_s = time.time() - begun_at
    if sorted(map(msgpack.packb, heard)) != sorted(map(msgpack.packb, expected)):
        raise RuntimeError("HELICS delivered other messages than were sent")
    print(begun_at, steps_s, flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
