"""Step 2 with outage states added as needed, against all of them in one NLP. One core, CasADi."""

import time

from harness.measuring import Benchmark, Figures

import gridpact
from gridpact.scenarios.load import check_scenario

# From an independent IPOPT model with every state in one NLP: scenario s10, no DSOs, 24 hours.
REFERENCE_EUR = {"no outages": 3_350_065, "33 outages": 3_350_294}
_STEP_2_ALONE = ["order=p", "tso.compare_without_flexibility=false"]


def screening(benchmark: Benchmark) -> Figures:
    figures = {}
    for scenario in ("s1", "s5", "s10"):
        overrides = [*benchmark.authors_overrides(), f"horizon.only_scenarios={scenario}"]
        dsos = check_scenario("nordic", overrides).cases[1:]
        offers = {case.name: gridpact.offer_p(case, solver="casadi") for case in dsos}
        needed, whole = (
            _step_2([*overrides, f"tso.outage_states={way}"], offers, "casadi")
            for way in ("as_needed", "all")
        )
        figures[scenario] = {
            "as_needed": needed,
            "all": whole,
            "times_faster": round(whole["seconds"] / needed["seconds"], 1),
            "cost_difference": needed["cost_eur"] / whole["cost_eur"] - 1,
        }
    return figures


def references(benchmark: Benchmark) -> Figures:
    day = [*benchmark.authors_overrides(), "horizon.only_scenarios=s10", "dsos=[]"]
    figures = {}
    for name, changes in (("no outages", ["tso.outages={branches = []}"]), ("33 outages", [])):
        for solver in ("gekko", "casadi"):
            found = _step_2([*day, *changes], {}, solver)
            difference = found["cost_eur"] / REFERENCE_EUR[name] - 1
            figures[f"{name}, {solver}"] = found | {"difference": difference}
    return figures


def _step_2(overrides: list[str], offers: dict[str, gridpact.ActiveOffer], solver: str) -> Figures:
    """The cost is the market's and the stage's. The time includes assessing the market."""
    case = gridpact.load_tso("nordic", [*overrides, *_STEP_2_ALONE])
    started = time.perf_counter()
    purchase = gridpact.procure_p(case, offers, order="p", solver=solver)
    seconds, plan = time.perf_counter() - started, purchase.report.plan
    market_eur = (purchase.turn.market.generator_mw @ case.terms.energy_eur_per_mwh).sum()
    return {
        "seconds": round(seconds, 1),
        "cost_eur": round(market_eur * case.horizon.period_hours + plan.total_eur),
        "states_in_nlp": plan.states_in_nlp,
        "violations": plan.violations.total,
    }
