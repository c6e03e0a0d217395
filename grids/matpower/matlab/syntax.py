"""What a case file can say: its expressions and statements."""

from dataclasses import dataclass
from typing import TypeAlias


class MatlabError(Exception):
    """`line` is 0 until the statement that holds the fault fills it in."""

    def __init__(self, problem: str, line: int = 0) -> None:
        super().__init__(problem)
        self.problem = problem
        self.line = line


@dataclass(frozen=True)
class Constant:
    value: float | str


@dataclass(frozen=True)
class Name:
    name: str


@dataclass(frozen=True)
class Field:
    owner: "Expression"
    name: str


@dataclass(frozen=True)
class Call:
    """A function call or an index: MATLAB writes them alike."""

    target: "Expression"
    arguments: tuple["Expression", ...]


@dataclass(frozen=True)
class Operation:
    """`symbol` with no operand is the colon that stands for a whole row or column."""

    symbol: str
    operands: tuple["Expression", ...]


@dataclass(frozen=True)
class MatrixRow:
    """Either plain `numbers` or `items` to evaluate."""

    line: int
    numbers: list[float]
    items: tuple["Expression", ...] = ()


@dataclass(frozen=True)
class MatrixLiteral:
    rows: tuple[MatrixRow, ...]
    is_cell: bool


Expression: TypeAlias = Constant | Name | Field | Call | Operation | MatrixLiteral
WHOLE = Operation(":", ())


@dataclass(frozen=True)
class Assignment:
    line: int
    target: Expression
    value: Expression


@dataclass(frozen=True)
class Command:
    """A word on its own: `return` or `define_constants`."""

    line: int
    word: str


@dataclass(frozen=True)
class If:
    line: int
    condition: Expression
    then: tuple["Statement", ...]
    otherwise: tuple["Statement", ...]


Statement: TypeAlias = Assignment | Command | If


@dataclass(frozen=True)
class CaseFile:
    """`outputs` are those of the function line; a script has none."""

    outputs: tuple[str, ...]
    body: tuple[Statement, ...]
