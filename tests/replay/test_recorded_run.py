"""The guard of the stored format: a run that an earlier version wrote, and that is never remade."""

import shutil

import pytest
from support.replays import (
    RECORDED,
    assert_only_the_q_offer_differs,
    exported,
    find,
    fingerprint,
    write_lines,
)

import gridpact
from gridpact.replay.messages.editing import build_run
from gridpact.reports.audit.run import audit_run
from gridpact.reports.summary import Summary
from gridpact.reports.tables.interface import interface_csv
from gridpact.testing import assert_replays

pytest.importorskip("casadi")

# Other versions of IPOPT stop at slightly other points.
LOOSE = {"rtol": 1e-4, "atol": 1e-2, "jobs": 1}


def test_the_operators_replay_but_for_the_q_offer_and_the_folder_is_only_read():
    before = fingerprint(RECORDED)
    assert_replays(RECORDED, "tso", **LOOSE)
    assert_only_the_q_offer_differs(gridpact.replay(RECORDED, "town", **LOOSE))
    assert fingerprint(RECORDED) == before


def test_the_coordinator_replays_clean():
    found = gridpact.replay(RECORDED, "coordinator", rtol=0, atol=0)
    # The terms, two welcomes, five grants, six closed steps and the finish.
    assert (found.differences, found.messages) == ((), 15)


def test_it_passes_the_audit():
    report = audit_run(RECORDED)
    assert report.passed
    # Two scenarios and two periods; the TSO has one outage.
    assert {operator.name: operator.states for operator in report.operators} == {
        "tso": 8,
        "town": 4,
    }


def test_its_journal_still_gives_its_table():
    record = gridpact.read_record(RECORDED)
    assert record.finished
    assert interface_csv(record) == (RECORDED / "interface.csv").read_text()


def test_its_results_still_load():
    assert Summary.model_validate_json((RECORDED / "summary.json").read_text()).exit_code == 0
    assert gridpact.load_run(RECORDED).interface["p_set_mw"].round(3).tolist() == [44.821, 54.959]


def test_a_price_changed_in_the_stored_inputs_fails_at_the_cost(tmp_path):
    run = shutil.copytree(RECORDED, tmp_path / "run")
    file = run / "inputs" / "town.toml"
    old = "curtail_eur_per_mwh = 30.0"
    assert old in file.read_text()
    file.write_text(file.read_text().replace(old, "curtail_eur_per_mwh = 40.0"))
    found = gridpact.replay(run, "town", **LOOSE)
    offered = [d for d in found.differences if d.step == "offer_p"]
    assert [(d.message, d.field, d.period, d.point) for d in offered] == [
        ("cost", "cost_eur", 1, 2),
        ("cost", "cost_eur", 2, 3),
    ]
    # At the top of the range all wind is curtailed: 10 feeders of 1 MW, for 12 h, at 10 EUR more.
    wind = 0.75 * 0.3 + 0.25 * 0.7, 0.75 * 0.2 + 0.25 * 0.6
    assert [d.live - d.recorded for d in offered] == pytest.approx(
        [1200 * w for w in wind], abs=0.1
    )


def test_the_tso_buys_what_is_left_if_the_dso_had_offered_half(tmp_path):
    offer = find(exported(RECORDED), step="offer_p", type="range")
    base, low = (offer["body"][field][1] for field in ("p_base_mw", "p_min_mw"))
    offer["body"]["p_min_mw"][1] = half = (base + low) / 2
    build_run(RECORDED, write_lines(tmp_path / "half.jsonl", [offer]), tmp_path / "half")
    first = gridpact.replay(tmp_path / "half", "tso", **LOOSE).differences[0]
    assert (first.step, first.field, first.period) == ("procure_p", "setpoints.town.p_mw", 2)
    assert (first.recorded, first.live) == pytest.approx((low, half), abs=1e-3)
