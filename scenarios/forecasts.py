"""The profiles of a scenario as its plan saw them, whatever the weather came to."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..grids.grid import Floats
from .assembly.cases import CaseBuilder
from .assembly.profiles import ProfileSet
from .files import ScenarioFiles
from .reading.document import Items, Node, Text
from .reading.faults import Findings
from .spec.profiles import Profile


@dataclass(frozen=True, eq=False)
class Forecast:
    """A value per period: the mean and the range of the scenarios. A shared one has no `owner`."""

    profile: str
    owner: str | None
    expected: Floats
    lowest: Floats
    highest: Floats


def forecasts(files: ScenarioFiles) -> Iterator[Forecast]:
    """Of weather and load. A profile that only an outside operator can read is left out."""
    day, builder = files.day.as_it_came(None), CaseBuilder(files)
    prices = builder.price_names()
    by_owner: dict[str | None, dict[str, Profile]] = {None: files.scenario.profiles}
    for owner, written in builder.own_profiles().items():
        by_owner[owner] = {
            name: Profile.model_validate(keys, context=Findings())
            for name, keys in written.items()
            if isinstance(keys, Node | Items | Text)
        }
    for owner, profiles in by_owner.items():
        profile_set = ProfileSet(profiles, day, in_doubt=False)
        for name, profile in profiles.items():
            values = None if name in prices else profile_set.get(name, profile, "values", np.inf)
            if values is not None:
                weights = day.horizon.probabilities if len(values) > 1 else None
                expected = np.average(values, axis=0, weights=weights)
                yield Forecast(name, owner, expected, values.min(axis=0), values.max(axis=0))
