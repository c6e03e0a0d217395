import shutil
import signal

import pytest
from support.bus import Bus
from support.federation import TOY_OPERATORS, write_scenario
from support.replays import BARE_DSO

import gridpact


@pytest.fixture(autouse=True)
def restore_sigterm():
    """The commands take it over, and here they run in pytest's process."""
    handler = signal.getsignal(signal.SIGTERM)
    yield
    signal.signal(signal.SIGTERM, handler)


@pytest.fixture(scope="session")
def toy_run(tmp_path_factory):
    """The journal of the toy operators north and south, with no inputs beside it."""
    with Bus(tmp_path_factory.mktemp("toy")) as bus:
        bus.start("broker", "coordinator", "tso", "north", "south")
        bus.interface()
    return bus.folder


@pytest.fixture(scope="session")
def outside_run(tmp_path_factory):
    """A whole run, with a class from a file in its inputs, and the bare DSO as a command."""
    folder = tmp_path_factory.mktemp("outside")
    bare = {"entry": {"command": ["{python}", "bare_dso.py"]}, "load_mw": [4, 5, 6]}
    north = {"entry": {"class": "toy_operators.py:ToyDso"}, "size": 10}
    scenario = write_scenario(folder / "scenario", dsos={"north": north, "bare": bare})
    for source in (TOY_OPERATORS, BARE_DSO):
        shutil.copy(source, scenario.parent)
    gridpact.run(scenario, folder / "run", progress=False)
    shutil.rmtree(folder / "run" / "inputs" / "__pycache__", ignore_errors=True)
    return folder / "run"
