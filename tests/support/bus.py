"""A federation in threads of the test's own process, over real sockets."""

import threading
from concurrent.futures import Future

import msgpack
import zmq
from support.toy_operators import ToyDso, ToyTso

from gridpact.brokers.address import Address
from gridpact.brokers.broker import Broker
from gridpact.brokers.client import Client
from gridpact.brokers.journal import read_journal
from gridpact.federates.client.config import MemberConfig
from gridpact.federates.coordinator.loop import coordinate
from gridpact.federates.sdk import take_part
from gridpact.reports.record import read_record
from gridpact.reports.tables.interface import interface_csv
from gridpact.schemas.control import Day, Terms

DAY = Day(periods=3, period_hours=0.5, scenarios=("s1", "s2"), probabilities=(0.75, 0.25))
SIZES = {"north": 10, "south": 20}

# By hand from the rules in support.toy_operators, for the order "pq".
INTERFACE = """\
dso,period,p_base_mw,p_min_mw,p_max_mw,p_set_mw,p_delivered_mw,\
q_base_mvar,q_min_mvar,q_max_mvar,q_set_mvar,q_delivered_mvar,v_set_pu,v_delivered_pu
north,1,10.0,8.0,11.0,9.0,9.025,5.0,4.0,6.0,5.5,5.5,1.0,1.0
north,2,11.0,9.0,12.0,10.0,10.025,5.0,4.0,6.0,5.5,5.5,1.0,1.0
north,3,12.0,10.0,13.0,11.0,11.025,5.0,4.0,6.0,5.5,5.5,1.0,1.0
south,1,20.0,18.0,21.0,19.0,19.025,10.0,9.0,11.0,10.5,10.5,1.0,1.0
south,2,21.0,19.0,22.0,20.0,20.025,10.0,9.0,11.0,10.5,10.5,1.0,1.0
south,3,22.0,20.0,23.0,21.0,21.025,10.0,9.0,11.0,10.5,10.5,1.0,1.0
"""


def terms(**changes):
    fields = {"name": "cheap", "day": DAY, "order": "pq", "tso": "tso", "dsos": tuple(SIZES)}
    return Terms(**fields | changes)


def in_thread(function, *arguments):
    future = Future()

    def work():
        try:
            future.set_result(function(*arguments))
        except Exception as error:
            future.set_exception(error)

    threading.Thread(target=work, daemon=True).start()
    return future


class Bus:
    """Starts members by name; `credentials` has their keys, if the bus has any."""

    def __init__(self, folder, address=None, keyring=None, credentials=None, **changes):
        self.folder = folder
        self.journal = folder / "journal.msgpack"
        self.address = address or Address()
        self.terms = terms(**changes)
        self.keyring = keyring
        self.credentials = credentials or {}
        self.members = {}
        self.context = zmq.Context()
        self._sockets = []
        self._stop = threading.Event()
        self._broker = None

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.context.destroy(linger=0)
        self.stop_broker()

    def start(self, *names):
        for name in names:
            if name == "broker":
                self._stop.clear()
                broker = Broker(self.journal, self.address, self.keyring)
                self.address = broker.address
                self._broker = in_thread(broker.serve, self._stop)
            elif name == "coordinator":
                self.members[name] = in_thread(self._coordinate)
            else:
                self.start_operator(name, ToyTso if name == "tso" else ToyDso)

    def start_operator(self, name, source, **options):
        config = MemberConfig(
            name,
            self.address,
            self.credentials.get(name),
            folder=self.folder / "operators" / name,
            options={"size": SIZES.get(name, 10), **options},
        )
        role = "tso" if name == "tso" else "dso"
        self.members[name] = in_thread(take_part, role, source, config, 60)

    def stop_broker(self):
        self._stop.set()
        if self._broker is not None:
            self._broker.result(30)

    def interface(self):
        """Wait for the run to end well, and return its table."""
        for member in self.members.values():
            member.result(90)
        return interface_csv(read_record(self.folder))

    def messages(self, **fields):
        messages = (entry.message for entry in read_journal(self.journal).entries)
        return [m for m in messages if all(getattr(m, k) == v for k, v in fields.items())]

    def refusals(self, rule):
        return [m for m in self.messages(type="refusal") if m.body["rule"] == rule]

    def raw_socket(self, kind, credentials=None):
        """A plain ZeroMQ socket to this bus's own broker."""
        socket = self.context.socket(kind)
        socket.linger, socket.rcvtimeo = 0, 60_000
        if credentials is not None:
            socket.curve_serverkey = credentials.broker_key.encode()
            socket.curve_publickey = credentials.public_key.encode()
            socket.curve_secretkey = credentials.secret_key.encode()
        publishes = kind in (zmq.PUB, zmq.XPUB)
        socket.connect(str(self.address) if publishes else self.address.subscriptions)
        self._sockets.append(socket)
        return socket

    def publisher(self, credentials=None):
        """One that the broker already listens to, so that nothing it sends is lost."""
        socket = self.raw_socket(zmq.XPUB, credentials)
        socket.recv()
        return socket

    def frames(self, sender, kind, body, **changes):
        fields = {"version": "1.0", "run": read_journal(self.journal).run, "sender": sender}
        fields |= {"to": "coordinator", "step": "offer_p", "sequence": 7, "type": kind}
        fields |= {"body": body} | changes
        return [f"{fields['to']}/{sender}/".encode(), msgpack.packb(fields)]

    def _coordinate(self):
        with Client(self.address, "coordinator", self.credentials.get("coordinator")) as client:
            return coordinate(client, self.terms, self.journal)


def held_dso():
    """A DSO class that stays in offer_p until the event is set."""
    release = threading.Event()

    class HeldDso(ToyDso):
        def offer_p(self, agreed):
            assert release.wait(600)
            return super().offer_p(agreed)

    return HeldDso, release
