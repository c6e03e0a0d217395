"""Named profiles as numbers."""

import re
from collections.abc import Container, Iterable, Mapping
from dataclasses import replace

import numpy as np

from ...grids.grid import Floats
from ...grids.naming import listing
from ...schemas.errors import InputError
from ..reading.faults import choose_from
from ..spec.base import Section
from ..spec.prices import MAX_PRICE
from ..spec.profiles import Profile
from ..tables.series import Series
from ..tables.table import Table
from ..tables.units import Quantity, unit_in
from ..weather.draw import clear_day, draw_arima, is_stationary, period_means, power_curve
from ..weather.persistence import updated_forecast
from .horizon import WholeDay
from .price_column import price_column
from .series import fit_to_day, open_table, read_columns, timed_rows

MAX_DRAWN_VALUES = 20_000_000


class ProfileSet:
    """Each profile is worked out once, as [1 or scenario, period] for the part that is run.

    `used` has those that were asked for.
    """

    def __init__(self, profiles: Mapping[str, Profile], day: WholeDay, in_doubt: bool) -> None:
        self.day = day
        self._profiles = profiles
        self._in_doubt = in_doubt
        self._values: dict[str, Floats | None] = {}
        # By identity. The profile is kept beside its prices, so that its id is not used again.
        self._prices: dict[int, tuple[Profile, Floats | None]] = {}
        self.used: set[str] = set()

    def for_whole_day(self) -> "ProfileSet":
        """As planned, so that what it sizes is the same whatever the weather comes to."""
        day = self.day.as_it_came(None)
        if day.horizon.periods == day.periods and self.day.actual is None:
            return self
        horizon = replace(day.horizon, periods=day.periods)
        whole = replace(day, run_periods=slice(None), horizon=horizon)
        return ProfileSet(self._profiles, whole, self._in_doubt)

    def as_expected(self) -> "ProfileSet":
        return ProfileSet(self._profiles, self.day.as_it_came({}), self._in_doubt)

    def drawn_again(self, random: np.random.Generator) -> "ProfileSet":
        """Those from a model get other seeds."""
        profiles = dict(self._profiles)
        for name, profile in self._profiles.items():
            if profile.arima is not None:
                arima = profile.arima.model_copy(update={"seed": int(random.integers(2**32))})
                profiles[name] = profile.model_copy(update={"arima": arima})
        return ProfileSet(profiles, self.day, self._in_doubt)

    def check(self, names: Iterable[str], of_prices: Container[str] = ()) -> None:
        """Report the faults of these profiles, whether or not anything uses them."""
        for name in names:
            if name in of_prices:
                self.prices(name, self._profiles[name], name)
            else:
                self._evaluate(name)

    def get(self, name: str, user: Section, key: str, most: float) -> Floats | None:
        """None after a fault. `most` catches per cent and MW where shares are meant."""
        if self._named(name, user, key) is None:
            return None
        values, came = self._evaluate(name), (self.day.actual or {}).get(name) or [0.0]
        if min(came) < 0 or max(came) > most + 1e-9:
            problem = f"The actual values of '{name}' run from {min(came):g} to {max(came):g}"
            user.fault(key, problem, f"Give them as shares from 0 to {most:g}")
            return None
        if values is not None and (values.min() < 0 or values.max() > most + 1e-9):
            self._profiles[name].fault(
                None,
                f"Its values run from {values.min():g} to {values.max():g}",
                f"Give shares from 0 to {most:g}; scale = 0.01 turns per cent into shares",
            )
            return None
        self.used.add(name)
        return values

    def values_of(self, name: str) -> Floats:
        """Of a profile that is known to be sound."""
        values = self._evaluate(name)
        assert values is not None
        return values

    def prices(self, given: str | Profile, user: Section, key: str) -> Floats | None:
        """[period] in EUR/MWh, whatever the weather comes to. None after a fault."""
        name = given if isinstance(given, str) else key
        profile = self._named(given, user, key) if isinstance(given, str) else given
        if profile is None:
            return None
        if id(profile) not in self._prices:
            prices = None
            with profile.findings.collecting():
                prices = _whole_day_prices(name, profile, self.day)[self.day.run_periods]
            self._prices[id(profile)] = profile, prices
        return self._prices[id(profile)][1]

    def _named(self, name: str, user: Section, key: str) -> Profile | None:
        if name not in self._profiles and not self._in_doubt:
            remedy = f"Define it, as in [profiles] {name} = [...]"
            if self._profiles:
                remedy = f"{choose_from(name, self._profiles)}; or define it under [profiles]"
            user.fault(key, f"There is no profile '{name}'", remedy)
        return self._profiles.get(name)

    def _evaluate(self, name: str) -> Floats | None:
        if name not in self._values:
            profile = self._profiles[name]
            self._values[name] = None
            with profile.findings.collecting():
                values = whole_day(name, profile, self.day)[:, self.day.run_periods]
                self._values[name] = _as_it_came(name, values, self.day)
        return self._values[name]


def _as_it_came(name: str, by_scenario: Floats, day: WholeDay) -> Floats:
    if day.actual is None or day.planned is None:
        return by_scenario
    weights = day.planned.probabilities if len(by_scenario) > 1 else (1.0,)
    came = day.actual.get(name, ())[: by_scenario.shape[1]]
    return updated_forecast(by_scenario, weights, came)[None]


def whole_day(
    name: str, profile: Profile, day: WholeDay, quantity: Quantity = Quantity.SHARE
) -> Floats:
    """[1 or scenario, period]. A table's unit is converted to that of `quantity`."""
    parts = (profile, profile.arima, profile.turbine, profile.clear_sky)
    if any(part.lost() for part in parts if part is not None):
        raise InputError([])
    _check_keys(profile)
    if profile.arima is not None:
        values = _drawn(profile, day)
    elif profile.table is None and profile.values is None:
        values = np.ones((1, day.periods))
    else:
        if profile.table:
            rows, table = _from_table(name, profile, day, quantity)
        else:
            rows, table = _from_values(profile, day) * profile.scale, None
        rows = rows[day.run_scenarios] if len(rows) > 1 else rows
        values = fit_to_day(_converted(rows, profile), profile, day, table)
    if profile.clear_sky is not None:
        values = values * clear_day(
            profile.clear_sky, day.start_hour, day.periods, day.period_hours
        )
    return values


def _whole_day_prices(name: str, profile: Profile, day: WholeDay) -> Floats:
    by_scenario = "values" if any(isinstance(row, list) for row in profile.values or ()) else None
    weather = (key for key in ("arima", "turbine", "clear_sky", "columns") if profile.given(key))
    if key := next(weather, by_scenario):
        problem = "A price is set a day ahead, and is the same in all weather"
        raise profile.error(key, problem, "Give one list of values, or one column of a table")
    (prices,) = whole_day(name, profile, day, Quantity.PRICE)
    if not np.abs(prices).max() <= MAX_PRICE:
        raise profile.error(None, f"A price is beyond {MAX_PRICE:g} EUR/MWh", "Correct it")
    return prices


def _check_keys(profile: Profile) -> None:
    sources = [key for key in ("values", "table", "arima") if profile.given(key)]
    if len(sources) > 1:
        problem = f"A profile has one source, and this has {' and '.join(sources)}"
        raise profile.error(sources[1], problem, "Remove one, or set the whole profile anew")
    if not sources and profile.clear_sky is None:
        raise profile.error(None, "The profile is empty", "Give values, table or arima")
    for key in ("sheet", "decimal", "day", "column", "columns", "time_column", "stamps", "where"):
        if profile.given(key) and profile.table is None:
            raise profile.error(key, "This applies to a table only", "Remove it")
    if profile.step_hours and profile.arima:
        raise profile.error("step_hours", "A model has its own step", "Set arima.step_hours")
    for one, other in (("column", "columns"), ("turbine", "clear_sky")):
        if profile.given(one) and profile.given(other):
            raise profile.error(other, f"It cannot be used with {one}", "Remove one of them")
    if (turbine := profile.turbine) and not (
        turbine.cut_in_m_per_s < turbine.rated_m_per_s <= turbine.cut_out_m_per_s
    ):
        remedy = "Keep cut-in below rated, and rated at or below cut-out"
        raise profile.error("turbine", "The speeds are out of order", remedy)
    if (sky := profile.clear_sky) and sky.sunrise_hour >= sky.sunset_hour:
        raise profile.error("clear_sky", "The sun sets before it rises", "Correct the hours")


def _converted(values: Floats, profile: Profile) -> Floats:
    return values if profile.turbine is None else power_curve(values, profile.turbine)


def _drawn(profile: Profile, day: WholeDay) -> Floats:
    model = profile.arima
    assert model is not None
    if not is_stationary(model.ar):
        problem = "These coefficients make the series grow without bound"
        raise model.error("ar", problem, "Use smaller ones, or differences = 1 for a random walk")
    if len(day.run_scenarios) * day.hours / model.step_hours > MAX_DRAWN_VALUES:
        problem = f"This would draw more than {MAX_DRAWN_VALUES:,} values"
        raise model.error("step_hours", problem, "Use a longer step")
    # Wind and clouds stay independent even where they are given one seed.
    stream = 1 if profile.turbine else 2 if profile.clear_sky else 0
    drawn = draw_arima(model, stream, day.run_scenarios, day.hours)
    shares = np.clip(_converted(drawn * profile.scale, profile), 0.0, 1.0)
    return period_means(shares, model.step_hours, day.periods, day.period_hours)


def _from_values(profile: Profile, day: WholeDay) -> Floats:
    values = profile.values or []
    if not values or not isinstance(values[0], list):
        return np.array([values], dtype=float)
    lengths = [len(row) for row in values if isinstance(row, list)]
    if len(set(lengths)) > 1:
        problem = f"The scenarios have {listing(lengths)} values"
        raise profile.error("values", problem, "Give each scenario one value per period")
    if day.scenarios_in_doubt:
        raise InputError([])
    if len(values) not in (1, len(day.scenarios)):
        problem = f"There are {len(values)} lists for {len(day.scenarios)} scenarios"
        raise profile.error("values", problem, "Give one list per scenario, or one for all")
    return np.array(values, dtype=float)


def _from_table(
    name: str, profile: Profile, day: WholeDay, quantity: Quantity
) -> tuple[Floats, Table]:
    named = [profile.column] if profile.column is not None else profile.columns or []
    wanted = [str(column) for column in named]
    expected = [word for word in wanted or day.scenarios if not word.isdecimal()]
    series = timed_rows(open_table(profile, expected), profile, day, wanted)
    table = series.table
    if profile.columns is not None and len(wanted) != len(day.scenarios):
        if day.scenarios_in_doubt:
            raise InputError([])
        problem = f"There are {len(wanted)} columns for {len(day.scenarios)} scenarios"
        raise profile.error("columns", problem, "Name one per scenario")
    columns = [table.column(column) for column in wanted]
    if quantity is Quantity.PRICE:
        columns = [price_column(name, profile, series)]
    columns = columns or _default_columns(name, profile, series, day)
    quantity = Quantity.SPEED if profile.turbine else quantity
    absolute = [table.names[c] for c in columns if _is_absolute(table.names[c])]
    if absolute and quantity is Quantity.SHARE and not profile.given("scale"):
        problem = f"'{absolute[0]}' has a unit, and a profile holds shares"
        raise profile.error("table", problem, "Set scale to 1 over the peak or the capacity")
    return read_columns(series, columns, quantity, profile, day), table


def _is_absolute(header: str) -> bool:
    """The 50 MW of "Wind farm 50 MW" is a rating, and not the column's unit."""
    unit = unit_in(re.sub(r"\d ?[kMG]W\b", "", header))
    return unit is not None and unit.quantity in (Quantity.POWER, Quantity.ENERGY)


def _default_columns(name: str, profile: Profile, series: Series, day: WholeDay) -> list[int]:
    """Those named like the scenarios, the one named like the profile, or the only one."""
    table, offered = series.table, series.value_columns
    found = [table.find(s, s.removeprefix("s"), f"scenario{s[1:]}") for s in day.scenarios]
    columns = [column for column in found if column in offered]
    if day.scenarios_in_doubt and len(offered) > 1:
        raise InputError([])
    if len(columns) == len(day.scenarios):
        if unused := [table.names[column] for column in offered if column not in columns]:
            profile.notice("table", f"These columns are no scenario's: {listing(unused)}")
        return columns
    if not columns and len(offered) == 1:
        return list(offered)
    if (own := table.find(name)) is not None:
        return [own]
    if not any(table.names):
        remedy = "Give a row per period, below a header. With decimal commas, use semicolons"
        raise table.error(f"The table has {len(table.names)} columns and no header", remedy)
    raise table.error(
        f"The columns are {listing(table.names[c] or '?' for c in offered)}, "
        f"and the scenarios are {listing(day.scenarios)}",
        f"Give a row per period and a column named after each scenario, or set profiles.{name}"
        ".column or columns",
    )
