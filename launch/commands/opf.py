"""`gridpact opf`."""

import json
import sys
from typing import Annotated

import typer


def register(app: typer.Typer) -> None:
    app.command()(opf)


def opf(
    grid: Annotated[str, typer.Argument(help="A grid file, or a name such as matpower:case9.")],
    solver: Annotated[str | None, typer.Option(help="gekko (default) or casadi.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
) -> None:
    """Solve one AC optimal power flow, with MATPOWER's meaning."""
    from ...grids.sources import read_grid
    from ...opf.single import solve_opf
    from ...opf.solvers import choose_solver
    from ...schemas.errors import SolveError

    case = read_grid(grid)
    choice = choose_solver(solver)
    if choice.notice:
        print(choice.notice, file=sys.stderr)
    try:
        result = solve_opf(case, choice.name)
    except SolveError as error:
        if as_json:
            failure = {"status": "failed", "objective": None, "solver": choice.name}
            print(json.dumps({**failure, "error": str(error)}))
        raise
    generators = list(
        zip(case.generators.id, result.generator_mw, result.generator_mvar, strict=True)
    )
    if as_json:
        buses = zip(case.buses.id.tolist(), result.vm_pu, result.va_deg, strict=True)
        answer = {
            "status": "optimal",
            "objective": result.objective,
            "solver": result.solver,
            "iterations": result.iterations,
            "buses": [{"id": bus, "vm_pu": vm, "va_deg": va} for bus, vm, va in buses],
            "generators": [{"id": name, "p_mw": p, "q_mvar": q} for name, p, q in generators],
        }
        print(json.dumps(answer))
        return
    print(f"{'generator':>12} {'MW':>12} {'MVAr':>12}")
    for name, p_mw, q_mvar in generators:
        print(f"{name:>12} {p_mw:12.3f} {q_mvar:12.3f}")
    print(
        f"optimal: {result.objective:,.4f} per hour "
        f"(IPOPT through {result.solver}, {result.iterations} iterations)"
    )
