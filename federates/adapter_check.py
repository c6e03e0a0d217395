"""Checks the members that use one of our adapters, without starting anything."""

import tempfile
from collections.abc import Sequence
from pathlib import Path

from ..operators.roles import Context, Workspace
from ..scenarios.federation import SIMULATOR_ADAPTERS, Federation
from ..scenarios.load import load_federation, resolve_inputs
from ..scenarios.reading.faults import Findings
from .client.loading import load_class
from .coordinator.loop import terms_of

ADAPTERS = (*SIMULATOR_ADAPTERS, "gridpact:HelicsDso")


def check_adapters(federation: Federation, overrides: Sequence[str] = ()) -> list[str]:
    """The names of those members. This raises all their faults, and runs no user's class."""
    names = [member.name for member in federation.dsos if member.python_class in ADAPTERS]
    findings = Findings()
    with tempfile.TemporaryDirectory() as scratch:
        if names and overrides:
            inputs = resolve_inputs(federation.path, overrides, Path(scratch) / "inputs")
            federation = load_federation(inputs)
        day, workspace = terms_of(federation).day, Workspace(Path(scratch), "")
        for member in (each for each in federation.dsos if each.name in names):
            adapter, base = load_class(str(member.python_class)), federation.path.parent
            with findings.collecting():
                getattr(adapter, "check", adapter)(
                    Context(
                        member.name,
                        day,
                        workspace,
                        member.options,
                        base,
                        member.file,
                        federation.path,
                    )
                )
    findings.raise_faults()
    return names
