"""`gridpact check`: all of a scenario's faults at once, and a power flow on each grid."""

import typer

from ..options import Overrides, Scenario


def register(app: typer.Typer) -> None:
    app.command()(check)


def check(
    scenario: Scenario,
    overrides: Overrides = None,
) -> None:
    """Report all of a scenario's faults, and run a power flow on each grid."""
    from ....federates.adapter_check import check_adapters
    from ....launch.memory import jobs_that_fit
    from ....launch.run_setup import cores_for
    from ....scenarios.balance import check_balance
    from ....scenarios.load import check_scenario
    from ....scenarios.peak_flow import describe_peak_flow, peak_flows
    from ....schemas.errors import Fault, InputError

    checked = check_scenario(scenario, overrides or ())
    _, fewer_jobs = jobs_that_fit(checked, cores_for(None), is_asked=False)
    federation, horizon = checked.federation, checked.federation.horizon
    adapted = check_adapters(federation, overrides or ())
    typer.echo(
        f"{federation.name}: {horizon.periods} x {horizon.period_hours:g} h, "
        f"{len(horizon.scenarios)} scenario(s), order {federation.order}"
    )
    peaks = {peak.case.name: peak for peak in peak_flows(checked.cases)}
    balance = check_balance(federation, list(peaks.values()))
    faults = list(balance.faults)
    for member in federation.members:
        peak = peaks.get(member.name)
        if peak:
            typer.echo("\n".join(describe_peak_flow(peak)))
        elif member.name in adapted:
            typer.echo(f"{member.name}: its keys and its model are sound")
        else:
            typer.echo(f"{member.name}: {member.kind}, so its grid is not checked here")
        if peak and not peak.flow.converged:
            problem = f"The power flow finds no solution in period {peak.period + 1}"
            remedy = "Check that loads are in MW and impedances in p.u., or scale the loads down"
            faults.append(Fault(str(member.file), "grid", problem, remedy))
    for reading in checked.readings:
        typer.echo(f"Table: {reading}")
    for notice in filter(None, (*checked.notices, *balance.notices, fewer_jobs)):
        typer.echo(f"Note: {notice}")
    if faults:
        raise InputError(faults)
    typer.echo("No faults found.")
