"""The bundled scenarios from launch to report, and the paper's case on its authors' weather."""

import os

import pandas as pd
from harness.measuring import Benchmark, Figures, measure
from harness.release import install_release

import gridpact
from gridpact.audit.outcomes import TsoResult
from gridpact.operators.roles import Workspace
from gridpact.operators.tso.operator import BuiltinTso


def demo(benchmark: Benchmark) -> Figures:
    """Short runs feel the host's load most, so this is the median of several pairs."""
    return _beside_the_release(benchmark, "demo", ["gekko", "casadi"], pairs=5)


def nordic_gekko(benchmark: Benchmark) -> Figures:
    return _beside_the_release(benchmark, "nordic", ["gekko"])


def nordic_casadi(benchmark: Benchmark) -> Figures:
    figures = _beside_the_release(benchmark, "nordic", ["casadi"])
    audit = measure(["audit", benchmark.folder / "nordic_casadi"], benchmark.folder / "audit.log")
    report_mb = (benchmark.folder / "nordic_casadi" / "report.html").stat().st_size / 1e6
    return figures | {"audit_alone": audit, "report_mb": round(report_mb, 1)}


def nordic_envelope(benchmark: Benchmark) -> Figures:
    return benchmark.run("nordic_envelope", "nordic", "casadi", ["offer.kind=envelope"])


def paper(benchmark: Benchmark) -> Figures:
    return _paper_figures(benchmark, "paper", [])


def paper_generator_voltages(benchmark: Benchmark) -> Figures:
    """As in the paper, step 2 keeps the voltage limits at generators only."""
    return _paper_figures(benchmark, "paper_generators", ["tso.active_stage_voltage=generators"])


def _beside_the_release(
    benchmark: Benchmark, scenario: str, solvers: list[str], pairs: int = 1
) -> Figures:
    """The release has no step 6, so it does less."""
    installed, figures = install_release(benchmark.folder), {}

    def pair(solver: str, suffix: str) -> Figures:
        now = benchmark.run(f"{scenario}_{solver}{suffix}", scenario, solver)
        then = benchmark.run(f"release_{solver}{suffix}", scenario, solver, installed=installed)
        now_eur, then_eur = (each["market_eur"] + each["total_eur"] for each in (now, then))
        return now | {
            "release": then,
            "times_quicker": round(then["seconds"] / now["seconds"], 2),
            "cost_change_percent": round(100 * (now_eur / then_eur - 1), 3),
        }

    for solver in solvers:
        found = [pair(solver, f"_{number}" if number else "") for number in range(pairs)]
        found.sort(key=lambda each: each["times_quicker"])
        ratios = [each["times_quicker"] for each in found]
        figures[solver] = found[pairs // 2] | {"times_quicker_in_each_pair": ratios}
    return figures


def _paper_figures(benchmark: Benchmark, name: str, overrides: list[str]) -> Figures:
    figures = benchmark.run(name, "nordic", "casadi", [*benchmark.authors_overrides(), *overrides])
    flows = pd.read_csv(benchmark.folder / name / "interface.csv").query("dso == 'dso1041'")
    for power, unit in (("p", "mw"), ("q", "mvar")):
        base, low, high = (flows[f"{power}_{end}_{unit}"] for end in ("base", "min", "max"))
        figures[f"range_1041_{unit}"] = {"down": (base - low).max(), "up": (high - base).max()}
    summary = gridpact.Summary.load(benchmark.folder / name)
    for amount in ("p_down_mwh", "p_up_mwh", "q_down_mvarh", "q_up_mvarh"):
        figures[amount] = sum(getattr(dso, amount) for dso in summary.dsos.values())
    folder = benchmark.folder / name
    tso = BuiltinTso(
        gridpact.load_tso(folder / "inputs"),
        Workspace(folder / "operators" / "tso", "casadi", os.cpu_count() or 1),
    )
    record = gridpact.read_record(folder)
    without = tso.at_baselines(record.stages, record.offers)
    for stage in TsoResult.load(tso.folder).stages:
        for label, plan in (("with", stage.plan), ("without", without[stage.quantity])):
            figures[f"stage_{stage.quantity}_{label}"] = {
                "cost_eur": {part: round(eur) for part, eur in plan.cost_eur.items() if round(eur)},
                "violations": plan.violations.counts,
                "states_in_nlp": plan.states_in_nlp,
            }
    return figures
