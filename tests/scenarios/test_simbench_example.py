"""The second example: the IEEE 30-bus grid with a SimBench grid, at 15 minutes."""

from pathlib import Path

import pandas as pd
from support.small_study import gridpact

EXAMPLE = Path(__file__).parents[2] / "examples" / "simbench"


def test_half_an_hour_of_it_runs_and_passes_the_audit(tmp_path):
    keys = ("first_period=41", "last_period=42", "only_scenarios=cloudy")
    short = [word for key in keys for word in ("--set", f"horizon.{key}")]
    done = gridpact("run", EXAMPLE, "--out", tmp_path / "run", "--solver", "casadi", *short)
    assert done.returncode == 0, done.stdout + done.stderr
    assert "Audit passed" in done.stdout
    interface = pd.read_csv(tmp_path / "run" / "interface.csv")
    assert len(interface) == 2
    # On this summer morning the rural grid exports, and has the cheapest reactive power.
    assert (interface.p_base_mw < 0).all()
    # It can offer little, as more would raise its losses at the export that is agreed.
    assert (interface.q_min_mvar < interface.q_base_mvar - 0.1).all()
    assert (interface.q_set_mvar - interface.q_min_mvar).abs().max() < 1e-3
