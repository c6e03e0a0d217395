"""`gridpact keys`."""

import pytest
from typer.testing import CliRunner

from gridpact.api.cli.app import build_app
from gridpact.brokers.keys import Credentials, Keyring
from gridpact.schemas.errors import InputError


@pytest.fixture
def keys(tmp_path):
    result = CliRunner().invoke(
        build_app(), ["keys", "new", "broker", "north", "--keys", str(tmp_path)]
    )
    assert result.exit_code == 0
    return tmp_path


def test_a_secret_is_for_its_owner_only(keys):
    north = Credentials.load(keys, "north")
    assert Keyring.load(keys).names_by_key == {north.public_key: "north"}
    assert (keys / "north.key_secret").stat().st_mode & 0o777 == 0o600
    listing = CliRunner().invoke(build_app(), ["keys", "list", "--keys", str(keys)]).output
    assert f"{north.public_key}  north" in listing
    assert north.secret_key not in listing + repr(north) + (keys / "north.key").read_text()
    (keys / "north.key_secret").chmod(0o640)
    with pytest.raises(InputError, match=r"open to other users\. Run chmod 600"):
        Credentials.load(keys, "north")
