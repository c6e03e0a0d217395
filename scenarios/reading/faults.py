"""Gathers faults and notices, so that the user hears of all of them at once."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches

from ...grids.naming import listing
from ...schemas.errors import Fault, InputError


class Findings:
    """Each is kept once, however many operators share the file that has it."""

    def __init__(self) -> None:
        self._faults: dict[Fault, None] = {}
        self._notices: dict[str, None] = {}
        self._readings: dict[str, None] = {}

    @property
    def faults(self) -> tuple[Fault, ...]:
        return tuple(self._faults)

    @property
    def notices(self) -> tuple[str, ...]:
        return tuple(self._notices)

    @property
    def readings(self) -> tuple[str, ...]:
        """How each table with times was read."""
        return tuple(self._readings)

    def reading(self, text: str) -> None:
        self._readings[text] = None

    def add(self, fault: Fault) -> None:
        self._faults[fault] = None

    def notice(self, text: str) -> None:
        self._notices[text] = None

    @contextmanager
    def collecting(self) -> Iterator[None]:
        """Keep the faults of a block that cannot go on, and go on after it."""
        try:
            yield
        except InputError as error:
            self._faults.update(dict.fromkeys(error.faults))

    def error(self) -> InputError:
        return InputError(sorted(self._faults, key=lambda fault: fault.file))

    def raise_faults(self) -> None:
        if self._faults:
            raise self.error()


def closest(word: str, choices: Iterable[str]) -> str | None:
    """What a misspelt `word` most likely meant; a key without its unit counts as close."""
    folded = {choice.casefold(): choice for choice in choices}
    word = word.casefold().strip().replace("-", "_").replace(" ", "_")
    longer = [choice for choice in folded if choice.startswith(word + "_")]
    if len(longer) == 1 and word not in folded:
        return folded[longer[0]]
    matches = get_close_matches(word, folded, n=1, cutoff=0.7)
    return folded[matches[0]] if matches else None


def choose_from(word: str, choices: Iterable[str]) -> str:
    """The remedy for a name that does not exist."""
    choices = list(choices)
    meant = closest(word, choices)
    return f"Write '{meant}' if you meant that" if meant else f"Use one of: {listing(choices, 30)}"
