"""A small sound scenario on disk, for tests of the loader to change one thing in."""

import contextlib
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import pytest

from gridpact.scenarios.load import check_scenario
from gridpact.schemas.errors import InputError

FILES = {
    "scenario.toml": """\
name = "small"

[horizon]
periods = 4
period_hours = 6.0
scenarios = ["calm", "windy"]
probabilities = [0.75, 0.25]

[[dsos]]
name = "town"
bus = 5

[profiles]
load = [0.5, 0.8, 1.0, 0.6]
wind = [[0.1, 0.2, 0.3, 0.4], [0.5, 0.6, 0.7, 0.8]]
""",
    "tso.toml": """\
grid = "matpower:case9"
plants = [{ name = "farm", bus = 9, capacity_mw = 100.0, profile = "wind" }]

[loads]
profile = "load"

[outages]
branches = [2, 3]
""",
    "town.toml": """\
grid = "matpower:case33bw"
copies = 20
plants = [{ name = "mill", bus = 18, capacity_mw = 0.5, profile = "wind" }]

[loads]
profile = "load"
""",
}


@dataclass(frozen=True)
class SmallStudy:
    folder: Path

    @classmethod
    def at(cls, folder):
        study = cls(folder)
        for name, text in FILES.items():
            study.write(name, text)
        return study

    def write(self, name, content):
        path = self.folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    def edit(self, name, old, new):
        text = (self.folder / name).read_text(encoding="utf-8")
        assert old in text
        self.write(name, text.replace(old, new, 1))

    def check(self, *overrides):
        with contextlib.chdir(self.folder):
            return check_scenario(self.folder, overrides)

    def tso(self, *overrides):
        return self.check(*overrides).cases[0]

    def dso(self, *overrides):
        return self.check(*overrides).cases[1]

    def faults(self, *overrides):
        with pytest.raises(InputError) as caught:
            self.check(*overrides)
        assert caught.value.faults
        return caught.value.faults

    def fault(self, *overrides):
        (only,) = self.faults(*overrides)
        return str(only)


def gridpact(*arguments, cwd=None):
    command = [sys.executable, "-m", "gridpact", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=900, cwd=cwd)
