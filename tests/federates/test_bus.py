"""The protocol over real sockets."""

import itertools
import json
import random
import threading
from dataclasses import replace

import pytest
from support.bus import INTERFACE, Bus, held_dso, in_thread
from support.federation import calls, wait_until
from support.toy_operators import ToyDso

import gridpact
from gridpact.brokers.address import Address
from gridpact.brokers.broker import Broker
from gridpact.brokers.client import Client
from gridpact.federates.client.federate import RunEndedError
from gridpact.schemas.errors import GridpactError, InputError, OperatorError

EVERYONE = ("broker", "coordinator", "tso", "north", "south")
RANGE = {
    "quantity": "p",
    "p_base_mw": [1, 1, 1],
    "p_min_mw": [0, 0, 0],
    "p_max_mw": [2, 2, 2],
    "q_base_mvar": [0, 0, 0],
}


def free_address(folder):
    broker, stop = Broker(folder / "probe.msgpack", Address()), threading.Event()
    stop.set()
    broker.serve(stop)
    return broker.address


def start_orders():
    """Each member is first once and last once, and three more orders are drawn."""
    rotations = [EVERYONE[shift:] + EVERYONE[:shift] for shift in range(5)]
    return rotations + random.Random(1).sample(list(itertools.permutations(EVERYONE)), 3)


@pytest.mark.parametrize("order", start_orders(), ids="-".join)
def test_any_start_order_gives_the_same_result(tmp_path, order):
    with Bus(tmp_path, free_address(tmp_path)) as bus:
        for name in order:
            bus.start(name)
            threading.Event().wait(0.05)  # long enough for its first messages to be lost
        assert bus.interface() == INTERFACE


def test_duplicates_of_every_message_change_nothing(tmp_path, monkeypatch):
    send = Client.send
    monkeypatch.setattr(Client, "send", lambda self, m: [send(self, m) for _ in range(3)])
    with Bus(tmp_path) as bus:
        bus.start(*EVERYONE)
        assert bus.interface() == INTERFACE
        assert len(bus.messages(sender="north", type="delivery")) >= 3
        assert bus.messages(type="refusal") == []
    assert calls(tmp_path, "north") == ["offer_p", "offer_q", "dispatch"]
    assert calls(tmp_path, "tso") == ["procure_p", "procure_q"]


def test_bad_messages_are_refused_with_their_reason_while_the_run_goes_on(tmp_path):
    held, release = held_dso()
    with Bus(tmp_path) as bus:
        bus.start("broker", "coordinator", "tso", "north")
        bus.start_operator("south", held)
        wait_until(lambda: bus.messages(sender="north", type="cost"))
        cases = [
            (bus.frames("south", "range", RANGE, step="offer_q"), "out_of_turn", "offer_q"),
            (bus.frames("south", "delivery", {}), "out_of_turn", "delivery"),
            (bus.frames("tso", "range", RANGE), "wrong_sender", "only a DSO"),
            (bus.frames("south", "setpoint", {}), "wrong_sender", "only a TSO"),
            (bus.frames("south", "finish", {"status": "done"}), "wrong_sender", "coordinator"),
            (bus.frames("west", "range", RANGE), "wrong_sender", "west takes no part"),
            (bus.frames("south", "range", RANGE, run="other"), "wrong_run", "other"),
            (bus.frames("north", "range", RANGE), "already_answered", "offer_p"),
            (bus.frames("south", "range", RANGE | {"p_min_mw": [0]}), "wrong_length", "p_min_mw"),
            (bus.frames("south", "range", RANGE | {"p_max_mw": [2, 0, 2]}), "inconsistent", "d 2"),
            (bus.frames("south", "range", RANGE | {"p_max_mw": "2"}), "malformed", "p_max_mw"),
            (bus.frames("south", "bribe", {}), "malformed", "bribe"),
            (bus.frames("south", "range", RANGE, version="2.0"), "version", "2.0"),
            (bus.frames("south", "grant", {}, to="north"), "forbidden_topic", "coordinator only"),
            ([b"coordinator/south/", b"\xc1"], "malformed", "not valid msgpack"),
            ([b"coordinator/south/"], "malformed", "two frames"),
        ]
        publisher = bus.publisher()
        for count, (frames, rule, words) in enumerate(cases):
            publisher.send_multipart(frames)
            (refusal,) = wait_until(lambda count=count: bus.messages(type="refusal")[count:])
            assert refusal.to == frames[0].decode().split("/")[1]
            assert refusal.body["rule"] == rule
            assert words in refusal.body["reason"]
        release.set()
        assert bus.interface() == INTERFACE


def test_an_offer_at_the_nesting_limit_reaches_the_tso_and_unset_fields_stay_behind(tmp_path):
    class Annotated(gridpact.ActiveRange):
        notes: list
        unset: float | None = None

    class DeepDso(ToyDso):
        def offer_p(self, agreed):
            offer = super().offer_p(agreed)
            notes = json.loads('[{"a":' * 5 + "1" + "}]" * 5)
            return replace(offer, range=Annotated(**dict(offer.range), notes=notes))

    with Bus(tmp_path) as bus:
        bus.start("broker", "coordinator", "tso", "north")
        bus.start_operator("south", DeepDso)
        assert bus.interface() == INTERFACE
        offered = bus.messages(to="tso", type="grant")[0].body["active"]["south"]["range"]
    assert "notes" in offered
    assert None not in offered.values()


def test_a_dso_is_sent_only_what_is_addressed_to_it(tmp_path, monkeypatch):
    heard, receive = [], Client.receive

    def listen(client, timeout_s):
        message = receive(client, timeout_s)
        if message is not None and client.name == "dso1":
            heard.append(message)
        return message

    monkeypatch.setattr(Client, "receive", listen)
    with Bus(tmp_path, dsos=("dso1", "dso10")) as bus:
        bus.start("broker", "coordinator", "tso", "dso1", "dso10")
        bus.interface()
    assert {message.to for message in heard} == {"dso1", "*"}
    assert {m.type for m in heard if m.to == "*"} <= {"heartbeat", "finish"}
    assert not any("dso10" in str(message.body) for message in heard)


def test_heartbeats_outlast_the_silence_timeout(tmp_path):
    with Bus(tmp_path, silence_timeout_s=1.5) as bus:
        bus.start("broker", "coordinator", "tso", "north")
        bus.start_operator("south", ToyDso, on={"offer_q": "nap"}, seconds=3.5)
        assert bus.interface() == INTERFACE
        beats = bus.messages(sender="south", type="heartbeat", step="offer_q")
    assert beats[-1].body == {"done": 1, "total": 2, "activity": "thinking of offer_q"}


def test_no_one_is_blamed_for_a_broker_that_is_down(tmp_path):
    held, release = held_dso()
    with Bus(tmp_path, silence_timeout_s=2.0) as bus:
        bus.start("broker", "coordinator", "tso", "north")
        bus.start_operator("south", held)
        wait_until(lambda: bus.messages(sender="north", type="cost"))
        bus.stop_broker()
        release.set()
        threading.Event().wait(3.0)
        bus.start("broker")
        assert bus.interface() == INTERFACE


class ShortDso(ToyDso):
    def offer_p(self, agreed):
        self.p_base.pop()
        return super().offer_p(agreed)


class MuteDso(ToyDso):
    def offer_p(self, agreed):
        return None


@pytest.mark.parametrize(
    ("source", "words"),
    [
        (ShortDso, "step offer_p: .*p_base_mw has 2 entries, not 3"),
        (MuteDso, "step offer_p: .*offer_p returned NoneType, not ActiveOffer"),
        (object(), "step join: object: has no method offer_p or offer_q or dispatch"),
    ],
)
def test_a_faulty_dso_ends_the_run_and_its_error_stays_private(tmp_path, source, words):
    with Bus(tmp_path) as bus:
        bus.start("broker", "coordinator", "tso", "north")
        wait_until(lambda: {m.to for m in bus.messages(type="welcome")} == {"tso", "north"})
        bus.start_operator("south", source)
        for name in ("coordinator", "south"):
            with pytest.raises(OperatorError, match="south, " + words):
                bus.members[name].result(60)
        with pytest.raises(RunEndedError, match=r"^The run failed: south failed in step \w+\.$"):
            bus.members["north"].result(60)


def test_one_call_joins_a_dso_and_a_wrong_name_is_told_so(tmp_path):
    def join(name):
        gridpact.join_as_dso(ToyDso, name=name, broker=str(bus.address), folder=tmp_path / name)

    with Bus(tmp_path) as bus:
        bus.start("broker", "coordinator", "tso", "south")
        with pytest.raises(GridpactError, match="nroth takes no part in this run"):
            join("nroth")
        bus.members["north"] = in_thread(join, "north")
        assert bus.interface() == INTERFACE


def test_joining_gives_up_with_a_reason(tmp_path):
    with pytest.raises(InputError, match="name= and broker="):
        gridpact.join_as_dso(ToyDso)
    with Bus(tmp_path) as bus:
        bus.start("broker")
        with pytest.raises(
            GridpactError, match=r"north heard no coordinator at tcp://127\.0\.0\.1"
        ):
            gridpact.join_as_dso(ToyDso, name="north", broker=str(bus.address), patience_s=0.2)
