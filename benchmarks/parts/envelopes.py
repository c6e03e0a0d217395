"""What each kind of offer delivers and saves, on `demo` and on the storage example. CasADi."""

import os
import tomllib
from pathlib import Path

import pandas as pd
from harness.measuring import Benchmark, Figures

import gridpact

STORAGE = Path(__file__).resolve().parents[2] / "examples" / "storage"
KINDS = ("paper", "envelope")
SAMPLES = 100
# Five draws of a breezy day, in place of the demo's two scenarios.
UNCERTAIN = (
    "horizon.scenarios=5",
    f"horizon.probabilities={[0.2] * 5}",
    "profiles.wind={arima = {seed = 1, mean = 0.45, ar = [0.9], sigma = 0.02}}",
    "profiles.solar=[0.0, 0.15, 0.62, 0.50, 0.08, 0.0]",
)


def shortfall(benchmark: Benchmark) -> Figures:
    figures = {}
    for name, scenario in (("demo", "demo"), ("storage", STORAGE)):
        for kind in KINDS:
            run = f"{name}_{kind}"
            benchmark.run(run, scenario, "casadi", [f"offer.kind={kind}"])
            found = gridpact.stress(benchmark.folder / run, SAMPLES, jobs=os.cpu_count() or 1)
            figures[run] = {
                "worst_shortfall_share": found.worst_shortfall_share,
                "on_fresh_weather": found.fresh_worst_shortfall_share,
                "all_solved": found.is_complete,
            }
    town = tomllib.loads((STORAGE / "town.toml").read_text())
    power_mw = town["copies"] * len(town["stores"]) * town["defaults"]["stores"]["power_mw"]
    for kind in KINDS:
        flows = pd.read_csv(benchmark.folder / f"storage_{kind}" / "interface.csv")
        ways = {"down": flows.p_base_mw - flows.p_min_mw, "up": flows.p_max_mw - flows.p_base_mw}
        hours = {way: int((mw >= power_mw / 2).sum()) for way, mw in ways.items()}
        figures[f"storage_{kind}"]["hours_with_half_the_power"] = hours
    return figures


def privacy(benchmark: Benchmark) -> Figures:
    cases = {
        "demo": ("demo", []),
        "five_draws": ("demo", [*UNCERTAIN]),
        "storage": (STORAGE, []),
    }
    return {name: _central(benchmark, f"central_{name}", *case) for name, case in cases.items()}


def confidence(benchmark: Benchmark) -> Figures:
    figures = {}
    for level in ("0.8", "0.4"):
        overrides = [*UNCERTAIN, f"offer.confidence={level}"]
        figures[level] = _central(benchmark, f"confidence_{level}", "demo", overrides)
    return figures


def _central(
    benchmark: Benchmark, name: str, scenario: str | Path, overrides: list[str]
) -> Figures:
    out = benchmark.folder / name
    done = gridpact.study(
        "central", scenario, out=out, solver="casadi", overrides=overrides, progress=False
    )
    columns = ["outcome", "total_eur", "saving_eur", "share_of_joint_saving", "disclosed_bytes"]
    return done.tables["costs"].set_index("coordination")[columns].round(3).to_dict("index")
