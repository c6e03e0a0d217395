"""Writing report.html, with no browser."""

import json
import re
import shutil
from dataclasses import asdict, fields, replace
from pathlib import Path

import numpy as np
import pytest
from support.offline_run import DAY, run_offline, write_offline_journal
from typer.testing import CliRunner

import gridpact
from gridpact.api.cli.app import build_app
from gridpact.audit.states import NORMAL, States
from gridpact.brokers.journal import read_journal, write_journal
from gridpact.launch.results import write_results, write_summary
from gridpact.reports.page import security
from gridpact.scenarios.load import load_tso, resolve_inputs
from gridpact.schemas.control import Day, Terms

RECORDED = Path(__file__).parents[1] / "data" / "recorded_run"


def report(*words):
    return CliRunner().invoke(build_app(), ["report", *map(str, words)], catch_exceptions=False)


def page_of(folder):
    """The markup before the scripts, and the data."""
    text = (folder / "report.html").read_text(encoding="utf-8")
    data = re.search(r'<script type="application/json" id="data">(.*?)</script>', text)
    return text[: data.start()], json.loads(data[1])


def test_the_command_writes_the_same_page_from_a_folder_that_was_moved(tmp_path):
    run_offline(tmp_path / "run")
    first = (tmp_path / "run" / "report.html").read_bytes()
    moved = (tmp_path / "run").rename(tmp_path / "moved Süd")
    (moved / "report.html").unlink()
    assert "report.html" in report(moved).output
    assert (moved / "report.html").read_bytes() == first
    report(moved, "-o", tmp_path / "copy.html")
    assert (tmp_path / "copy.html").read_bytes() == first


def test_bad_arguments_are_refused_and_overwrite_nothing(tmp_path):
    run_offline(tmp_path)
    summary = (tmp_path / "summary.json").read_bytes()
    for words, said in (
        ([tmp_path / "nowhere"], "has no summary.json"),
        ([tmp_path / "summary.json"], "has no summary.json"),
        ([tmp_path, "-o", tmp_path / "summary.json"], "not the name of an HTML file"),
        ([tmp_path, "-o", tmp_path / "nowhere" / "a.html"], "is not a folder"),
    ):
        with pytest.raises(gridpact.InputError, match=said):
            report(*words)
    assert (tmp_path / "summary.json").read_bytes() == summary


@pytest.mark.parametrize(
    ("order", "stages", "traded"),
    [("pq", "", "pq"), ("qp", "", "qp"), ("p", "", "p"), ("auto", "q", "q"), ("auto", "", "")],
)
def test_only_traded_powers_have_a_range_and_prices(tmp_path, order, stages, traded):
    run_offline(tmp_path, order=order, tso={"stages": stages})
    markup, data = page_of(tmp_path)
    assert "".join(data["bought"]) == traded
    assert markup.count('data-kind="curve"') == len(traded)
    for power in "pq":
        north = data["dsos"][0][power]
        assert ("low" in north) == ("curves" in north) == (power in traded)
        assert len(north["base"]) == len(north["delivered"]) == 3


def test_a_released_runs_saving_is_called_what_it_was(tmp_path):
    folder = shutil.copytree(RECORDED.with_name("8c911b8") / "paper", tmp_path / "run")
    report(folder)
    markup, _ = page_of(folder)
    for said in ("Secure at the agreed flows", "for the TSO alone", "Overload of branch 2"):
        assert said in markup
    assert "Saved by coordination" not in markup


def test_a_run_with_no_dso(tmp_path):
    run_offline(tmp_path, dsos=[])
    markup, data = page_of(tmp_path)
    assert "Secure by the TSO&#x27;s own account" in markup
    assert "dsos" not in data


def test_a_run_that_did_not_finish_shows_why_and_its_messages(tmp_path):
    run_offline(tmp_path)
    journal = read_journal(tmp_path / "journal.msgpack")
    write_journal(tmp_path / "journal.msgpack", replace(journal, entries=journal.entries[:6]))
    error = "north cannot keep <its> grid within its limits"
    write_summary(tmp_path, gridpact.Summary(name="x", status="violated", exit_code=3, error=error))
    markup, data = page_of(tmp_path)
    assert "Limits cannot be met" in markup
    assert "north cannot keep &lt;its&gt; grid" in markup
    assert "data-figure" not in markup
    assert [turn[:2] for turn in data["timeline"]["work"]] == [["DSOs offer P", 2]]


def test_the_night_between_a_stop_and_its_resumption_is_not_drawn(tmp_path):
    run_offline(tmp_path)
    journal = read_journal(tmp_path / "journal.msgpack")
    later = [replace(entry, time_s=entry.time_s + 36_000) for entry in journal.entries[12:]]
    write_journal(
        tmp_path / "journal.msgpack", replace(journal, entries=(*journal.entries[:12], *later))
    )
    report(tmp_path)
    markup, data = page_of(tmp_path)
    assert max(message[0] for message in data["timeline"]["messages"]) < 1
    assert "was stopped is left out" in markup


@pytest.mark.parametrize("is_anothers", [False, True])
def test_damaged_states_are_named_and_the_rest_is_shown(tmp_path, is_anothers):
    folder = shutil.copytree(RECORDED, tmp_path / "run")
    path = folder / "operators" / "tso" / "states.npz"
    states = States.load(path)
    if is_anothers:
        replace(states, period=states.period + 1).save(path)
    else:
        path.write_bytes(b"cut short")
    write_results(folder, "casadi", with_audit=True)
    markup, data = page_of(folder)
    assert "Not secure" in markup
    assert re.search(r'class="warning">[^<]*states\.npz', markup)
    assert data["dsos"][0]["name"] == "town"


def test_200_dsos_and_96_periods_are_all_charted(tmp_path):
    day = DAY.model_copy(update={"periods": 96, "period_hours": 0.25})
    run_offline(tmp_path, dsos=[f"d{n}" for n in range(1, 201)], day=day, order="p", tso={})
    markup, data = page_of(tmp_path)
    assert (tmp_path / "report.html").stat().st_size < 10e6
    assert "Security not known" in markup
    assert '<b data-figure="paid_eur">48,000</b>' in markup
    assert [dso["p"]["base"][95] for dso in data["dsos"]] == list(range(105, 2096, 10))


def test_a_run_the_size_of_nordic_stays_under_10_mb(tmp_path, monkeypatch):
    """Its real inputs, with noise for states: no real run's numbers are longer to write."""
    scenario = resolve_inputs("nordic", (), tmp_path / "inputs")
    case = load_tso(scenario)
    day = Day(**asdict(case.horizon))
    dsos = tuple(each.dso for each in case.interfaces)
    write_offline_journal(tmp_path, Terms(name="nordic", day=day, order="pq", tso="tso", dsos=dsos))
    outages, grid = np.array([NORMAL, *case.outages]), case.network.grid
    scenarios, periods, rows = np.indices((10, 24, 34)).reshape(3, -1)
    vm_pu = np.random.default_rng(1).uniform(0.99, 1.01, (len(rows), len(grid.buses)))
    vm_pu[(scenarios == 6) & (periods == 19) & (rows == 33), 41] = 1.2
    states = States(
        **dict.fromkeys((field.name for field in fields(States)), np.zeros((len(rows), 0)))
        | {"scenario": scenarios, "period": periods, "outage": outages[rows]}
        | {"vm_pu": vm_pu, "va_deg": 2000 * (vm_pu.clip(max=1.01) - 1)}
    )
    for name in ("states.npz", "market_states.npz"):
        states.save(tmp_path / "operators" / "tso" / name)
    write_results(tmp_path, "casadi", with_audit=False)
    markup, data = page_of(tmp_path)
    assert (tmp_path / "report.html").stat().st_size < 8e6
    assert np.shape(data["security"]["after"]["highest"]) == (34, 24, 60)
    assert "most stressed" not in markup
    worst = {key: table[33][19] for key, table in data["security"]["after"]["voltage"].items()}
    assert worst == {"value": -0.15, "element": 41, "scenario": 6, "violated": 1}

    monkeypatch.setattr(security, "MAX_ELEMENTS", 5)
    report(tmp_path)
    markup, data = page_of(tmp_path)
    assert "The page holds the 5 most stressed of 60 buses" in markup
    assert any(name.startswith("bus 42") for name in data["security"]["buses"])

    # Every outage violates a limit, the last one most, and the market's collapse is no worse.
    states.vm_pu[:], states.va_deg[:] = 1.1 + rows[:, None] / 1000, 0.0
    states.save(tmp_path / "operators" / "tso" / "states.npz")
    states.vm_pu[rows == 1] = np.nan
    states.save(tmp_path / "operators" / "tso" / "market_states.npz")
    monkeypatch.setattr(security, "MAX_OUTAGES", 1)
    report(tmp_path)
    _, shown = page_of(tmp_path)[1]["security"]["outages"]
    assert shown.startswith(f"branch {case.outages[-1] + 1} ")
