"""The errors that users see, each with the exit code of the command line."""

from collections.abc import Iterable
from dataclasses import dataclass


class GridpactError(Exception):
    """Something failed, and the message says what."""

    exit_code = 1


@dataclass(frozen=True)
class Fault:
    """One thing wrong with an input."""

    file: str
    place: str
    problem: str
    remedy: str

    def __str__(self) -> str:
        where = ", ".join(part for part in (self.file, self.place) if part)
        return f"{where}: {self.problem.rstrip('.')}. {self.remedy.rstrip('.')}."


class InputError(GridpactError):
    """Bad input, with all the faults that were found."""

    exit_code = 2

    def __init__(self, faults: Iterable[Fault]) -> None:
        self.faults = tuple(faults)
        super().__init__(self.faults)

    @classmethod
    def at(cls, file: object, place: str, problem: str, remedy: str) -> "InputError":
        return cls([Fault(str(file), place, problem, remedy)])

    def __str__(self) -> str:
        return "\n".join(str(fault) for fault in self.faults)


class SolveError(GridpactError):
    """A solver ended without an optimum, so there are no numbers to publish."""


class LimitsError(GridpactError):
    """An operator's own limits cannot be met, and the message says where."""

    exit_code = 3


class OperatorError(GridpactError):
    """A member ended the run; the exit code is that of its own error."""

    def __init__(self, name: str, step: str, message: str, exit_code: int = 1) -> None:
        super().__init__(name, step, message, exit_code)
        self.name, self.step, self.message = name, step, message
        self.exit_code = exit_code if exit_code in (2, 3) else 1

    def __str__(self) -> str:
        where = f"{self.name}, step {self.step}" if self.step else self.name
        return f"{where}: {self.message}"
