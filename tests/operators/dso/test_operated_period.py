"""One period of an operated day on the windy line, with no bus and no TSO."""

import numpy as np
from numpy.testing import assert_allclose
from support.windy_line import windy_line

from gridpact.operators.dso.operator import BuiltinDso
from gridpact.operators.planning.periods import planned_energy_file, save_energy
from gridpact.operators.roles import Workspace
from gridpact.scenarios.load import load_dso, resolve_inputs
from gridpact.schemas.control import ACTUAL, Day, Now


def first_period(study, wind, *overrides):
    scenario = resolve_inputs(study.folder, overrides, study.folder.parent / "inputs")
    workspace = Workspace(study.folder.parent / "town", "casadi")
    dso = BuiltinDso(load_dso(scenario, "town"), workspace, scenario)
    held_mwh = np.tile(dso.model.devices.initial_mwh, (4, 1))
    save_energy(planned_energy_file(scenario, "town"), held_mwh)
    day = Day(periods=4, period_hours=1.0, scenarios=(ACTUAL,), probabilities=(1.0,))
    return dso.operate(Now(period=0, day=day, stages=("p", "q"), actual={"wind": (wind,)}))


def test_a_wind_above_its_forecast_is_expected_to_last(tmp_path):
    """The scenarios keep 3/4 of an error per period. The town imports 10 - 20 w."""
    scenarios = "profiles.wind=[[0.2, 0.2, 0.2, 0.2], [0.4, 0.4, 0.4, 0.4]]"
    offer = first_period(windy_line(tmp_path / "scenario"), 0.7, scenarios).offer_p(None)
    expected = 0.3 + 0.4 * 0.75 ** np.arange(4)
    assert_allclose(offer.range.p_base_mw, 10 - 20 * expected, atol=0.01)
