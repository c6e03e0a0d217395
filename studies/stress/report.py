"""What a stress test found."""

from collections.abc import Iterable, Iterator, Mapping, Sequence

from pydantic import computed_field

from ...audit.outcomes import Record
from ...schemas.market import Quantity


class Shortfall(Record):
    """The largest gap in one period, in MW or MVAr of all feeders, and where it arose.

    `offer` is the power that was sampled, and `power` the one that was missed.
    """

    share: float
    gap: float
    power: Quantity
    offer: Quantity
    scenario: str
    period: int
    sample: int

    def __str__(self) -> str:
        unit = "MW" if self.power == "p" else "MVAr"
        return (
            f"{self.share:.2%} of peak load ({self.gap:.3g} {unit}; {self.offer.upper()} sample "
            f"{self.sample}, scenario {self.scenario}, period {self.period})"
        )


class Shortfalls(Record):
    """`worst` is by the power that was sampled. `unsolved` has the redispatches with no answer."""

    redispatches: int
    worst: Mapping[Quantity, Shortfall]
    unsolved: tuple[str, ...] = ()

    @staticmethod
    def of(results: Sequence[Shortfall | str]) -> "Shortfalls":
        """A text stands for a redispatch with no answer."""
        worst: dict[Quantity, Shortfall] = {}
        for found in (each for each in results if isinstance(each, Shortfall)):
            if found.offer not in worst or found.share > worst[found.offer].share:
                worst[found.offer] = found
        unsolved = tuple(each for each in results if isinstance(each, str))
        return Shortfalls(redispatches=len(results), worst=worst, unsolved=unsolved)

    @computed_field
    @property
    def worst_shortfall_share(self) -> float | None:
        return _largest(each.share for each in self.worst.values())

    def lines(self, weather: str) -> Iterator[str]:
        for offer, shortfall in self.worst.items():
            yield f"  {offer.upper()} offer, {weather}: {shortfall}"
        if self.unsolved:
            count = f"{len(self.unsolved)} of {self.redispatches}"
            yield f"  {weather}: {count} redispatches have no solution, such as {self.unsolved[0]}"


class DsoStress(Record):
    """`fresh` is None where the DSO's profiles are certain, and for a reserve offer."""

    kind: str
    peak_load_mw: float
    covered: Shortfalls
    fresh: Shortfalls | None


class StressReport(Record):
    format_version: int = 1
    samples: int
    seed: int
    solver: str
    dsos: Mapping[str, DsoStress]
    not_stressed: Mapping[str, str]

    @computed_field
    @property
    def worst_shortfall_share(self) -> float | None:
        return _largest(dso.covered.worst_shortfall_share for dso in self.dsos.values())

    @computed_field
    @property
    def fresh_worst_shortfall_share(self) -> float | None:
        return _largest(dso.fresh and dso.fresh.worst_shortfall_share for dso in self.dsos.values())

    @property
    def is_complete(self) -> bool:
        return not any(dso.covered.unsolved for dso in self.dsos.values())

    def lines(self) -> Iterator[str]:
        covered, fresh = self.worst_shortfall_share, self.fresh_worst_shortfall_share
        if covered is not None:
            yield (
                f"Over {self.samples} trajectories in each offer, the worst shortfall is "
                f"{covered:.2%} of peak load in the scenarios that the offers cover."
            )
        if fresh is not None:
            yield f"On fresh weather, which no offer promises anything for, it is {fresh:.2%}."
        for name, dso in self.dsos.items():
            yield f"{name} ({dso.kind} offer, peak load {dso.peak_load_mw:.4g} MW):"
            yield from dso.covered.lines("covered scenarios")
            if dso.fresh:
                yield from dso.fresh.lines("fresh weather")
            elif dso.kind == "reserve":
                yield "  Fresh weather is not tried, since it offers anew on the day."
            else:
                yield "  There is no fresh weather to draw, since no profile of it is uncertain."
        for name, reason in self.not_stressed.items():
            yield f"{name} is not stressed: {reason}."


def _largest(shares: Iterable[float | None]) -> float | None:
    return max((share for share in shares if share is not None), default=None)
