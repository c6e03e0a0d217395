"""CURVE keys on disk: NAME.key is public, and NAME.key_secret is its owner's alone."""

import json
import logging
import os
import re
import subprocess
import sys
from dataclasses import dataclass, field
from pathlib import Path

import psutil
import zmq

from ..schemas.codec import BROKER, EVERYONE, MAX_NAME_CHARACTERS, is_name
from ..schemas.errors import InputError

FORMAT_VERSION = 1
PUBLIC_SUFFIX = ".key"
SECRET_SUFFIX = ".key_secret"
_Z85_KEY = re.compile(r"[0-9a-zA-Z.\-:+=^!/*?&<>()\[\]{}@%$#]{40}")
_NO_WINDOWS_FILE = re.compile(r'[<>:"|?*]|^(con|prn|aux|nul|com\d|lpt\d)(\.|$)', re.IGNORECASE)

log = logging.getLogger("gridpact")


@dataclass(frozen=True)
class Credentials:
    """What a member needs to connect, as Z85 text."""

    broker_key: str
    public_key: str
    secret_key: str = field(repr=False)

    @staticmethod
    def load(folder: Path, name: str) -> "Credentials":
        secret = _read_secret(folder, name)
        broker = _read_key(folder, BROKER, PUBLIC_SUFFIX, "public_key")
        return Credentials(broker, public_of(secret), secret)


@dataclass(frozen=True)
class Keyring:
    """What a broker needs: its own secret, and the one name that each allowed key may use."""

    secret_key: str = field(repr=False)
    names_by_key: dict[str, str]

    @staticmethod
    def load(folder: Path) -> "Keyring":
        secret = _read_secret(folder, BROKER)
        return Keyring(secret, {k: n for k, n in public_keys(folder).items() if n != BROKER})


def new_pair() -> tuple[str, str]:
    public, secret = zmq.curve_keypair()
    return public.decode(), secret.decode()


def public_of(secret_key: str) -> str:
    return zmq.curve_public(secret_key.encode()).decode()


def create_keys(folder: Path, name: str) -> tuple[Path, Path]:
    """Write a new pair for `name`, and return the public and the secret file."""
    if not is_name(name) or name == EVERYONE or "\\" in name:
        raise InputError.at(
            repr(name),
            "",
            "cannot name a key",
            f"Use the member's name: at most {MAX_NAME_CHARACTERS} characters, and no slash",
        )
    if sys.platform == "win32" and _NO_WINDOWS_FILE.search(name):
        raise InputError.at(repr(name), "", "cannot name a file on Windows", "Choose another name")
    paths = folder / (name + PUBLIC_SUFFIX), folder / (name + SECRET_SUFFIX)
    for path in paths:
        if path.exists():
            raise InputError.at(path, "", "exists already", "Delete both of its files to renew it")
    public, secret = new_pair()
    content = {"format_version": FORMAT_VERSION, "name": name, "public_key": public}
    try:
        folder.mkdir(parents=True, exist_ok=True)
        descriptor = os.open(paths[1], os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600)
        with os.fdopen(descriptor, "w", encoding="utf-8") as file:
            if sys.platform == "win32":
                _restrict_to_user(paths[1])
            json.dump(content | {"secret_key": secret}, file, indent=1)
        paths[0].write_text(json.dumps(content, indent=1), encoding="utf-8")
    except OSError as error:
        raise InputError.at(
            folder, "", f"cannot be written ({error.strerror})", "Choose another folder"
        ) from error
    return paths


def public_keys(folder: Path) -> dict[str, str]:
    """The name of each public key in a folder, by key."""
    if not folder.is_dir():
        raise InputError.at(folder, "", "is not a folder", "Name the folder that holds the keys")
    names: dict[str, str] = {}
    for path in sorted(folder.glob("*" + PUBLIC_SUFFIX)):
        name = path.name.removesuffix(PUBLIC_SUFFIX)
        key = _read_key(folder, name, PUBLIC_SUFFIX, "public_key")
        if names.setdefault(key, name) != name:
            raise InputError.at(
                path, "", f"holds the same key as {names[key]}", "Give each name a key of its own"
            )
    return names


def _restrict_to_user(path: Path) -> None:
    """Windows ignores a file's mode, and gives it the access list of its folder."""
    # By its full path, since Windows looks for a program in the working directory first.
    icacls = Path(os.environ.get("SYSTEMROOT", "C:/Windows"), "System32", "icacls.exe")
    try:
        access = ["/inheritance:r", "/grant:r", f"{psutil.Process().username()}:F"]
        subprocess.run([icacls, path.absolute(), *access], capture_output=True, check=True)
    except (OSError, psutil.Error, subprocess.CalledProcessError):
        log.warning(
            "%s may be open to other users, since icacls could not restrict it. "
            "Remove their access under Properties, Security, or make the key on an NTFS disk.",
            path,
        )


def _read_secret(folder: Path, name: str) -> str:
    secret = _read_key(folder, name, SECRET_SUFFIX, "secret_key")
    path = folder / (name + SECRET_SUFFIX)
    if os.name == "posix" and path.stat().st_mode & 0o077:
        raise InputError.at(path, "", "is open to other users", "Run chmod 600 on it")
    return secret


def _read_key(folder: Path, name: str, suffix: str, which: str) -> str:
    path = folder / (name + suffix)
    remedy = f"Have its owner make it with `gridpact keys new {name}`"
    try:
        content = json.loads(path.read_bytes())
        version, owner, key = int(content["format_version"]), content["name"], content[which]
        if not _Z85_KEY.fullmatch(key):
            raise ValueError(which)
        public_of(key)  # not every text of 40 such characters is 32 bytes
    except OSError as error:
        raise InputError.at(path, "", f"cannot be read ({error.strerror})", remedy) from error
    except (ValueError, TypeError, KeyError, zmq.ZMQError) as error:
        raise InputError.at(path, "", "is not a key file", remedy) from error
    if version > FORMAT_VERSION:
        raise InputError.at(path, "", f"has format {version}", "Upgrade gridpact")
    if owner != name:
        raise InputError.at(path, "name", f"is {owner!r}, not {name!r}", remedy)
    return key
