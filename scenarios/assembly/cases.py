"""Builds the operators' cases from a scenario's files, and checks the outside operators."""

import contextlib
import glob
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from ...grids.naming import listing
from ...schemas.errors import InputError
from ..case import DsoCase, Network, TsoCase
from ..federation import Member
from ..files import ScenarioFiles
from ..reading.document import Node
from ..reading.faults import choose_from
from ..reading.limits import MAX_DELIVERED_FLOWS, MAX_DEVICE_VALUES
from ..reading.marks import note_placeholders
from ..spec.base import require_file
from ..spec.dso import DsoFile
from ..spec.network import OperatorFile
from ..spec.scenario import MemberEntry
from ..spec.tso import TsoFile
from .dso import build_dso
from .network import GridCache
from .prices import IS_NO_WEATHER, price_profiles
from .profiles import ProfileSet
from .tso import build_tso


class CaseBuilder:
    """`documents` holds each operator's file that was read, by the operator's name."""

    def __init__(self, files: ScenarioFiles) -> None:
        self.files = files
        self.documents: dict[str, Node] = {}
        self._grids = GridCache()
        scenario = files.scenario
        self._shared = ProfileSet(scenario.profiles, files.day, scenario.lost("profiles"))

    def case(self, entry: MemberEntry, member: Member) -> TsoCase | DsoCase:
        files = self.files
        document = self.documents[member.name] = files.operator_document(entry, member)
        if member is files.federation.tso:
            tso = TsoFile.read(document, files.findings)
            note_placeholders(Path(document.place.file), files.findings)
            return build_tso(
                member.name, tso, files.scenario.dsos, self._profiles_of(tso, document), self._grids
            )
        dso = DsoFile.read(document, files.findings)
        return build_dso(
            member.name, dso, files.scenario.offer, self._profiles_of(dso, document), self._grids
        )

    def all_cases(self) -> list[TsoCase | DsoCase]:
        """Those of the built-in operators; it raises every fault of the scenario."""
        cases: list[TsoCase | DsoCase] = []
        values, horizon = 0, self.files.federation.horizon
        flows = horizon.periods * len(horizon.scenarios)
        if flows > MAX_DELIVERED_FLOWS and self.files.federation.dsos:
            problem = (
                f"Periods times scenarios is {flows:,}, "
                f"and a DSO's message holds at most {MAX_DELIVERED_FLOWS:,} flows"
            )
            self.files.scenario.fault("horizon", problem, "Use fewer periods or scenarios")
        for entry, member in self.files.members:
            with self.files.findings.collecting():
                if member.kind == "builtin":
                    cases.append(self.case(entry, member))
                    values += _value_count(cases[-1].network)
                else:
                    self._check_outside(entry, member)
            if values > MAX_DEVICE_VALUES:
                problem = f"All loads and plants pass the limit of {MAX_DEVICE_VALUES:,} values"
                self.files.scenario.fault("dsos", problem, "Use fewer periods, scenarios or DSOs")
                break
        self._shared.check(self.files.scenario.profiles, price_profiles(self.documents.values()))
        if self.files.scenario.actual:
            self._check_actual(self.files.scenario.actual)
        self.files.findings.raise_faults()
        self._note_what_misses_outside_dsos()
        return cases

    def profile_names(self) -> set[str]:
        """Those of weather and load, shared or in the files of the operators that are here."""
        return self.own_profile_names().union(self.files.scenario.profiles) - self.price_names()

    def own_profile_names(self) -> set[str]:
        return {str(name) for own in self.own_profiles().values() for name in own}

    def own_profiles(self) -> dict[str, dict[str, Any]]:
        """By operator, as they are written. Its options win over its file."""
        profiles: dict[str, dict[str, Any]] = {}
        for name, keys in self._documents_here():
            if isinstance(keys.get("profiles"), dict):
                profiles[name] = {**keys["profiles"], **profiles.get(name, {})}
        return profiles

    def price_names(self) -> set[str]:
        return price_profiles([keys for _, keys in self._documents_here()])

    def _documents_here(self) -> list[tuple[str, Mapping[str, Any]]]:
        documents = []
        for entry, member in self.files.members:
            documents.append((member.name, entry.written("options") or {}))
            if member.kind != "remote" and member.file and member.file.suffix == ".toml":
                with contextlib.suppress(InputError):
                    documents.append((member.name, self.files.operator_document(entry, member)))
        return documents

    def _check_actual(self, given: Iterable[str]) -> None:
        scenario, weather = self.files.scenario, self.profile_names()
        for name in sorted(set(given) - weather):
            if name in self.price_names():
                scenario.fault("actual", f"'{name}' {IS_NO_WEATHER}", "Remove it")
            else:
                remedy = choose_from(name, sorted(weather))
                scenario.fault("actual", f"There is no profile '{name}'", remedy)

    def _note_what_misses_outside_dsos(self) -> None:
        files, offer = self.files, self.files.scenario.offer
        outside = [dso for dso in files.federation.dsos if dso.kind != "builtin"]
        if unknown := listing(dso.name for dso in outside if not dso.is_simulator_adapter):
            text = (
                f"Unless it is a SimulatedDso that reads this file, this does not reach {unknown}"
            )
            if offer.kind != "paper":
                offer.notice("kind", text)
            if offer.confidence is not None:
                offer.notice("confidence", text)
        for override in files.overrides_of_all_dsos:
            if missed := listing(d.name for d in outside if override not in files.overrides_of(d)):
                files.findings.notice(f"--set {override.name}: This does not reach {missed}.")

    def _profiles_of(self, file: OperatorFile, document: Node) -> ProfileSet:
        if not file.profiles and not file.lost("profiles"):
            return self._shared
        scenario = self.files.scenario
        in_doubt = scenario.lost("profiles") or file.lost("profiles")
        profile_set = ProfileSet(scenario.profiles | file.profiles, self.files.day, in_doubt)
        profile_set.check(file.profiles, price_profiles([document]))
        return profile_set

    def _check_outside(self, entry: MemberEntry, member: Member) -> None:
        """A remote operator's file is on its own machine, so it need not be here."""
        for pattern in entry.files:
            if not matching_files(entry.place("files").base, pattern):
                entry.fault("files", f"No file matches '{pattern}'", "Correct it, or remove it")
        where = (member.python_class or "").rpartition(":")[0]
        if where.endswith(".py"):
            with entry.findings.collecting():
                require_file(Path(where), entry.place("class"))
        if member.file is not None and member.kind != "remote":
            require_file(member.file, entry.place("file"))
        if overrides := self.files.overrides_of(member):
            if member.file is None or member.file.suffix != ".toml" or member.kind == "remote":
                problem = f"{member.name} has no TOML file here to change"
                remedy = f"Set one of its options, as in {member.name}.options.KEY=VALUE"
                raise InputError(f for o in overrides for f in o.error(problem, remedy).faults)
            self.documents[member.name] = self.files.operator_document(entry, member)


def _value_count(network: Network) -> int:
    return network.load_mw.size + sum(plant.available_mw.size for plant in network.plants)


def matching_files(base: Path, pattern: str) -> list[Path]:
    """The files that a path or pattern names; a folder stands for all the files in it."""
    if "\0" in pattern:
        return []
    names = glob.glob(pattern, root_dir=base, recursive=True)  # noqa: PTH207 (it may be absolute)
    found = [base / name for name in names]
    found += [inner for folder in found if folder.is_dir() for inner in folder.rglob("*")]
    kept = (path for path in found if path.is_file() and "__pycache__" not in path.parts)
    return sorted({path.parent.resolve() / path.name for path in kept})
