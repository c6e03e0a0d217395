"""Whether generation can meet demand at all, with the grid taken as one bus.

Each bound is generous, so a day that fails here has no plan. One that passes may still have none.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..grids.grid import Bools, BusKind, Floats
from ..grids.topology import islands
from ..schemas.errors import Fault
from .case import DsoCase, Horizon, Network, TsoCase
from .federation import Federation
from .peak_flow import PeakFlow
from .reading.faults import Findings

# A plan may lose more than the power flow at the peak does, which helps against a surplus.
LOSS_FACTOR = 2.0
TOLERANCE_MW = 1e-6


@dataclass(frozen=True, eq=False)
class Demand:
    """The least and the most that generators must serve, as [scenario, period].

    Stores and flexible loads can go `shift_mw` beyond either, by `shift_mwh` in all.
    """

    low_mw: Floats
    high_mw: Floats
    shift_mw: Floats
    shift_mwh: float

    def plus(self, other: "Demand", copies: int = 1) -> "Demand":
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return Demand(*(own + copies * more for own, more in pairs))


def own_demand(peak: PeakFlow, where: Bools) -> Demand:
    """Of the loads and devices at the buses `where`, with the grid's losses."""
    network, horizon = peak.case.network, peak.case.horizon
    buses, controls = network.grid.buses, network.controls
    load_mw = np.tile(network.load_mw[:, where].sum(axis=1), (len(horizon.scenarios), 1))
    output_mw = sum(p.scheduled(p.available_mw) for p in network.plants if where[p.bus])
    voltages_pu = np.clip([buses.vm_min_pu, buses.vm_max_pu], 0.0, 2.0)
    shunt_mw = (buses.shunt_mw * voltages_pu**2)[:, where]
    losses_mw = LOSS_FACTOR * peak.flow.losses_mw if peak.flow.converged else np.inf
    shift_mw, shift_mwh = np.zeros_like(load_mw), 0.0
    for store in network.stores if controls.storage else ():
        shift_mw += where[store.bus] * max(store.charge_mw, store.discharge_mw)
        shift_mwh += where[store.bus] * (store.max_mwh - store.min_mwh) / store.charge_efficiency
    for load in network.flexible_loads if controls.flexible_load else ():
        movable_mw = where[load.bus] * load.share * network.load_mw[:, load.bus]
        shift_mw += movable_mw
        shift_mwh += movable_mw.sum() * horizon.period_hours
    curtailed_mw = load_mw if controls.curtailment else load_mw - output_mw
    return Demand(
        low_mw=load_mw - output_mw + shunt_mw.min(axis=0).sum() + min(losses_mw, 0.0),
        high_mw=curtailed_mw + shunt_mw.max(axis=0).sum() + max(losses_mw, 0.0),
        shift_mw=shift_mw,
        shift_mwh=shift_mwh,
    )


def _fixed(mw: Floats | float) -> Demand:
    return Demand(np.asarray(mw), np.asarray(mw), np.zeros(1), 0.0)


def _live(network: Network) -> Bools:
    return network.grid.buses.kind != BusKind.ISOLATED


def feeder_demand(peak: PeakFlow) -> Demand:
    """What one feeder imports. Its own generators hold their power."""
    generators = peak.case.network.grid.generators
    held_mw = (generators.p_mw * generators.in_service)[1:].sum()
    return own_demand(peak, _live(peak.case.network)).plus(_fixed(-held_mw))


def tso_demand(peaks: Sequence[PeakFlow], where: Bools) -> Demand:
    """`peaks` starts with the TSO's. An outside DSO counts with the load that it replaces."""
    tso, feeders = peaks[0].case, {peak.case.name: peak for peak in peaks[1:]}
    assert isinstance(tso, TsoCase)
    demand = own_demand(peaks[0], where)
    for interface in (each for each in tso.interfaces if where[each.bus]):
        feeder = feeders.get(interface.dso)
        if feeder and isinstance(dso := feeder.case, DsoCase):
            demand = demand.plus(feeder_demand(feeder), dso.copies)
        else:
            demand = demand.plus(_fixed(interface.fallback_mw))
    return demand


@dataclass(frozen=True, eq=False)
class Supply:
    """Per generator; `ramp_mw` is for one period. `name` is the subject of a sentence."""

    name: str
    low_mw: Floats
    high_mw: Floats
    ramp_mw: Floats


@dataclass(frozen=True)
class Gap:
    problem: str
    remedy: str


def find_gaps(supply: Supply, demand: Demand, horizon: Horizon) -> Iterator[Gap]:
    """The worst shortage and the worst surplus, or with neither, the worst ramp."""
    least, most = supply.low_mw.sum(), supply.high_mw.sum()
    gaps = []
    if shortage := _beyond_limit(demand.low_mw - most, "little", demand, horizon):
        problem = f"{supply.name} can give at most {most:,.5g} MW, {shortage}"
        gaps.append(Gap(problem, "Raise p_max_mw, or lower the loads"))
    if surplus := _beyond_limit(least - demand.high_mw, "much", demand, horizon):
        problem = f"{supply.name} must give {least:,.5g} MW or more, {surplus}"
        gaps.append(Gap(problem, "Lower p_min_mw, switch a generator off, or raise the loads"))
    yield from gaps or _beyond_ramps(supply, demand, horizon)


def _beyond_limit(excess_mw: Floats, word: str, demand: Demand, horizon: Horizon) -> str | None:
    """`excess_mw` is before any store or flexible load helps."""
    left_mw = excess_mw - demand.shift_mw
    scenario, period = _worst(left_mw)
    if left_mw[scenario, period] > TOLERANCE_MW:
        others = int((left_mw > TOLERANCE_MW).any(axis=0).sum()) - 1
        return (
            f"which is at least {left_mw[scenario, period]:,.4g} MW too {word} in period "
            f"{period + 1} of scenario {horizon.scenarios[scenario]}"
            + (f", and too {word} in {others} more" if others else "")
        )
    # Stores have to bridge every run of periods, and can recover only at their rating.
    needed_mw = np.maximum(excess_mw, -demand.shift_mw)
    summed_mwh = np.pad(needed_mw.cumsum(axis=1), ((0, 0), (1, 0))) * horizon.period_hours
    left_mwh = summed_mwh - np.minimum.accumulate(summed_mwh, axis=1) - demand.shift_mwh
    scenario, period = _worst(left_mwh)
    if left_mwh[scenario, period] > TOLERANCE_MW:
        return (
            f"which is at least {left_mwh[scenario, period]:,.4g} MWh too {word} for stores and "
            f"flexible loads to bridge by period {period} of scenario {horizon.scenarios[scenario]}"
        )
    return None


def _beyond_ramps(supply: Supply, demand: Demand, horizon: Horizon) -> Iterator[Gap]:
    """Compares every two periods, since a generator that ramps fast soon reaches its limit."""
    low = np.maximum(demand.low_mw - demand.shift_mw, supply.low_mw.sum())
    high = np.minimum(demand.high_mw + demand.shift_mw, supply.high_mw.sum())
    for steps in range(1, horizon.periods):
        reach_mw = np.minimum(steps * supply.ramp_mw, supply.high_mw - supply.low_mw).sum()
        if reach_mw >= low.max() - high.min():
            return
        changes = {
            "rise": low[:, steps:] - high[:, :-steps],
            "fall": low[:, :-steps] - high[:, steps:],
        }
        for word, change_mw in changes.items():
            scenario, period = _worst(change_mw)
            if change_mw[scenario, period] > reach_mw + TOLERANCE_MW:
                yield Gap(
                    f"{supply.name} must {word} by at least {change_mw[scenario, period]:,.4g} MW "
                    f"from period {period + 1} to {period + 1 + steps} of scenario "
                    f"{horizon.scenarios[scenario]}, and their ramps allow {reach_mw:,.4g} MW",
                    "Raise ramp_mw_per_hour, or flatten the profiles",
                )
                return


def _worst(values: Floats) -> tuple[int, int]:
    scenario, period = np.unravel_index(np.argmax(values), values.shape)
    return int(scenario), int(period)


def check_balance(federation: Federation, peaks: Sequence[PeakFlow]) -> Findings:
    """A gap is a notice if shedding load closes it, or if an outside DSO's flow might."""
    findings, files = Findings(), {member.name: str(member.file) for member in federation.members}
    for peak in peaks:
        case = peak.case
        if isinstance(case, DsoCase):
            for gap in _interface_gaps(peak, case):
                findings.add(Fault(files[case.name], "interface", gap.problem, gap.remedy))
            continue
        for island in islands(case.network.grid):
            where = np.isin(np.arange(len(case.network.grid.buses)), island)
            supply, demand = _generators(case, where), tso_demand(peaks, where)
            gaps = list(find_gaps(supply, demand, case.horizon))
            caveat = "The TSO will have to shed load."
            if case.shed_eur_per_mwh is not None:
                shed_mw = np.maximum(case.network.load_mw[:, where], 0.0).sum(axis=1)
                demand = replace(demand, low_mw=demand.low_mw - shed_mw)
            certain = list(find_gaps(supply, demand, case.horizon))
            if any(dso.kind != "builtin" for dso in federation.dsos):
                certain, caveat = [], "Outside DSOs count here with the loads that they replace."
            for gap in certain:
                findings.add(Fault(files[case.name], "generators", gap.problem, gap.remedy))
            for gap in gaps if not certain else ():
                findings.notice(f"{files[case.name]}: {gap.problem}. {caveat} {gap.remedy}.")
    return findings


def _generators(case: TsoCase, where: Bools) -> Supply:
    grid = case.network.grid
    running, name = grid.generators.in_service & where[grid.generators.bus], "The generators"
    if (where != _live(case.network)).any():
        name += f" in the island of bus {grid.buses.id[where][0]}"
    ramp_mw = case.terms.ramp_mw_per_hour * case.horizon.period_hours
    limits = (grid.generators.p_min_mw, grid.generators.p_max_mw, ramp_mw)
    return Supply(name, *(values[running] for values in limits))


def _interface_gaps(peak: PeakFlow, case: DsoCase) -> Iterator[Gap]:
    generators = case.network.grid.generators
    low_mw, high_mw = case.copies * generators.p_min_mw[:1], case.copies * generators.p_max_mw[:1]
    demand = _fixed(0.0).plus(feeder_demand(peak), case.copies)
    supply = Supply("The interface", low_mw, high_mw, np.full(1, np.inf))
    for gap in find_gaps(supply, demand, case.horizon):
        yield replace(gap, remedy="Widen p_min_mw and p_max_mw, or change the loads")
