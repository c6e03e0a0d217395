"""The coordinator's state machine, with no sockets and a clock that the test turns."""

import contextlib
import random
from dataclasses import replace

import pytest
from support.simulated_bus import SimulatedBus

from gridpact.federates.coordinator.ledger import Ledger
from gridpact.federates.coordinator.state_machine import Coordinator
from gridpact.schemas.codec import ProtocolError, decode, encode


def test_the_exact_order_of_events(tmp_path):
    bus = SimulatedBus(tmp_path, order="p", dsos=("north",)).run()
    assert [f"{m.step}: {m.sender} {m.type} {m.to}" for m in bus.journal] == [
        "join: coordinator terms coordinator",
        "join: tso join coordinator",
        "join: north join coordinator",
        "join: coordinator welcome tso",
        "join: coordinator welcome north",
        "join: coordinator closed coordinator",
        "offer_p: coordinator grant north",
        "offer_p: north range coordinator",
        "offer_p: north cost coordinator",
        "offer_p: coordinator closed coordinator",
        "procure_p: coordinator grant tso",
        "procure_p: tso setpoint coordinator",
        "procure_p: coordinator closed coordinator",
        "dispatch: coordinator grant north",
        "dispatch: north delivery coordinator",
        "dispatch: coordinator closed coordinator",
        "finish: coordinator finish *",
        "finish: tso leave coordinator",
        "finish: north leave coordinator",
    ]
    assert bus.coordinator.error is None


@pytest.mark.parametrize(
    ("order", "assessed", "steps"),
    [
        ("pq", "", "offer_p procure_p offer_q procure_q dispatch"),
        ("qp", "", "offer_q procure_q offer_p procure_p dispatch"),
        ("p", "", "offer_p procure_p dispatch"),
        ("q", "", "offer_q procure_q dispatch"),
        ("auto", "pq", "offer_p assess procure_p offer_q procure_q dispatch"),
        ("auto", "p", "offer_p assess procure_p dispatch"),
        ("auto", "q", "offer_p assess offer_q procure_q dispatch"),
        ("auto", "", "offer_p assess dispatch"),
    ],
)
def test_the_steps_of_each_order(tmp_path, order, assessed, steps):
    bus = SimulatedBus(tmp_path, order=order, stages=assessed).run()
    assert bus.steps == steps
    traded = assessed if order == "auto" else order
    agreed = bus.grants("north")["dispatch"]["agreed"]
    assert agreed["p_mw"] == ((9, 10, 11) if "p" in traded else (10, 11, 12))
    assert agreed["q_mvar"] == (5.5 if "q" in traded else 5,) * 3


def test_a_tso_alone_runs(tmp_path):
    assert SimulatedBus(tmp_path, order="p", dsos=()).run().steps == "offer_p procure_p dispatch"


def test_each_grant_holds_what_its_task_needs(tmp_path):
    bus = SimulatedBus(tmp_path).run()
    assert bus.grants("south")["offer_p"] == {"task": "offer_p", "turn": 1, "agreed": None}
    assert bus.grants("south")["offer_q"]["agreed"]["p_mw"] == (19, 20, 21)
    last = bus.grants("tso")["procure_q"]
    assert last["stages"] == ("p", "q")
    assert list(last["active"]) == list(last["reactive"]) == ["north", "south"]


def test_a_grant_is_repeated_until_its_operator_is_judged_silent(tmp_path):
    bus = SimulatedBus(tmp_path, mute=[("south", "offer_q")], silence_timeout_s=10).run()
    assert str(bus.coordinator.error) == "south, step offer_q: was silent for 10 s"
    assert bus.now == pytest.approx(111, abs=1.1)
    asked = [m.to for m in bus.journal if (m.type, m.step) == ("grant", "offer_q")]
    assert asked.count("north") == 1
    assert asked.count("south") > 3


def test_going_on_without_a_dso_redoes_what_relied_on_it(tmp_path):
    bus = SimulatedBus(tmp_path, mute=[("south", "dispatch")], on_silent_dso="continue").run()
    assert bus.steps == (
        "offer_p procure_p offer_q procure_q dispatch procure_p#2 offer_q#2 procure_q#2 dispatch#2"
    )
    ledger = bus.coordinator.ledger
    assert ledger.setpoints["south"].p_mw == (20, 21, 22)
    assert ledger.setpoints["south"].q_mvar == (10, 10, 10)
    assert ledger.setpoints["north"].p_mw == (9, 10, 11)
    assert list(ledger.deliveries) == ["north"]
    (refusal,) = bus.coordinator.receive(bus.message("south", "join", "join", {}), bus.now)
    assert refusal.body["rule"] == "left_out"


@pytest.mark.parametrize("step", ["join", "offer_p"])
def test_a_dso_that_never_offered_is_absent(tmp_path, step):
    bus = SimulatedBus(tmp_path, mute=[("south", step)], on_silent_dso="continue").run()
    assert bus.steps == "offer_p procure_p offer_q procure_q dispatch"
    assert list(bus.grants("tso")["procure_q"]["active"]) == ["north"]
    assert bus.coordinator.ledger.left_out["south"].step == step


def test_the_run_cannot_go_on_without_its_tso(tmp_path):
    bus = SimulatedBus(tmp_path, mute=[("tso", "join")], on_silent_dso="continue").run()
    assert str(bus.coordinator.error) == "tso, step join: did not join within 120 s"


def test_a_process_that_computes_is_not_silent(tmp_path):
    class ProcessMonitor:
        is_busy = True

        def is_computing(self, name):
            return self.is_busy

        def given_up(self):
            return {}

    monitor = ProcessMonitor()
    bus = SimulatedBus(tmp_path, mute=[("tso", "procure_p")], monitor=monitor).run(600)
    assert bus.coordinator.error is None
    monitor.is_busy = False
    assert "tso, step procure_p: was silent" in str(bus.run().coordinator.error)


def test_a_cost_must_span_its_range_and_the_reason_is_kept(tmp_path):
    bus = SimulatedBus(tmp_path, mute=[("south", "offer_p")]).run(1)
    grant = next(m for m in bus.journal if (m.type, m.to) == ("grant", "south"))
    offered, cost = bus.replies("south", grant)
    narrow = [[19, 20, 21], [19, 21, 22], [20, 22, 23]]
    bus.deliver([replace(cost, body=cost.body | {"p_mw": narrow}), offered])
    assert str(bus.run().coordinator.error) == (
        "south, step offer_p: gave no valid answer for 30 s: cost p_mw runs from 19 to 21 in "
        "period 1, and does not span the range from 18 to 21"
    )


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (lambda each: each["north"].update(p_mw=(9, 8.9, 11)), "north is 8.9 in period 2, outside"),
        (lambda each: each["north"].update(v_pu=(1,)), "v_pu for north has 1 entries, not 3"),
        (lambda each: each.pop("south"), "no setpoint for south"),
        (lambda each: each.update(west=each["north"]), "no DSO 'west'"),
    ],
)
def test_bad_setpoints_are_refused_and_good_ones_still_count(tmp_path, change, reason):
    bus = SimulatedBus(tmp_path, mute=[("tso", "procure_p")]).run(1)
    grant = next(m for m in bus.journal if (m.type, m.to) == ("grant", "tso"))
    (answer,) = bus.replies("tso", grant)
    change(answer.body["setpoints"])
    bus.deliver([answer])
    assert reason in bus.journal[-1].body["reason"]
    bus.mute.clear()
    assert bus.run().coordinator.ledger.finished


def test_recovery_from_any_point_asks_only_for_what_is_missing(tmp_path):
    whole = SimulatedBus(tmp_path, order="auto").run()
    joined = next(n for n, m in enumerate(whole.journal) if m.type == "closed")
    for cut in range(joined, len(whole.journal)):
        bus = SimulatedBus(tmp_path, order="auto")
        bus.coordinator = Coordinator(bus.terms, "r1", whole.journal[:cut])
        bus.run()
        assert bus.coordinator.ledger.deliveries == whole.coordinator.ledger.deliveries
        last_parts = ("cost", "setpoint", "delivery")
        answered = {(m.sender, m.step) for m in whole.journal[:cut] if m.type in last_parts}
        assert not answered & {(m.to, m.step) for m in bus.journal if m.type == "grant"}


def test_the_journal_yields_the_answer_that_was_taken_not_one_that_was_lost(tmp_path):
    bus = SimulatedBus(tmp_path).run()
    at, taken = next((n, m) for n, m in enumerate(bus.journal) if m.type == "delivery")
    lost = replace(taken, sequence=999, body=taken.body | {"dispatch_cost_eur": (1, 1)})
    ledger = Ledger(bus.terms)
    ledger.recover([*bus.journal[:at], lost, *bus.journal[at:]], "r1")
    assert ledger.deliveries == bus.coordinator.ledger.deliveries


def test_no_message_from_an_operator_can_crash_the_coordinator(tmp_path):
    whole, generator = SimulatedBus(tmp_path, order="auto").run(), random.Random(3)
    oddities = [None, True, -1, 1e300, 2**63, "", "q", (), ((),), {}, {"north": {}}, ("p", "p")]

    def fuzzed(value):
        if isinstance(value, dict) and value and generator.random() < 0.9:
            key = generator.choice(list(value))
            return value | {key: fuzzed(value[key])}
        if isinstance(value, tuple) and value and generator.random() < 0.7:
            return (*value[:-1], fuzzed(value[-1]))
        return generator.choice(oddities)

    refusals = 0
    for _ in range(100):
        coordinator = Coordinator(whole.terms, "r1")
        for message in whole.journal:
            if message.sender != "coordinator" and generator.random() < 0.3:
                with contextlib.suppress(ProtocolError):
                    message = decode(encode(replace(message, body=fuzzed(message.body))))
            if message.to == "coordinator":
                refusals += sum(m.type == "refusal" for m in coordinator.receive(message, 0.0))
            if message not in whole.journal:
                break
    assert refusals > 50
