"""The bridge, with real HELICS brokers and federates on loopback."""

import os
import socket
import subprocess
import sys

import psutil
import pytest
from support.federation import finish, running, start, wait_until, write_scenario

from gridpact import GridpactError, HelicsDso, InputError, Setpoint, VoltageBand
from gridpact.brokers.journal import JOURNAL_FILE
from gridpact.federates.helics.relay import free_ports

PATIENT = {"join_timeout_s": 240.0, "answer_timeout_s": 240.0}
# The example's federate, with `answer` changed.
CHANGED = """
import os, sys, time
sys.path.insert(0, {folder!r})
import helics_federate as town
right = town.answer
def answer(request):
    {deed}
    return right(request)
town.answer = answer
town.main()
"""


@pytest.fixture
def command(example):
    return lambda deed="pass": [
        sys.executable,
        "-c",
        CHANGED.format(folder=str(example), deed=deed),
    ]


@pytest.fixture
def bridge(context):
    """Makes bridges, and checks in the end that closing them leaves no process."""
    made, before = [], set(psutil.Process().children(recursive=True))

    def make(**options):
        dso = HelicsDso(context(periods=2, hours=0.5, **PATIENT | options))
        dso.family = list(set(psutil.Process().children(recursive=True)) - before)
        made.append(dso)
        return dso

    yield make
    for dso in made:
        dso.close()
        wait_until(lambda dso=dso: not running(dso.family))
    assert not running(set(psutil.Process().children(recursive=True)) - before)


def test_a_federate_answers_each_task_and_only_loopback_is_bound(bridge, command):
    dso = bridge(
        command=command("town.LOAD_MW = request['parameters']['mw']"), parameters={"mw": 7}
    )
    offer = dso.offer_p(None)
    assert (offer.range.p_min_mw, offer.range.p_max_mw) == ((4, 4), (7, 7))
    assert offer.cost.cost_eur[0] == (3 * 45 * 0.5, 0)
    agreed = Setpoint(p_mw=[5, 7], q_mvar=[4, 3], v_pu=[1, 1.01])
    assert dso.offer_q(agreed).range.p_base_mw == (5, 7)
    delivery = dso.dispatch(agreed)
    assert (delivery.v_pu, delivery.dispatch_cost_eur) == (((1, 1.01),), (45.5,))
    bound = {c.laddr.ip for process in dso.family for c in process.net_connections()}
    assert bound == {"127.0.0.1"}


def test_the_fields_of_step_6_pass_both_ways(bridge, command):
    deed = (
        "flows, agreed = right(request)['delivery'], request['agreed']; "
        "band = {'min_pu': [agreed['v_min_pu']], 'max_pu': [agreed['v_max_pu']]}; "
        "return {'delivery': flows | {'voltage_band': band, 'uncoordinated': flows}}"
    )
    band = {"v_min_pu": [0.97, 0.98], "v_max_pu": [1.02, 1.03]}
    agreed = Setpoint(p_mw=[9, 12], q_mvar=[4, 4], v_pu=[1, 1], **band)
    delivery = bridge(command=command(deed)).dispatch(agreed)
    assert delivery.voltage_band == VoltageBand(min_pu=[[0.97, 0.98]], max_pu=[[1.02, 1.03]])
    assert delivery.uncoordinated.p_mw == ((9, 12),)


def test_a_federate_joins_through_a_broker_that_is_not_the_bridge_s(bridge, command):
    port = free_ports()
    options = f"-f2 --local_interface=127.0.0.1 --port={port} --portstart={port + 2} --timeout=240s"
    serve = (
        f"import helics; helics.helicsCreateBroker('zmq', '', {options!r}).wait_for_disconnect()"
    )
    found_by = {"HELICS_BROKER_ADDRESS": "127.0.0.1", "HELICS_BROKER_PORT": str(port)}
    theirs = [
        subprocess.Popen([sys.executable, "-c", serve]),
        subprocess.Popen(command(), env=os.environ | found_by),
    ]
    try:
        dso = bridge(broker=f"127.0.0.1:{port}")
        assert dso.offer_p(None).range.p_base_mw == (12, 12)
        dso.close()
        assert [process.wait(120) for process in theirs] == [0, 0]
    finally:
        for process in theirs:
            process.kill()
            process.wait()


@pytest.mark.parametrize(
    ("deed", "words", "exit_code"),
    [
        ("os._exit(7)", "program ended with code 7", 1),
        ("return {'failure': {'message': 'too hot', 'exit_code': 3}}", "too hot", 3),
        ("return {'range': {'p_base_mw': ['1']}, 'cost': {}}", "'range' is wrong.*p_base_mw", 1),
        ("return {'id': 0}", "no answer", 1),
    ],
)
def test_a_federate_that_fails_is_a_clear_error(bridge, command, deed, words, exit_code):
    with pytest.raises(GridpactError, match=words) as caught:
        bridge(command=command(deed)).offer_p(None)
    assert caught.value.exit_code == exit_code


def test_a_federate_that_hangs_is_ended_after_the_time_out(bridge, command):
    dso = bridge(command=command("time.sleep(1e4)"), answer_timeout_s=0.5)
    with pytest.raises(GridpactError, match=r"did not answer in 0\.5 s"):
        dso.offer_p(None)
    wait_until(lambda: not running(dso.family))


def test_the_death_of_the_relay_ends_the_federate(bridge, command):
    dso = bridge(command=command("os.kill(os.getppid(), 9); time.sleep(1e4)"))
    with pytest.raises(GridpactError, match="relay process died"):
        dso.offer_p(None)
    wait_until(lambda: not running(dso.family))


def test_a_wrong_endpoint_is_named_with_those_that_exist(bridge, command):
    with pytest.raises(GridpactError, match="no endpoint 'dos', only: dso"):
        bridge(command=command(), endpoint="dos")


def test_a_port_that_is_taken_is_refused(bridge):
    with socket.create_server(("127.0.0.1", 0)) as taken, pytest.raises(GridpactError, match="use"):
        bridge(port=taken.getsockname()[1])


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"comand": ["x"]}, "Write 'command'"),
        ({}, "No federate could find the bridge"),
        ({"broker": "localhost --force:1"}, "not an address"),
        ({"broker": "127.0.0.1:1", "port": 2}, "Remove port or broker"),
        ({"command": "x y"}, r"\[list\]"),
    ],
)
def test_bad_options_are_refused_before_anything_starts(context, options, words):
    with pytest.raises(InputError, match=words):
        HelicsDso.check(context(**options))


def test_heartbeats_go_on_during_a_task_and_a_killed_bridge_leaves_nothing(tmp_path, command):
    """Only the bridge's process is killed, with no launcher to tidy up after it."""
    waiting = tmp_path / "waiting"
    deed = f"open({str(waiting)!r}, 'w').write(str(os.getpid())); time.sleep(1e4)"
    entry = {"class": "gridpact:HelicsDso"}
    dsos = {"town": {"entry": entry, "command": command(deed), **PATIENT}}
    scenario = write_scenario(tmp_path, dsos=dsos, faults={"max_restarts": 0})
    launcher = start("run", scenario, "--out", tmp_path / "out")
    try:
        federate = psutil.Process(
            int(wait_until(lambda: waiting.exists() and waiting.read_text(), 240))
        )
        relay = federate.parent()

        def beats():
            return (tmp_path / "out" / JOURNAL_FILE).read_bytes().count(b"waiting for the HELICS")

        so_far = beats()
        wait_until(lambda: beats() >= so_far + 3)
        psutil.Process(launcher.pid).suspend()
        relay.parent().kill()
        wait_until(lambda: not running([relay, federate]))
    finally:
        psutil.Process(launcher.pid).resume()
        code, _ = finish(launcher)
    assert code == 1
