"""The time of day at which each period starts."""

from ..run_files import RunFiles


def start_times(files: RunFiles) -> list[str] | None:
    """Such as "06:30". None if the scenario is not in the folder: messages hold no clock time."""
    if files.scenario is None:
        return None
    day, periods = files.scenario.day, files.record.terms.day.periods
    first = day.run_periods.start
    hours = (day.start_hour + (first + period) * day.period_hours for period in range(periods))
    minutes = (round(60 * each) % (24 * 60) for each in hours)
    return [f"{each // 60:02}:{each % 60:02}" for each in minutes]
