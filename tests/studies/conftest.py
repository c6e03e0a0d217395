"""A three-bus TSO with one small DSO, `town`, and one finished run of it."""

import os

import pytest
from filelock import FileLock

import gridpact

FILES = {
    "scenario.toml": """
format = 1
name = "<b>tiny</b>"
tso = { file = "tso.toml" }
dsos = [{ name = "town", bus = 3 }]

[horizon]
periods = 2
period_hours = 2.0
scenarios = ["calm", "windy"]
probabilities = [0.75, 0.25]

[profiles]
load = [0.6, 1.0]
wind = [[0.4, 0.2], [0.6, 0.4]]
""",
    # The lines from the cheap generator are full in the second period.
    "tso.m": """
function mpc = tso
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [
  1 3  0  0 0 0 1 1 0 220 1 1.05 0.95;
  2 2 30  5 0 0 1 1 0 220 1 1.05 0.95;
  3 1 50 10 0 0 1 1 0 220 1 1.05 0.95;
];
mpc.gen = [
  1 0 0 100 -100 1.02 100 1 200 0;
  2 0 0 100 -100 1.02 100 1 100 0;
];
mpc.branch = [
  1 2 0.005 0.05 0 30 0 0 0 0 1 -360 360;
  1 3 0.005 0.05 0 30 0 0 0 0 1 -360 360;
  2 3 0.005 0.05 0 90 0 0 0 0 1 -360 360;
];
mpc.gencost = [2 0 0 2 20 0; 2 0 0 2 90 0];
""",
    "tso.toml": 'grid = "tso.m"\nloads.profile = "load"\n',
    "town.m": """
function mpc = town
mpc.version = '2';
mpc.baseMVA = 10;
mpc.bus = [
  1 3 0 0 0 0 1 1 0 20 1 1.1 0.9;
  2 1 5 1 0 0 1 1 0 20 1 1.1 0.9;
];
mpc.gen = [1 0 0 20 -20 1 10 1 20 -20];
mpc.branch = [1 2 0.05 0.05 0 0 0 0 0 0 1 -360 360];
""",
    "town.toml": """
grid = "town.m"
copies = 10
loads.profile = "load"
substation = { ratio_min = 0.95, ratio_max = 1.05 }
stores = [{ bus = 2, power_mw = 0.3, capacity_mwh = 2.0, eur_per_mwh = 2.0 }]
flexible_loads = [{ bus = 2, share = 0.2, eur_per_mwh = 5.0 }]

[[plants]]
bus = 2
profile = "wind"
capacity_mw = 2.0
curtail_eur_per_mwh = 30.0
reactive_eur_per_mvarh = 0.1
""",
    # No losses and two steady plants, so that its range and costs can be worked out by hand.
    "plain.toml": """
grid = "plain.m"
copies = 10
loads.profile = "load"
profiles.steady = [1.0, 1.0]
plants = [
    { bus = 2, profile = "steady", capacity_mw = 1.0, curtail_eur_per_mwh = 10.0 },
    { bus = 2, profile = "steady", capacity_mw = 1.0, curtail_eur_per_mwh = 50.0 },
]
""",
}
FILES["plain.m"] = FILES["town.m"].replace("0.05 0.05", "0 0.01")


def write_tiny(folder):
    folder.mkdir(exist_ok=True)
    for name, text in FILES.items():
        (folder / name).write_text(text.lstrip(), encoding="utf-8")
    return folder


@pytest.fixture
def tiny(tmp_path):
    return write_tiny(tmp_path / "tiny")


@pytest.fixture(scope="session")
def tiny_run(tmp_path_factory):
    """Made once for all test workers, by the study that needs it; copy it before altering it."""
    root = tmp_path_factory.getbasetemp()
    if "PYTEST_XDIST_WORKER" in os.environ:
        root = root.parent
    with FileLock(root / "tiny_study.lock"):
        if not (root / "tiny_study").exists():
            scenario = write_tiny(root / "tiny_scenario")
            gridpact.study(
                "flexibility", scenario, out=root / "tiny_study", solver="casadi", jobs=1
            )
    return root / "tiny_study" / "run"


@pytest.fixture
def conduct(tmp_path):
    """Conducts a study in this process, into `tmp_path / "out"`."""

    def conduct(name, scenario, *overrides, **options):
        options = {"out": tmp_path / "out", "solver": "casadi", "jobs": 1} | options
        return gridpact.study(name, scenario, overrides=overrides, **options)

    return conduct
