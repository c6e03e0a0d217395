"""Step 6 in the coordinator: when it is granted, with what, and what it refuses."""

import pytest
from support.simulated_bus import SimulatedBus
from support.toy_operators import BandedDso, ConfirmingToyTso, ToyTso

from gridpact.federates.coordinator import state_machine
from gridpact.federates.coordinator.ledger import Ledger
from gridpact.schemas import codec
from gridpact.schemas.codec import encode

# south is a DSO of version 1.0.
SOURCES = {"tso": ConfirmingToyTso, "north": BandedDso}
PQ = "offer_p procure_p offer_q procure_q dispatch"


def run(folder, **options):
    return SimulatedBus(folder, **{"sources": SOURCES} | options).run()


@pytest.mark.parametrize(
    ("order", "assessed", "steps", "cost_eur"),
    [
        ("pq", "", PQ, 90.6),
        ("q", "", "offer_q procure_q dispatch", 96.6),
        ("auto", "p", "offer_p assess procure_p dispatch", 90.6),
        ("auto", "", "offer_p assess dispatch", 96.6),
    ],
)
def test_it_follows_dispatch_in_every_order(tmp_path, order, assessed, steps, cost_eur):
    bus = run(tmp_path, order=order, stages=assessed)
    assert bus.steps == f"{steps} confirm"
    assert bus.coordinator.ledger.confirmation.cost_eur == pytest.approx(cost_eur)


def test_only_the_tso_is_granted_it_and_hears_the_deliveries_as_they_came(tmp_path):
    bus = run(tmp_path)
    sent = {m.sender: m.body for m in bus.journal if m.type == "delivery"}
    assert bus.grants("tso")["confirm"]["deliveries"] == sent
    assert sent["north"]["voltage_band"]["max_pu"] == ((1.03,) * 3,) * 2
    assert "confirm" not in bus.grants("north")


def test_a_tso_whose_confirm_is_no_method_is_not_granted_it(tmp_path):
    class Cautious(ToyTso):
        confirm = True

    assert run(tmp_path, sources={"tso": Cautious}).steps == PQ


@pytest.mark.parametrize(
    ("silent_in", "stages", "ending", "cost_eur"),
    [
        ("offer_p", "pq", "procure_q dispatch confirm", 30.3),
        ("offer_q", "pq", "procure_q dispatch confirm", 30.3),
        (
            "dispatch",
            "pq",
            "dispatch assess#2 procure_p#2 offer_q#2 procure_q#2 dispatch#2 confirm",
            30.3,
        ),
        ("dispatch", "", "assess dispatch confirm", 33.3),
    ],
)
def test_a_dso_that_is_left_out_has_no_delivery_in_it(
    tmp_path, silent_in, stages, ending, cost_eur
):
    mute = [("south", silent_in)]
    bus = run(tmp_path, mute=mute, order="auto", stages=stages, on_silent_dso="continue")
    assert bus.steps.endswith(ending)
    assert bus.steps.count("confirm") == 1
    assert list(bus.grants("tso")["confirm"]["deliveries"]) == ["north"]
    assert bus.coordinator.ledger.confirmation.cost_eur == pytest.approx(cost_eur)


@pytest.mark.parametrize("north_in", ["offer_p", "dispatch", "dispatch#2"])
def test_with_every_dso_gone_there_is_nothing_to_confirm(tmp_path, north_in):
    bus = run(tmp_path, mute=[("north", north_in), ("south", "dispatch")], on_silent_dso="continue")
    ledger = bus.coordinator.ledger
    assert (ledger.finished, ledger.deliveries, bus.coordinator.error) == (True, {}, None)
    assert "confirm" not in bus.steps


def test_a_tso_that_is_silent_in_it_ends_the_run_and_the_journal_reopens_it(tmp_path):
    bus = run(tmp_path, mute=[("tso", "confirm")], on_silent_dso="continue")
    assert str(bus.coordinator.error) == "tso, step confirm: was silent for 30 s"
    ledger = Ledger(bus.terms)
    ledger.recover(bus.journal, "r1")
    assert (ledger.step_name, ledger.waiting_for) == ("confirm", {"tso"})
    assert ledger.grant_for("tso") == bus.grants("tso")["confirm"]


@pytest.mark.parametrize(
    ("sender", "body", "rule"),
    [
        ("north", {"secure": True}, "wrong_sender"),
        ("tso", {"secure": 1}, "malformed"),
        ("tso", {"secure": True, "cost_eur": -1e16}, "inconsistent"),
    ],
)
def test_a_bad_confirmation_is_refused(tmp_path, sender, body, rule):
    bus = SimulatedBus(tmp_path, sources=SOURCES, mute=[("tso", "confirm")]).run(seconds=2)
    (refusal,) = bus.coordinator.receive(bus.message(sender, "confirm", "confirmation", body), 0)
    assert refusal.body["rule"] == rule
    assert bus.coordinator.ledger.waiting_for == {"tso"}


def test_a_large_grant_is_repeated_less_often_but_still_repeated(tmp_path, monkeypatch):
    def grants():
        bus = run(tmp_path, mute=[("tso", "confirm")])
        return sum((m.step, m.type) == ("confirm", "grant") for m in bus.journal)

    assert grants() > 8
    monkeypatch.setattr(state_machine, "_GRANT_BYTES_PER_S", 1)
    # At 0, 10, 20 and 30 s.
    assert grants() == 4


def test_a_grant_too_large_to_send_ends_the_run_well_after_dispatch(tmp_path, monkeypatch):
    grant = next(m for m in run(tmp_path).journal if (m.step, m.type) == ("confirm", "grant"))
    monkeypatch.setattr(codec, "MAX_MESSAGE_BYTES", len(encode(grant)) - 1)
    bus = run(tmp_path)
    assert (bus.steps, bus.coordinator.error) == (PQ, None)
    assert bus.coordinator.ledger.too_large_to_confirm
