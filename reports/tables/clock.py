"""The time of day at which each period starts."""

from ...scenarios.files import ScenarioFiles
from ..run_files import STORED_SCENARIO, RunFiles


def start_times(files: RunFiles) -> list[str] | None:
    """Such as "06:30". None if the scenario is not in the folder: messages hold no clock time."""
    if not (files.folder / STORED_SCENARIO).exists():
        return None
    scenario = ScenarioFiles(files.folder / STORED_SCENARIO)
    scenario.findings.raise_faults()
    day, periods = scenario.day, files.record.terms.day.periods
    first = day.run_periods.start
    hours = (day.start_hour + (first + period) * day.period_hours for period in range(periods))
    minutes = (round(60 * each) % (24 * 60) for each in hours)
    return [f"{each // 60:02}:{each % 60:02}" for each in minutes]
