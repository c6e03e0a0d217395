import tomllib
from pathlib import Path

from support.replays import gridpact


def test_version_is_that_of_the_package_and_needs_no_command():
    text = (Path(__file__).parents[2] / "pyproject.toml").read_text(encoding="utf-8")
    assert gridpact("--version") == (0, f"gridpact {tomllib.loads(text)['project']['version']}\n")
