"""`gridpact weather`: wind and solar scenarios with probabilities, from measured histories."""

import json
import math
import re
from pathlib import Path
from typing import Annotated

import typer
from typer import Option

from ..options import conditions

_WIND, _SOLAR, _MODEL, _TABLES = "Wind", "Solar", "Model", "Both histories"


def register(app: typer.Typer) -> None:
    app.command()(weather)


def _positive(value: float | None) -> float | None:
    if value is not None and not 0 < value < math.inf:
        raise typer.BadParameter("Give a number above 0.")
    return value


def _amount(help_text: str, panel: str | None = None) -> typer.models.OptionInfo:
    return Option(help=help_text, callback=_positive, rich_help_panel=panel)


def _option(help_text: str, panel: str) -> typer.models.OptionInfo:
    return Option(help=help_text, rich_help_panel=panel)


def _numbers(text: str, option: str, example: str) -> list[float]:
    parts = re.split(r"[,-]", text)
    if len(parts) != len(re.split(r"[,-]", example)) or not all(
        re.fullmatch(r"\s*\d{1,6}(\.\d+)?\s*" if "." in example else r"\s*\d{1,6}\s*", part)
        for part in parts
    ):
        raise typer.BadParameter(f"Write it like {example}.", param_hint=option)
    return [float(part) for part in parts]


def _as_in_scenario(path: Path) -> str:
    """A TOML string, relative to the nearest scenario.toml above it if there is one."""
    homes = (folder for folder in path.resolve().parents if (folder / "scenario.toml").is_file())
    home = next(homes, None)
    written = path.resolve().relative_to(home) if home else path
    return json.dumps(written.as_posix(), ensure_ascii=False)


def weather(
    out: Annotated[Path, Option(help="The folder for the tables.")],
    wind_speed: Annotated[Path | None, _option("A history of wind speed.", _WIND)] = None,
    wind: Annotated[Path | None, _option("A history of wind output instead.", _WIND)] = None,
    wind_column: Annotated[str | None, _option("Its column, if it has several.", _WIND)] = None,
    wind_capacity: Annotated[float | None, _amount("Default: the highest output.", _WIND)] = None,
    wind_where: Annotated[list[str] | None, _option("--where, for wind alone.", _WIND)] = None,
    turbine: Annotated[str, _option("Cut-in, rated and cut-out speed.", _WIND)] = "3,12,25",
    speed_scale: Annotated[float, _amount("From the mast's height to the hub's.", _WIND)] = 1.0,
    solar: Annotated[Path | None, _option("A history of solar output.", _SOLAR)] = None,
    solar_column: Annotated[str | None, _option("Its column, if it has several.", _SOLAR)] = None,
    solar_capacity: Annotated[float | None, _amount("Default: the highest output.", _SOLAR)] = None,
    solar_where: Annotated[list[str] | None, _option("--where, for solar alone.", _SOLAR)] = None,
    periods: Annotated[int, Option(min=1, max=3000, help="Periods, from midnight.")] = 24,
    period_hours: Annotated[float, _amount("The length of a period.")] = 1.0,
    scenarios: Annotated[int, Option(min=1, max=1000, help="How many to keep.")] = 10,
    draws: Annotated[int, Option(min=1, max=5000, help="How many to draw.")] = 500,
    seed: Annotated[int, Option(min=0, max=2**32 - 1, help="Fixes the draws.")] = 0,
    order: Annotated[str | None, _option("p,d,q. Default: the best by AIC.", _MODEL)] = None,
    days: Annotated[str | None, _option("The days to fit, such as 150-240.", _MODEL)] = None,
    follow: Annotated[bool, _option("Draw the day after the history ends.", _MODEL)] = False,
    step_hours: Annotated[
        float | None, _amount("A row's length, if it has no time.", _TABLES)
    ] = None,
    sheet: Annotated[str | None, _option("The sheet of a workbook.", _TABLES)] = None,
    decimal: Annotated[str | None, _option("The decimal mark, if in doubt.", _TABLES)] = None,
    time_column: Annotated[str | None, _option("The clock, if there are two.", _TABLES)] = None,
    stamps: Annotated[str | None, _option("A time is its row's start or end.", _TABLES)] = None,
    where: Annotated[list[str] | None, _option("COLUMN=VALUE: only such rows.", _TABLES)] = None,
) -> None:
    """Fit ARIMA models to histories, draw seeded days, and keep a few with probabilities."""
    from ....scenarios.reading.limits import MAX_FORECAST_HOURS
    from ....scenarios.spec.profiles import Turbine
    from ....scenarios.tables.timing import Timing
    from ....scenarios.tables.units import Quantity
    from ....scenarios.weather import forecast
    from ....scenarios.weather.history import read_history

    p, d, q = map(int, _numbers(order or "0,0,0", "--order", "2,0,1"))
    first, last = map(int, _numbers(days or "1-1", "--days", "150-240"))
    cut_in, rated, cut_out = _numbers(turbine, "--turbine", "3,12.5,25")
    rules = (
        (wind_speed or wind or solar, "Give a history: --wind-speed, --wind or --solar."),
        (not (wind_speed and wind), "Give --wind-speed or --wind, not both."),
        (not (wind_speed and wind_capacity), "--wind-capacity is for --wind, not for speeds."),
        (scenarios <= draws, "--scenarios cannot be more than --draws."),
        (p <= 24 and d <= 2 and q <= 24, "--order takes p and q up to 24, and d up to 2."),
        (cut_in < rated <= cut_out <= 100, "--turbine takes three rising speeds in m/s."),
        (decimal in (None, ".", ","), "--decimal takes . or a comma."),
        (stamps in (None, "start", "end"), "--stamps takes start or end."),
        (periods * period_hours <= MAX_FORECAST_HOURS, f"The limit is {MAX_FORECAST_HOURS} hours."),
    )
    for holds, remedy in rules:
        if not holds:
            raise typer.BadParameter(remedy)
    given: list[tuple[forecast.Kind, Path | None, str | None, float | None, list[str] | None]] = [
        ("wind_speed", wind_speed, wind_column, None, wind_where),
        ("wind", wind, wind_column, wind_capacity, wind_where),
        ("solar", solar, solar_column, solar_capacity, solar_where),
    ]
    sources = []
    for kind, path, column, capacity, own_where in given:
        if path is None:
            continue
        rows = conditions(where) | conditions(own_where)
        timing = Timing(None, time_column, stamps, rows, step_hours)
        quantity = Quantity.SPEED if kind == "wind_speed" else Quantity.SHARE
        scale = speed_scale if kind == "wind_speed" and speed_scale != 1 else None
        history = read_history(path, column, timing, sheet, decimal, quantity=quantity, scale=scale)
        sources.append(forecast.Source(kind, history, capacity))
    forecast.table_paths(sources, out)
    request = forecast.Request(
        periods=periods,
        period_hours=period_hours,
        scenarios=scenarios,
        draws=draws,
        seed=seed,
        order=(p, d, q) if order else None,
        days=(first, last) if days else None,
        follow=follow,
        turbine=Turbine(cut_in_m_per_s=cut_in, rated_m_per_s=rated, cut_out_m_per_s=cut_out),
    )
    result = forecast.make_forecast(sources, request)
    paths = forecast.write_tables(result, out)
    quoted = {name: _as_in_scenario(path) for name, path in paths.items()}
    lines = [
        *forecast.describe(result),
        "\nUse them in scenario.toml, with paths that start at that file:\n\n[horizon]",
        f"periods = {periods}\nperiod_hours = {period_hours}",
        f"scenarios = {len(result.reduction.kept)}",
        f"probabilities = {quoted.pop('probabilities')}\n\n[profiles]",
        *(f"{name} = {path}" for name, path in quoted.items()),
    ]
    typer.echo("\n".join(lines))
