"""`conform`: one DSO at a time, against a coordinator that makes the network look bad."""

import contextlib
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from ...launch.progress.display import open_display
from ...scenarios.federation import Federation
from ...scenarios.load import find_scenario
from ...scenarios.reading.faults import choose_from
from ...schemas.control import Day, Terms
from ...schemas.errors import InputError
from ..live.options import (
    LiveOptions,
    claim_folder,
    federation_from,
    open_processes,
    write_bare_scenario,
)
from ..live.private_bus import open_private_bus
from .check import ConformanceCheck
from .observer import Observer
from .rules import Verdict

DEFAULT_NAME = "dso"
DEFAULT_TIMEOUT_S = 600.0
# Its three lengths differ from each other, so that a table the wrong way round shows.
DEFAULT_DAY = Day(periods=4, period_hours=6.0, scenarios=("s1", "s2"), probabilities=(0.75, 0.25))


def conform(name: str | None = None, *, progress: bool = False, **options: Any) -> list[Verdict]:
    """Check the DSO `name`, or else every DSO of the scenario that can be started here.

    `options` are the fields of `LiveOptions`. Without a scenario, the day is `DEFAULT_DAY`.
    """
    live = LiveOptions(**options)
    live = replace(live, timeout_s=live.timeout_s or DEFAULT_TIMEOUT_S)
    if live.scenario is None and live.kind is None:
        remedy = "Give a scenario, or --class, --command or --remote"
        raise InputError.at("conform", "", "There is no DSO to examine", remedy)
    verdicts = []
    with contextlib.ExitStack() as stack:
        processes = stack.enter_context(open_processes())
        display = stack.enter_context(open_display(progress))
        if live.scenario is None:
            dsos = (name or DEFAULT_NAME,)
            terms = Terms(name="conform", day=DEFAULT_DAY, order="pq", tso="tso", dsos=dsos)
            scenario = write_bare_scenario(terms, processes.scratch)
        else:
            scenario = find_scenario(live.scenario)
        federation = federation_from(scenario, live.overrides, processes.scratch)
        names = _chosen(federation, scenario, name, live)
        out = claim_folder(Path(live.out)) if live.out else None
        for member in federation.dsos:
            if member.name not in names:
                if name is None:
                    display.notice(f"{member.name} is remote; examine it with --dso {member.name}")
                continue
            own = replace(live, out=out / member.name) if out and len(names) > 1 else live
            with open_private_bus(federation, member.name, own, processes, display) as bus:
                observer = Observer(bus, member.name, display, live.timeout_s)
                verdicts.append(ConformanceCheck(observer).run())
    return verdicts


def _chosen(
    federation: Federation, scenario: Path, name: str | None, live: LiveOptions
) -> Sequence[str]:
    names = [member.name for member in federation.dsos]
    if not names:
        raise InputError.at(scenario, "dsos", "There is no DSO to examine", "Add one")
    if name is not None and name not in names:
        raise InputError.at(scenario, "dsos", f"No DSO is named '{name}'", choose_from(name, names))
    if name is not None or len(names) == 1:
        return [name or names[0]]
    local = [member.name for member in federation.dsos if member.kind != "remote"]
    if live.kind or live.options or live.file or not local:
        raise InputError.at(scenario, "dsos", "There are several DSOs", "Choose one with --dso")
    return local
