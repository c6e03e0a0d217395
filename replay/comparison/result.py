"""What a replay found."""

import json
from collections import Counter
from dataclasses import asdict, dataclass

from ...schemas.text import counted
from .differences import Difference
from .tolerance import Tolerance

FORMAT_VERSION = 1
SHOWN_PER_FIELD = 6


@dataclass(frozen=True)
class Replayed:
    """`messages` and `numbers` count what was compared."""

    name: str
    messages: int
    numbers: int
    tolerance: Tolerance
    differences: tuple[Difference, ...]
    notes: tuple[str, ...]

    @property
    def is_clean(self) -> bool:
        return not self.differences

    def as_json(self) -> str:
        return json.dumps({"format_version": FORMAT_VERSION, "clean": self.is_clean} | asdict(self))

    def text(self, show_all: bool = False) -> str:
        totals = Counter(difference.series for difference in self.differences)
        shown: Counter[str] = Counter()
        lines = []
        for difference in self.differences:
            series = difference.series
            shown[series] += 1
            if show_all or shown[series] <= SHOWN_PER_FIELD:
                lines.append(str(difference))
            elif shown[series] == SHOWN_PER_FIELD + 1:
                lines.append(f"{series}: {totals[series] - SHOWN_PER_FIELD} more; --all shows them")
        return "\n".join([*lines, *(f"Note: {note}" for note in self.notes), self._verdict()])

    def _verdict(self) -> str:
        compared = (
            f"compared {counted(self.messages, 'message')} with {counted(self.numbers, 'number')}, "
            f"rtol {self.tolerance.rtol:g}, atol {self.tolerance.atol:g}"
        )
        if self.is_clean:
            return f"{self.name} replays clean ({compared})."
        places = counted(len(self.differences), "place")
        return f"{self.name} differs from the record in {places} ({compared})."
