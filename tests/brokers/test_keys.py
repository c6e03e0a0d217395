import shutil
from types import SimpleNamespace

import psutil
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


@pytest.fixture
def icacls(tmp_path, monkeypatch):
    """As on Windows, with the place where a stand-in for icacls can be put."""
    monkeypatch.setattr("gridpact.brokers.keys.sys", SimpleNamespace(platform="win32"))
    monkeypatch.setenv("SYSTEMROOT", str(tmp_path))
    (tmp_path / "System32").mkdir()
    return tmp_path / "System32" / "icacls.exe"


def test_on_windows_a_secret_is_restricted_before_it_is_written(icacls, tmp_path, caplog):
    icacls.write_text('#!/bin/sh\n{ printf "%s\\n" "$@"; cat "$1"; } > "$0.seen"\n')
    icacls.chmod(0o700)
    _, secret = create_keys(tmp_path / "R&D %PATH% keys", "north")
    seen = icacls.with_suffix(".exe.seen").read_text().splitlines()
    assert seen == [str(secret), "/inheritance:r", "/grant:r", f"{psutil.Process().username()}:F"]
    assert not caplog.text


@pytest.mark.parametrize("mode", [0o700, 0o600], ids=["fails", "cannot start"])
def test_a_secret_that_windows_leaves_open_is_named(icacls, tmp_path, caplog, mode):
    icacls.write_text("#!/bin/sh\nexit 5\n")
    icacls.chmod(mode)
    _, secret = create_keys(tmp_path, "broker")
    assert f"{secret} may be open to other users" in caplog.text
    assert Keyring.load(tmp_path).secret_key in secret.read_text()


@pytest.mark.parametrize("name", ["NUL", "com1.a", "a:b", "a?"])
def test_a_name_that_windows_forbids_is_refused_there(icacls, tmp_path, name):
    with pytest.raises(InputError, match="cannot name a"):
        create_keys(tmp_path, name)
