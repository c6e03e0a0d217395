"""A coordinator and toy operators with no sockets, and a clock that the test turns."""

import itertools
from collections import deque

from support.bus import SIZES, terms
from support.toy_operators import ToyDso, ToyTso

from gridpact.brokers.address import Address
from gridpact.federates.client.config import MemberConfig
from gridpact.federates.coordinator.state_machine import Coordinator
from gridpact.federates.sdk import prepare
from gridpact.schemas.codec import Message, decode, encode
from gridpact.schemas.control import Grant, parse, type_of


class SimulatedBus:
    """Passes messages between a coordinator and toy operators. `mute` has (name, step) pairs."""

    def __init__(self, folder, mute=(), monitor=None, stages="pq", sources=None, **changes):
        self.terms = terms(**changes)
        self.coordinator = Coordinator(self.terms, "r1", monitor=monitor)
        self.mute = set(mute)
        self.now = 100.0
        self.journal = []
        self.sequence = itertools.count(1)
        self.answerers = {}
        for name, role in self.coordinator.ledger.roles.items():
            options = {"size": SIZES.get(name, 10), "stages": stages, "trace": False}
            config = MemberConfig(name, Address(), folder=folder, options=options)
            source = (sources or {}).get(name, ToyTso if role == "tso" else ToyDso)
            self.answerers[name] = prepare(role, source, config, self.terms.day, print)

    def message(self, sender, step, kind, body):
        return Message("r1", sender, "coordinator", step, next(self.sequence), kind, body)

    def deliver(self, messages):
        queue = deque(messages)
        while queue:
            message = decode(encode(queue.popleft()))
            self.journal.append(message)
            if message.to in ("coordinator", "*"):
                queue += self.coordinator.receive(message, self.now)
            for name in self.answerers if message.to == "*" else [message.to]:
                if name in self.answerers and (name, message.step) not in self.mute:
                    queue += self.replies(name, message)

    def replies(self, name, message):
        if message.type == "finish":
            return [self.message(name, message.step, "leave", {})]
        if message.type != "grant":
            return []
        bodies = self.answerers[name](parse(Grant, message.body))
        return [self.message(name, message.step, type_of(b), b.model_dump()) for b in bodies]

    def run(self, seconds=1000):
        until = self.now + seconds
        if not self.journal:
            self.deliver(self.coordinator.tick(self.now))
            roles = self.coordinator.ledger.roles.items()
            joining = [(name, role) for name, role in roles if (name, "join") not in self.mute]
            self.deliver(self.message(name, "join", "join", {"role": r}) for name, r in joining)
        while not self.coordinator.done and self.now < until:
            self.now = max(self.now, self.coordinator.due_at)
            self.deliver(self.coordinator.tick(self.now))
        return self

    def grants(self, to):
        return {m.step: m.body for m in self.journal if (m.type, m.to) == ("grant", to)}

    @property
    def steps(self):
        return " ".join(self.coordinator.ledger.closed_steps[1:])
