import pytest
from support.federation import TOY_OPERATORS
from support.windy_line import windy_line, write_wind

import gridpact

QUIET = {"jobs": 1, "progress": False}


@pytest.fixture(scope="session")
def reserve_plan(tmp_path_factory):
    """A gust of 6 MW too much comes early or late. The store takes 5, and gives them back next.

    So `town` is ordered 6, -5 and 0 MW, or 0, 6 and -5. `toy` knows only the plain range.
    """
    study = windy_line(tmp_path_factory.mktemp("reserve") / "scenario")
    toy = f'{{ name = "toy", bus = 1, replaces_load = false, class = "{TOY_OPERATORS}:ToyDso" }}'
    study.edit("scenario.toml", "bus = 2 }", f"bus = 2 }}, {toy}")
    overrides = [
        "horizon={periods = 3, scenarios = ['early', 'late'], probabilities = [0.75, 0.25]}",
        "profiles.wind=[[0.55, 0.3, 0.5], [0.5, 0.55, 0.3]]",
        "town.profiles.demand=[1.0, 1.0, 1.0]",
        "town.loads.profile=demand",
    ]
    folder = study.folder.with_name("plan")
    gridpact.run(study.folder, folder, solver="casadi", overrides=overrides, **QUIET)
    return folder


@pytest.fixture(scope="session")
def operated_day(reserve_plan):
    """The gust comes early and is 12 MW too much, so `town` is ordered 12 MW, and -5 later."""
    folder = reserve_plan.with_name("day")
    table = write_wind(folder.with_suffix(".csv"), 0.6, 0.3, 0.3)
    gridpact.operate(reserve_plan, table, folder, **QUIET)
    return folder
