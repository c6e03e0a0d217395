from pathlib import Path

import pytest

from gridpact import Context
from gridpact.federates.roles import Workspace
from gridpact.schemas.control import Day


@pytest.fixture
def example():
    return Path(__file__).parents[2] / "examples" / "five_dsos"


@pytest.fixture
def context(tmp_path):
    """Makes the context of a DSO that has options, and no scenario around it."""

    def make(periods=1, hours=1.0, probabilities=(1.0,), base=tmp_path, **options):
        names = [f"s{number + 1}" for number in range(len(probabilities))]
        day = Day(periods=periods, period_hours=hours, scenarios=names, probabilities=probabilities)
        return Context("town", day, Workspace(tmp_path, "casadi"), options, base)

    return make
