import shutil

import pytest

from gridpact.brokers.address import Address
from gridpact.brokers.broker import Broker
from gridpact.brokers.client import Client
from gridpact.brokers.keys import Keyring, create_keys
from gridpact.schemas.errors import InputError


@pytest.fixture
def keys(tmp_path):
    for name in ("broker", "north"):
        create_keys(tmp_path, name)
    return tmp_path


def test_a_key_is_never_overwritten_and_a_name_is_never_a_path(keys):
    with pytest.raises(InputError, match="exists already"):
        create_keys(keys, "north")
    with pytest.raises(InputError, match="cannot name a key"):
        create_keys(keys, "../north")


def test_a_key_has_one_name(keys):
    shutil.copy(keys / "north.key", keys / "south.key")
    with pytest.raises(InputError, match="is 'north', not 'south'"):
        Keyring.load(keys)
    (keys / "south.key").write_text((keys / "north.key").read_text().replace('"north"', '"south"'))
    with pytest.raises(InputError, match="the same key as north"):
        Keyring.load(keys)
    (keys / "south.key").write_text("[]")
    with pytest.raises(InputError, match="is not a key file"):
        Keyring.load(keys)


def test_off_loopback_keys_are_required(tmp_path, monkeypatch):
    monkeypatch.setattr("zmq.Context", lambda: pytest.fail("no socket may be made"))
    everywhere = Address.parse("tcp://*:5555")
    with pytest.raises(InputError, match="must be encrypted"):
        Broker(tmp_path / "journal.msgpack", everywhere)
    with pytest.raises(InputError, match="must be encrypted"):
        Client(everywhere, "north")


def test_addresses():
    assert Address.parse("localhost:5555").subscriptions == "tcp://127.0.0.1:5556"
    assert str(Address.parse("tcp://[::1]:80")) == "tcp://[::1]:80"
    for text in ("ipc:///tmp/x", "tcp://127.0.0.1", "tcp://127.0.0.1:65535"):
        with pytest.raises(InputError, match="is not a broker's address"):
            Address.parse(text)
