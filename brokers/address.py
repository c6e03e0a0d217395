"""Where a broker listens: members publish to PORT and subscribe at PORT + 1."""

import ipaddress
import re
from dataclasses import dataclass

from ..schemas.errors import InputError

_FORM = re.compile(r"(?:tcp://)?(\[[0-9A-Fa-f:.]+\]|[\w.*-]+):([0-9]{1,5})", re.ASCII)


@dataclass(frozen=True)
class Address:
    """Port 0 lets a broker choose a free pair."""

    host: str = "127.0.0.1"
    port: int = 0

    @staticmethod
    def parse(text: str) -> "Address":
        form = _FORM.fullmatch(text)
        if form is None or int(form[2]) > 65534:
            raise InputError.at(
                text, "", "is not a broker's address", "Write it like tcp://127.0.0.1:5555"
            )
        host = {"localhost": "127.0.0.1", "*": "0.0.0.0"}.get(form[1], form[1])
        return Address(host, int(form[2]))

    def __str__(self) -> str:
        return f"tcp://{self.host}:{self.port}"

    @property
    def subscriptions(self) -> str:
        return f"tcp://{self.host}:{self.port + 1}"

    @property
    def is_ipv6(self) -> bool:
        return self.host.startswith("[")

    @property
    def from_this_machine(self) -> "Address":
        """Where to connect to a broker that listens here."""
        return Address(
            {"0.0.0.0": "127.0.0.1", "[::]": "[::1]"}.get(self.host, self.host), self.port
        )

    def require_loopback(self) -> None:
        """For use without keys. A host name does not count: it may resolve to anything."""
        try:
            is_loopback = ipaddress.ip_address(self.host.strip("[]")).is_loopback
        except ValueError:
            is_loopback = False
        if not is_loopback:
            raise InputError.at(
                self,
                "",
                "is not a loopback address, so the bus must be encrypted",
                "Make keys with `gridpact keys new NAME --keys FOLDER`, and pass --keys FOLDER",
            )
