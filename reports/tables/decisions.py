"""What the TSO decided, as tables: purchases, activations, redispatch and corrective actions."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cached_property

import numpy as np
import pandas as pd

from ...audit.outcomes import STATES_FILE
from ...audit.states import NORMAL, States
from ...audit.verify import usable_states
from ...operators.tso.buying.flows import baseline_flows
from ...operators.tso.market import clear_market
from ...scenarios.case import TsoCase
from ...schemas.errors import InputError
from ...schemas.text import spreadsheet_text
from ..run_files import RunFiles
from .activations import activation_table
from .clock import start_times
from .loadings import load_states, stored_tso_case
from .purchases import Causes, find_causes, order_table, with_causes
from .redispatch import corrective_table, redispatch_table
from .settlement import settle

PURCHASES_FILE = "purchases.csv"
REDISPATCH_FILE = "redispatch.csv"
CORRECTIVE_FILE = "corrective_actions.csv"
DECISION_FILES = (PURCHASES_FILE, REDISPATCH_FILE, CORRECTIVE_FILE)


class Decisions:
    """Each table is worked out on first use. The TSO's own need its states, or raise InputError."""

    def __init__(self, files: RunFiles) -> None:
        self.files = files

    @cached_property
    def times(self) -> list[str] | None:
        return start_times(self.files)

    @cached_property
    def orders(self) -> pd.DataFrame:
        """The purchases without their causes."""
        files = self.files
        settlement = settle(files.record, files.tso_result, files.dso_cases)
        return self._timed(order_table(files.record, settlement))

    @cached_property
    def purchases(self) -> pd.DataFrame:
        return with_causes(self.orders, self._causes[0])

    @cached_property
    def activations(self) -> pd.DataFrame:
        """Empty if nothing is reserved."""
        return self._timed(activation_table(self.files.record))

    @property
    def why_no_causes(self) -> str | None:
        return self._causes[1]

    @cached_property
    def redispatch(self) -> pd.DataFrame:
        (case, states), record = self._final, self.files.record
        market_mw = clear_market(case, baseline_flows(case, record.offers, record.stages).mw)
        return self._timed(redispatch_table(case, market_mw, states))

    @cached_property
    def corrective_actions(self) -> pd.DataFrame:
        return self._timed(corrective_table(*self._final))

    def corrective_actions_after(self, outages: Sequence[int]) -> pd.DataFrame:
        """With every element, however large the grid."""
        case, states = self._final
        chosen = states.take(np.isin(states.outage, [NORMAL, *outages]))
        return self._timed(corrective_table(case, chosen, in_full=True))

    def own_tables(self) -> Iterator[tuple[str, pd.DataFrame]]:
        """The TSO's, by file. None if its states are absent or damaged, as the audit says."""
        with suppress(InputError):
            yield REDISPATCH_FILE, self.redispatch
            yield CORRECTIVE_FILE, self.corrective_actions

    @cached_property
    def _causes(self) -> tuple[Causes, str | None]:
        try:
            return find_causes(self.files, stored_tso_case(self.files), self.orders), None
        except InputError as error:
            return {}, str(error)

    @cached_property
    def _final(self) -> tuple[TsoCase, States]:
        case, record = stored_tso_case(self.files), self.files.record
        states = usable_states(case, load_states(self.files, case, STATES_FILE))
        # With no stage and no step 6, these are the market's states, and nothing was decided.
        has_acted = bool(record.stages or record.confirmation)
        return case, states.where((states.period >= 0) & has_acted)

    def _timed(self, table: pd.DataFrame) -> pd.DataFrame:
        """The time follows the three columns that name a row."""
        times = self.times or [None] * self.files.record.terms.day.periods
        table.insert(3, "time", pd.Series([times[each - 1] for each in table.period], dtype=object))
        return table


def table_csv(table: pd.DataFrame) -> str:
    def written(column: pd.Series) -> pd.Series:
        if pd.api.types.is_float_dtype(column):
            return column.round(6) + 0.0
        return column.map(lambda cell: spreadsheet_text(cell) if isinstance(cell, str) else cell)

    cells = pd.concat([written(column) for _, column in table.items()], axis=1)
    header = [spreadsheet_text(name) for name in table.columns]
    return cells.to_csv(index=False, header=header, lineterminator="\n")
