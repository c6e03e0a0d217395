"""The faults of the campaign. Each forked process is given them; the product has no hooks."""

import contextlib
import heapq
import itertools
import json
import os
import random
import resource
import signal
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import psutil

from gridpact.brokers.client import Client
from gridpact.brokers.journal import JournalWriter
from gridpact.schemas.codec import BROKER, Message, decode_broker_checked
from gridpact.schemas.errors import GridpactError

LONGEST_DELAY_S = 0.7  # longer than a grant waits to be repeated


@dataclass(frozen=True)
class Kill:
    """Strikes as the broker journals that `message` of `step`, counted from 1.

    A broker that dies keeps the share `written` of that write, from none of it to all.
    """

    victim: str
    step: str
    message: int
    written: float


@dataclass(frozen=True)
class NetworkFaults:
    """The chances that a message has, once on its way to the broker and once on its way from it."""

    seed: int
    dropped: float
    duplicated: float
    delayed: float


def notes_in(folder: Path, kind: str) -> list[list[Any]]:
    path = folder / f"{kind}.jsonl"
    return list(map(json.loads, path.read_text().splitlines())) if path.exists() else []


class FaultInjector:
    """Notes in `folder` which processes started, who was killed, and each message's fault."""

    def __init__(self, folder: Path, kill: Kill | None, network: NetworkFaults | None) -> None:
        self._folder, self._kill, self._network = folder, kill, network

    def enter(self, name: str) -> None:
        self._note("started", name, os.getpid(), psutil.Process().create_time())
        if name == BROKER and self._kill and not notes_in(self._folder, "killed"):
            self._lie_in_wait(self._kill)
        elif name not in ("launcher", "reaper", BROKER) and self._network:
            self._disturb_messages(self._network, name)

    def _lie_in_wait(self, kill: Kill) -> None:
        append, seen = JournalWriter.append, itertools.count(1)

        def append_and_strike(journal: JournalWriter, payloads: Iterable[bytes]) -> None:
            payloads = list(payloads)
            for message in map(decode_broker_checked, payloads):
                is_counted = message.step == kill.step and message.type != "heartbeat"
                if is_counted and next(seen) >= kill.message and self._strike(kill):
                    if kill.written < 1:
                        share = int(kill.written * sum(map(len, payloads)))
                        size = journal.path.stat().st_size + share
                        resource.setrlimit(resource.RLIMIT_FSIZE, (size, size))
                    with contextlib.suppress(GridpactError):
                        append(journal, payloads)
                    os.kill(os.getpid(), signal.SIGKILL)
            append(journal, payloads)

        JournalWriter.append = append_and_strike

    def _strike(self, kill: Kill) -> bool:
        """Kill the victims other than this broker, and say whether it is one too."""
        if notes_in(self._folder, "killed"):
            return False
        pids = {name: pid for name, pid, _ in notes_in(self._folder, "started") if name != "reaper"}
        victims = list(pids) if kill.victim == "everyone" else [kill.victim]
        if not pids.keys() >= set(victims):
            return False
        self._note("killed", kill.victim, kill.step)
        for name in victims:
            if name != BROKER:
                with contextlib.suppress(ProcessLookupError):
                    os.kill(pids[name], signal.SIGKILL)
        return BROKER in victims

    def _disturb_messages(self, network: NetworkFaults, name: str) -> None:
        send, receive, lock = Client.send, Client.receive, threading.Lock()
        starts = sum(note[0] == name for note in notes_in(self._folder, "started"))
        outbound, inbound = (
            Link(network, f"{name} {way} {starts}", lambda kind: self._note("disturbed", kind))
            for way in ("out", "in")
        )

        def send_badly(client: Client, message: Message | None = None) -> None:
            with lock:
                if message is not None:
                    outbound.put(message)
                for due in outbound.take():
                    send(client, due)

        def receive_badly(client: Client, timeout_s: float) -> Message | None:
            until = time.monotonic() + timeout_s
            while True:
                send_badly(client)
                if due := next(inbound.take(), None):
                    return due
                now = time.monotonic()
                if message := receive(client, min(until, inbound.due_at, outbound.due_at) - now):
                    inbound.put(message)
                elif now >= until:
                    return None

        Client.send, Client.receive = send_badly, receive_badly

    def _note(self, kind: str, *facts: object) -> None:
        with (self._folder / f"{kind}.jsonl").open("a") as file:
            file.write(json.dumps(facts) + "\n")


class Link:
    """One direction of a bad network."""

    def __init__(self, network: NetworkFaults, name: str, count: Callable[[str], None]) -> None:
        self._network, self._count = network, count
        self._generator = random.Random(f"{network.seed} {name}")
        self._queue: list[tuple[float, int, Message]] = []
        self._places = itertools.count()
        self._furthest = -1

    @property
    def due_at(self) -> float:
        return self._queue[0][0] if self._queue else float("inf")

    def put(self, message: Message) -> None:
        if self._happens("dropped"):
            return
        for _ in range(1 + self._happens("duplicated")):
            delay_s = self._happens("delayed") * LONGEST_DELAY_S * self._generator.random() ** 3
            heapq.heappush(self._queue, (time.monotonic() + delay_s, next(self._places), message))

    def take(self) -> Iterator[Message]:
        while self.due_at <= time.monotonic():
            _, place, message = heapq.heappop(self._queue)
            if place < self._furthest:
                self._count("reordered")
            self._furthest = max(self._furthest, place)
            yield message

    def _happens(self, kind: str) -> bool:
        if happens := self._generator.random() < getattr(self._network, kind):
            self._count(kind)
        return happens
