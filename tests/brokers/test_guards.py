"""What an encrypted broker refuses, while the run on it goes on."""

import resource
import sys

import psutil
import pytest
import zmq
from support.bus import INTERFACE, Bus, held_dso
from support.federation import start, wait_until
from support.toy_operators import ToyDso

from gridpact.brokers.address import Address
from gridpact.brokers.keys import Credentials, Keyring, create_keys, new_pair
from gridpact.brokers.rates import Rate, RateLimiter
from gridpact.schemas.errors import GridpactError

MEMBERS = ("coordinator", "tso", "north", "south")
MEMORY_CAP_BYTES = 256 << 20


@pytest.fixture
def keys(tmp_path):
    for name in ("broker", *MEMBERS):
        create_keys(tmp_path / "keys", name)
    return tmp_path / "keys"


def credentials_in(keys):
    return {name: Credentials.load(keys, name) for name in MEMBERS}


def topics_heard(subscriber):
    """All that reaches a subscriber until the run is over."""
    topics = set()
    while True:
        topic, payload = subscriber.recv_multipart()
        topics.add(topic.split(b"/")[0])
        if b"finish" in payload and topic == b"*/coordinator/":
            return topics


@pytest.mark.skipif(sys.platform != "linux", reason="caps the memory of another process")
def test_each_abuse_is_refused_under_a_cap_on_memory(tmp_path, keys):
    broker = start("broker", "--out", tmp_path, "--listen", "127.0.0.1:0", "--keys", keys)
    try:
        address = Address.parse(broker.stdout.readline().split()[-1])
        assert psutil.Process(broker.pid).rlimit(resource.RLIMIT_DATA)[0] == 2 << 30
        psutil.Process(broker.pid).rlimit(resource.RLIMIT_DATA, (MEMORY_CAP_BYTES,) * 2)
        with Bus(tmp_path, address, credentials=credentials_in(keys)) as bus:
            abuse_during_a_run(bus)
        assert broker.poll() in (None, 0)
    finally:
        broker.kill()
        broker.communicate()


def abuse_during_a_run(bus):
    held, release = held_dso()
    bus.start("coordinator", "tso", "north")
    bus.start_operator("south", held)
    wait_until(lambda: bus.messages(sender="north", type="cost"))
    north = bus.credentials["north"]

    stranger = bus.raw_socket(zmq.SUB, Credentials(north.broker_key, *new_pair()))
    keyless = bus.raw_socket(zmq.SUB)
    spy = bus.raw_socket(zmq.SUB, north)
    for subscriber in (stranger, keyless, spy):
        for prefix in (b"", b"south/", b"coordinator/south/", b"tso/", b"s", b"*/"):
            subscriber.subscribe(prefix)
    wait_until(lambda: bus.refusals("unknown_key") and len(bus.refusals("forbidden_topic")) >= 5)

    publisher = bus.publisher(north)
    topic, payload = bus.frames("north", "heartbeat", {"x": None})
    many_maps = b"\xdc\x00\x28" + (b"\xdd\x00\x01\x86\xa0" + b"\x80" * 100_000) * 40
    for frames, rule in [
        (bus.frames("south", "failure", {"message": "forged"}), "forged_sender"),
        (bus.frames("coordinator", "finish", {"status": "done"}, to="*"), "forged_sender"),
        (bus.frames("north", "range", {"p_min_mw": [float("nan")]}), "not_finite"),
        ([topic, payload[:-1] + b"\x91" * 1_000_000 + b"\xc0"], "too_deep"),
        ([topic, payload[:-1] + many_maps], "too_large"),
        ([topic, bytes(5 << 20)], "too_large"),
    ]:
        before = len(bus.refusals(rule))
        publisher.send_multipart(frames)
        (refusal,) = wait_until(lambda rule=rule, before=before: bus.refusals(rule)[before:])
        assert refusal.to == "north"

    # One frame beyond the limit, and then more memory than the cap in frames that are within it.
    for frames in ([bytes(129 << 20)], [bytes(30 << 20)] * 9):
        publisher = bus.publisher(north)
        dropped = publisher.get_monitor_socket(zmq.EVENT_DISCONNECTED)
        publisher.send_multipart([topic, *frames], copy=False)
        assert dropped.poll(120_000)
        publisher.disable_monitor()
        publisher.close()

    flooder = bus.publisher(north)

    def flood():
        for _ in range(300):
            flooder.send_multipart([topic, payload])
        return bus.refusals("too_fast")

    wait_until(flood)
    flooder.close()

    release.set()
    assert bus.interface() == INTERFACE
    assert topics_heard(spy) <= {b"*"}
    assert not stranger.poll(0)
    assert not keyless.poll(0)
    assert bus.messages(type="failure") == []


def test_stray_messages_do_not_divert_anothers_subscription(tmp_path, keys):
    """ZeroMQ pairs grants with peers by position, and a stray message shifts the positions."""
    credentials = credentials_in(keys)
    with Bus(tmp_path, keyring=Keyring.load(keys), credentials=credentials) as bus:
        bus.start("broker")
        spy = bus.raw_socket(zmq.XSUB, credentials["north"])
        victim = bus.raw_socket(zmq.XSUB, credentials["south"])
        for socket, prefix in ((spy, b"\1north/"), (victim, b"\1south/")):
            wait_until(lambda s=socket, p=prefix: s.send(p) or s.send(b"\1no") or s.poll(50))
        for _ in range(300):
            spy.send(b"stray")
            victim.send(b"\1south/")
            spy.send(b"\1north/")
        spy.send(b"\1")
        wait_until(lambda: any("''" in m.body["reason"] for m in bus.refusals("forbidden_topic")))
        while spy.poll(0):
            spy.recv_multipart()
        publisher = bus.publisher(credentials["coordinator"])
        for name in ("south", "north"):
            publisher.send_multipart(bus.frames("coordinator", "grant", {}, to=name))
        # XSUB filters by its own subscriptions, and the empty one lets it show all that comes.
        while (topic := spy.recv_multipart()[0]) == b"north/broker/":
            pass
        assert topic == b"north/coordinator/"


def test_a_member_with_an_unknown_key_is_told_so(tmp_path, keys):
    credentials = credentials_in(keys)
    (keys / "north.key").unlink()
    with Bus(tmp_path, keyring=Keyring.load(keys), credentials=credentials) as bus:
        bus.start("broker")
        bus.start_operator("north", ToyDso)
        with pytest.raises(GridpactError, match="refused the key of north"):
            bus.members["north"].result(60)


def test_an_allowance_refills_at_its_rate_and_is_each_senders_own():
    allowance = RateLimiter(Rate(per_s=2, burst=3))
    assert [allowance.spend("a", 1, 0.0) for _ in range(4)] == [True, True, True, False]
    assert allowance.spend("b", 3, 0.0)
    assert [allowance.spend("a", 1, 1.0) for _ in range(3)] == [True, True, False]
    assert not allowance.spend("a", 4, 100.0)
