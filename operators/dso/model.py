"""All that offers and delivery ask of a DSO's model: solve a scenario for a goal.

`nlp/` implements it by optimal power flow, and `simulators/` by a search on any power flow.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal, Protocol, TypeVar

from ...grids.ac.admittance import Complexes
from ...grids.grid import Floats, Ints
from ...scenarios.case import Horizon, OfferKind
from ...schemas.market import Quantity
from ..planning.energy import Devices as Devices
from .goal import Detail, Dispatch, Goal

Result = TypeVar("Result")


@dataclass(frozen=True)
class Terms:
    """How a DSO trades. With a `confidence` its offers are firm, and else the paper's mean."""

    horizon: Horizon
    copies: int
    baseline: Literal["market", "load"]
    cost_points: int
    binding: bool
    deviation_prices: Mapping[Quantity, float]
    voltage_deviation_price: float
    kind: OfferKind = "paper"
    confidence: float | None = None
    reserve_eur_per_mw_h: float = 0.0

    @staticmethod
    def of(keys: Any, horizon: Horizon) -> "Terms":
        """`keys` are a built-in DSO's case or a simulated one's settings, which share names."""
        return Terms(
            horizon,
            keys.copies,
            keys.baseline,
            keys.cost_points,
            keys.binding,
            {"p": keys.p_deviation_eur_per_mw2h, "q": keys.q_deviation_eur_per_mvar2h},
            keys.v_deviation_eur_per_pu2h,
        )

    def offering(self, kind: OfferKind, confidence: float | None, fee: float) -> "Terms":
        """Any kind but the paper's is firm, by default in all scenarios."""
        confidence = confidence if kind == "paper" else confidence or 1.0
        return replace(self, kind=kind, confidence=confidence, reserve_eur_per_mw_h=fee)

    def in_known_weather(self) -> "Terms":
        """A reserve offer's part for one scenario: an envelope around the DSO's own choice."""
        certain = replace(self.horizon, scenarios=("certain",), probabilities=(1.0,))
        return replace(self, horizon=certain, kind="envelope", confidence=1.0, baseline="market")

    @property
    def scenarios(self) -> range:
        return range(len(self.horizon.scenarios))


class VoltageResponse(Protocol):
    """A dispatch at other interface voltages: substation taps follow, and all else stays."""

    @property
    def reach_pu(self) -> Floats:
        """[low or high, period]: how far those taps can follow. With none, there is no end."""
        ...

    def excess(self, periods: Ints, v_pu: Floats) -> Floats:
        """The most by which a limit is passed, in p.u. or as a share of its rating."""
        ...

    def mva(self, periods: Ints, v_pu: Floats) -> Complexes:
        """The interface flows, as MW + j MVAr."""
        ...


class Feeder(Protocol[Detail]):
    """One of the DSO's identical feeders, in one scenario."""

    def solve(self, goal: Goal, starts: Sequence[Dispatch] = ()) -> Dispatch[Detail]:
        """`starts` are nearby dispatches of any scenario, the nearest first."""
        ...

    def response(self, dispatch: Dispatch) -> VoltageResponse: ...

    @property
    def voltage_limits_pu(self) -> tuple[float, float]:
        """The interface's own."""
        ...


class DsoModel(Protocol[Detail]):
    """The feeder in all scenarios. Powers are those of one feeder."""

    @property
    def terms(self) -> Terms: ...

    @cached_property
    def devices(self) -> Devices: ...

    @cached_property
    def load_flows(self) -> Mapping[Quantity, Floats]:
        """The flows with no DER and no limits, which `baseline = "load"` measures from."""
        ...

    @property
    def size_mva(self) -> float:
        """The order of magnitude of the flows."""
        ...

    @property
    def firm_tolerance_mva(self) -> float: ...

    def run(
        self, jobs: Mapping[int, Callable[[Feeder[Detail]], Result]], step: str, activity: str
    ) -> list[Result]:
        """Give each scenario's job its feeder, maybe in another process.

        `step` names the work in an error, and `activity` in the progress.
        """
        ...


class OperableModel(DsoModel[Detail], Protocol[Detail]):
    def window(
        self, terms: Terms, periods: slice, start_mwh: Floats, end_mwh: Floats
    ) -> DsoModel[Detail]:
        """These periods alone, in which the devices go from one energy to the other."""
        ...
