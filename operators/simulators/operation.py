"""A simulated DSO in an operated day: what it keeps of each period, and the day's end."""

from dataclasses import dataclass
from pathlib import Path

from ...schemas.control import ACTUAL, Now
from ...schemas.market import Delivery, Setpoint
from ..dso.goal import Dispatch
from ..dso.operation import DsoPeriod, day_delivered
from ..planning.periods import Periods
from .dispatch_file import dispatch_rows, read_dispatch, write_dispatch
from .model import SimulatedModel
from .search.probe import Iterate


def period_of(model: SimulatedModel, now: Now, periods: Periods) -> DsoPeriod[Iterate]:
    def keep(folder: Path, dispatch: Dispatch[Iterate]) -> None:
        first = next(dispatch_rows(ACTUAL, dispatch.detail, now.period))
        write_dispatch(folder, model.tables[0].names, [first])

    return DsoPeriod(model, now, periods, keep)


@dataclass(frozen=True)
class DayEnd:
    """Puts the periods together as the dispatch of one day."""

    model: SimulatedModel
    periods: Periods

    def dispatch(self, agreed: Setpoint) -> Delivery:
        folders = self.periods.folders(self.model.terms.horizon.periods)
        rows = [row for folder in folders for row in read_dispatch(folder)]
        write_dispatch(self.periods.operator_folder, self.model.tables[0].names, rows)
        return day_delivered(self.model, self.periods, agreed).delivery
