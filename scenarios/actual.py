"""A table of the weather that came, read for the scenario that was planned."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from ..grids.naming import listing
from ..schemas.errors import InputError
from .assembly.cases import CaseBuilder
from .assembly.prices import IS_NO_WEATHER
from .assembly.profiles import ProfileSet
from .assembly.series import open_table, timed_rows
from .files import ScenarioFiles
from .reading.document import Place, locate
from .reading.faults import Findings, choose_from
from .spec.profiles import Profile


@dataclass(frozen=True)
class Actual:
    """`values` are by profile, for the periods that are run."""

    values: dict[str, list[float]]
    notices: tuple[str, ...]


def read_actual(scenario: Path, table: Path, keys: Mapping[str, Any]) -> Actual:
    """`keys` are those of any table with times, such as `day`. It has a column per profile."""
    files, findings = ScenarioFiles(scenario), Findings()
    builder = CaseBuilder(files)
    names, day = sorted(builder.profile_names()), files.day

    def profile(**more: Any) -> Profile:
        written = {"table": str(table), **keys, **more}
        return Profile.read(locate(written, Place("--actual", "", "", Path.cwd()), {}), findings)

    source = profile()
    findings.raise_faults()
    series = timed_rows(open_table(source, names), source, day, names)
    for name in sorted(builder.price_names()):
        if series.table.find(name) in series.value_columns:
            raise series.table.error(f"'{name}' {IS_NO_WEATHER}", "Remove its column")
    found = {name: series.table.find(name) for name in names}
    columns = {name: column for name, column in found.items() if column in series.value_columns}
    if unknown := [column for column in series.value_columns if column not in columns.values()]:
        raise InputError(
            series.table.fault(
                "No profile has this column's name",
                f"{choose_from(series.table.names[column], names)}; or remove the column",
                column=column,
            )
            for column in unknown
        )
    if not columns:
        raise series.table.error("No column is a profile's", f"Name them as {listing(names)}")
    if len(series.table.rows) == day.horizon.periods and source.step_hours is None:
        # The rows are those of the part of the day that is run.
        start_hour = (day.start_hour + (day.run_periods.start or 0) * day.period_hours) % 24
        day = replace(
            day, periods=day.horizon.periods, run_periods=slice(None), start_hour=start_hour
        )
    profiles = {
        name: profile(column=series.table.names[column]) for name, column in columns.items()
    }
    profile_set = ProfileSet(profiles, day, in_doubt=False)
    values = {name: profile_set.get(name, source, "table", float("inf")) for name in profiles}
    findings.raise_faults()
    if missing := [name for name in names if name not in columns]:
        findings.notice(
            f"{table.name} has no column for {listing(missing)}: the expected forecast stands in."
        )
    return Actual({n: v[0].tolist() for n, v in values.items() if v is not None}, findings.notices)
