"""Prices by period through a plan and an operated day, on a line that is worked by hand.

With wind w, 120 w - 60 MW must be curtailed. That is cheaper at the TSO in periods 2 and 4, and
at the DSO in period 3. The market has the generator at 174, 159, 159 and 174 MW.
"""

import shutil

import pytest
from numpy.testing import assert_allclose
from support.windy_line import windy_line, write_wind

import gridpact
from gridpact.reports.audit.run import audit_run

QUIET = {"jobs": 1, "progress": False}


@pytest.fixture(scope="module")
def plan(tmp_path_factory):
    folder = tmp_path_factory.mktemp("prices")
    study = windy_line(folder / "scenario")
    study.write("prices.csv", "hour;Price [ct/kWh]\n1;2\n2;-0,5\n3;3,5\n4;5\n")
    study.edit("scenario.toml", "0.3, 0.55, 0.3]]", "0.55, 0.55, 0.3]]\ntariff = [30, 40, 25, 70]")
    study.edit("tso.toml", "100.0 }]", "[100, 10, 100, 60] }]")
    study.edit("tso.toml", "plants", 'generation.energy_eur_per_mwh = "prices.csv"\nplants')
    study.edit("town.toml", "30.0 }]", '"tariff" }]\ncontrols.storage = false')
    gridpact.run(study.folder, folder / "plan", solver="casadi", **QUIET)
    shutil.rmtree(study.folder)  # The run has its own copy of the table.
    return folder / "plan"


def test_a_plan_curtails_where_it_is_cheapest_in_each_period(plan):
    """The generator gives 15 MW more in calm weather. In wind it gives 9 less, with 6 curtailed."""
    costs = gridpact.Summary.load(plan).costs
    assert costs.market_eur == pytest.approx(174 * (20 + 50) + 159 * (-5 + 35), abs=0.5)
    redispatch_eur = (15 - 9) * (-5 + 35) / 2
    assert costs.system_eur == pytest.approx(redispatch_eur + 6 * (10 + 25) / 2, abs=1)
    assert costs.uncoordinated_eur == pytest.approx(redispatch_eur + 6 * (10 + 100) / 2, abs=1)
    assert audit_run(plan).passed


def test_an_operated_day_keeps_each_period_s_prices(plan, tmp_path):
    """From period 2 on, 12 MW are curtailed and the generator gives 150."""
    wind, day = write_wind(tmp_path / "wind.csv", 0.3, 0.6, 0.6, 0.6), tmp_path / "day"
    costs = gridpact.operate(plan, wind, day, lookahead=2, **QUIET).costs
    redispatch_eur = [0, -9 * -5, -9 * 35, -24 * 50]
    assert_allclose(gridpact.load_run(day).redispatch["cost_eur"], redispatch_eur, atol=1)
    assert costs.system_eur == pytest.approx(sum(redispatch_eur) + 12 * (10 + 25 + 60), abs=2)
    assert costs.saving_eur == pytest.approx(12 * (100 - 25), abs=2)
    assert audit_run(day).passed
