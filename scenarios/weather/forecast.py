"""From histories to a few scenarios with probabilities, as tables that a scenario file can name."""

import csv
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal, TypeAlias

import numpy as np

from ...grids.grid import Floats
from ...schemas.errors import GridpactError, InputError
from ..spec.profiles import Turbine
from .draw import period_means, power_curve
from .fit import ArimaOrder, FittedModel, draw_days, fit_history
from .history import History
from .reduce import Reduction, reduce_scenarios

Kind: TypeAlias = Literal["wind_speed", "wind", "solar"]

# A meter's offset at night is below this share of capacity.
_NIGHT_SHARE = 0.005


@dataclass(frozen=True)
class Source:
    """`capacity` is in the history's unit; by default, its highest value. Speeds have none."""

    kind: Kind
    history: History
    capacity: float | None = None

    @property
    def profile(self) -> str:
        return "solar" if self.kind == "solar" else "wind"


@dataclass(frozen=True)
class Request:
    """`days` are the first and last day of the histories to fit, counted from 1."""

    periods: int = 24
    period_hours: float = 1.0
    scenarios: int = 10
    draws: int = 500
    seed: int = 0
    order: ArimaOrder | None = None
    days: tuple[int, int] | None = None
    follow: bool = False
    turbine: Turbine | None = None


@dataclass(frozen=True, eq=False)
class DrawnProfile:
    """Shares of capacity, [draw, period]."""

    source: Source
    model: FittedModel
    draws: Floats


@dataclass(frozen=True, eq=False)
class Forecast:
    profiles: tuple[DrawnProfile, ...]
    reduction: Reduction

    def scenarios(self, profile: DrawnProfile) -> Floats:
        return profile.draws[list(self.reduction.kept)]


def make_forecast(sources: Sequence[Source], request: Request) -> Forecast:
    """Wind and sun are drawn independently and reduced together, so they share probabilities."""
    profiles = tuple(_drawn(source, request) for source in sources)
    together = np.hstack([profile.draws for profile in profiles])
    return Forecast(profiles, reduce_scenarios(together, request.scenarios))


def _drawn(source: Source, request: Request) -> DrawnProfile:
    source = _in_model_units(source)
    history = source.history.of_days(*request.days) if request.days else source.history
    history = history.coarsened(min(request.period_hours, 1.0))
    if source.kind == "solar":
        dark = ~(history.values > _NIGHT_SHARE).any(axis=0)
        history = replace(history, values=history.values * ~dark)
    model = fit_history(history, request.order)
    hours, stream = request.periods * request.period_hours, 2 if source.kind == "solar" else 1
    draws = draw_days(model, request.seed, stream, request.draws, hours, request.follow)
    if source.kind == "wind_speed":
        draws = power_curve(draws, request.turbine or Turbine())
    means = period_means(draws, history.step_hours, request.periods, request.period_hours)
    return DrawnProfile(source, model, means)


def _in_model_units(source: Source) -> Source:
    """Speeds in m/s, and output as a share of capacity."""
    history, path = source.history, source.history.path
    if not (history.values > 0).any():
        raise InputError.at(path, "", "It has no value above zero", "Choose another column")
    lowest, highest = float(np.nanmin(history.values)), float(np.nanmax(history.values))
    if lowest < -0.05 * highest:
        remedy = "Leave the cells of missing values empty"
        raise InputError.at(path, "", f"It has values as low as {lowest:g}", remedy)
    factor = 1.0
    if source.kind != "wind_speed":
        source = replace(source, capacity=source.capacity or highest)
        factor = 1 / (source.capacity or highest)
        if highest * factor > 1 + 1e-9:
            problem = f"It reaches {highest:g}, above the capacity of {source.capacity:g}"
            raise InputError.at(path, "", problem, "Give the capacity in the table's unit")
    return replace(source, history=replace(history, values=history.values.clip(min=0) * factor))


def table_paths(sources: Iterable[Source], folder: Path) -> dict[str, Path]:
    """Where the tables go. None of them may exist yet."""
    names = ["probabilities", *(source.profile for source in sources)]
    paths = {name: folder / f"{name}.csv" for name in names}
    for path in paths.values():
        if path.exists():
            raise InputError.at(
                path, "", "This exists already", "Remove it, or choose another --out"
            )
    return paths


def write_tables(forecast: Forecast, folder: Path) -> dict[str, Path]:
    paths = table_paths((profile.source for profile in forecast.profiles), folder)
    probabilities = forecast.reduction.probabilities
    names = [f"s{k}" for k in range(1, len(probabilities) + 1)]
    tables: dict[str, list[Sequence[object]]] = {
        "probabilities": [("scenario", "probability"), *zip(names, probabilities, strict=True)]
    }
    for profile in forecast.profiles:
        rows = enumerate(forecast.scenarios(profile).T, 1)
        body = [(period, *(f"{value:.6f}" for value in row)) for period, row in rows]
        tables[profile.source.profile] = [("period", *names), *body]
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for name, rows in tables.items():
            with paths[name].open("w", newline="", encoding="utf-8") as file:
                csv.writer(file, lineterminator="\n").writerows(rows)
    except OSError as error:
        raise GridpactError(f"Cannot write the tables to {folder}: {error}") from error
    return paths


def describe(forecast: Forecast) -> list[str]:
    lines = []
    for profile in forecast.profiles:
        source, model = profile.source, profile.model
        history = model.history
        kept_mean = float(
            forecast.scenarios(profile).mean(axis=1) @ forecast.reduction.probabilities
        )
        lines += [
            f"{source.profile}: {history.path}, {len(history.values)} days in steps of "
            f"{history.step_hours:g} h"
            + (f", {history.missing} values missing" if history.missing else "")
            + (f", capacity {source.capacity:g}" if source.capacity else ""),
            f"  {history.reading}",
            f"  ARIMA{model.order} on normal scores: ar {np.round(model.ar, 3).tolist()}, "
            f"ma {np.round(model.ma, 3).tolist()}, sigma {model.sigma:.3f}",
            f"  mean output {profile.draws.mean():.3f} of capacity in {len(profile.draws)} draws, "
            f"{kept_mean:.3f} in the {len(forecast.reduction.kept)} scenarios kept",
        ]
    return lines
