"""Carries out a parsed case file. It has no loops, and no way to reach a file or a program."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from . import arrays
from .arrays import Matrix, Value
from .parser import parse
from .syntax import (
    WHOLE,
    Assignment,
    Call,
    Command,
    Constant,
    Expression,
    Field,
    If,
    MatlabError,
    MatrixLiteral,
    MatrixRow,
    Name,
    Operation,
    Statement,
)

# Numbers computed in the whole file, which bounds its time and memory.
MAX_WORK = 100_000_000

# MATPOWER's named constants, in the order in which each function returns them.
_INDEX_FUNCTIONS = {
    "idx_bus": (
        "PQ PV REF NONE BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN "
        "LAM_P LAM_Q MU_VMAX MU_VMIN",
        (1, 2, 3, 4, *range(1, 18)),
    ),
    "idx_brch": (
        "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS PF QF PT QT "
        "MU_SF MU_ST ANGMIN ANGMAX MU_ANGMIN MU_ANGMAX",
        (*range(1, 12), *range(14, 20), 12, 13, 20, 21),
    ),
    "idx_gen": (
        "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN MU_PMAX MU_PMIN MU_QMAX MU_QMIN "
        "PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF",
        (*range(1, 11), *range(22, 26), *range(11, 22)),
    ),
    "idx_cost": ("PW_LINEAR POLYNOMIAL MODEL STARTUP SHUTDOWN NCOST COST", (1, 2, 1, 2, 3, 4, 5)),
}


def evaluate(text: str) -> dict[str, Value]:
    """The outputs of a function file, or all the variables of a script."""
    program = parse(text)
    interpreter = _Interpreter()
    with np.errstate(all="ignore"):
        interpreter.run(program.body)
    variables = interpreter.variables
    return {name: variables[name] for name in program.outputs or variables if name in variables}


class _Interpreter:
    """Values are never changed in place, so that they can be shared as MATLAB's are."""

    def __init__(self) -> None:
        self.variables: dict[str, Value] = {}
        self._ends: list[int] = []
        self._work = 0

    def run(self, statements: Sequence[Statement]) -> bool:
        """False once `return` is reached."""
        for statement in statements:
            try:
                if not self._execute(statement):
                    return False
            except MatlabError as error:
                raise MatlabError(error.problem, error.line or statement.line) from None
            except RecursionError:
                raise MatlabError("is nested too deeply", statement.line) from None
            except (ValueError, OverflowError) as error:
                raise MatlabError(f"sizes do not fit ({error})", statement.line) from None
        return True

    def _execute(self, statement: Statement) -> bool:
        match statement:
            case If(_, condition, then, otherwise):
                return self.run(then if arrays.is_true(self._value(condition)) else otherwise)
            case Command(_, "return"):
                return False
            case Command():
                for names, values in _INDEX_FUNCTIONS.values():
                    self._define(names.split(), values)
            case Assignment(_, MatrixLiteral((row,)), Name(name) | Call(Name(name), ())) if (
                name in _INDEX_FUNCTIONS
            ):
                names = [item.name for item in row.items if isinstance(item, Name)]
                values = _INDEX_FUNCTIONS[name][1]
                if not 0 < len(names) == len(row.items) <= len(values):
                    raise MatlabError(f"`{name}` fills a list of up to {len(values)} names")
                self._define(names, values)
            case Assignment(_, Call(target, arguments), MatrixLiteral((), False)):
                matrix = self._matrix(target)
                self._store(target, arrays.delete(matrix, self._indices(matrix, arguments)))
            case Assignment(_, target, value):
                self._store(target, self._value(value))
        return True

    def _define(self, names: Sequence[str], values: Sequence[int]) -> None:
        for name, value in zip(names, values, strict=False):
            self.variables[name] = arrays.scalar(float(value))

    def _store(self, target: Expression, value: Value) -> None:
        match target:
            case Name(name):
                self.variables[name] = value
            case Field(owner, name):
                struct = self._stored(owner)
                if isinstance(struct, str) or (isinstance(struct, np.ndarray) and struct.size):
                    raise MatlabError(f"`.{name}` is set on something that is not a struct")
                self._store(owner, (struct if isinstance(struct, dict) else {}) | {name: value})
            case Call(owner, arguments) if isinstance(value, np.ndarray):
                matrix = np.zeros((0, 0)) if self._stored(owner) is None else self._matrix(owner)
                changed = arrays.overwrite(matrix, self._indices(matrix, arguments), value)
                self._store(owner, self._counted(changed))
            case _:
                raise MatlabError("this kind of assignment is not supported")

    def _stored(self, place: Expression) -> Value | None:
        if isinstance(place, Field):
            struct = self._stored(place.owner)
            return struct.get(place.name) if isinstance(struct, dict) else None
        return self.variables.get(place.name) if isinstance(place, Name) else None

    def _matrix(self, expression: Expression) -> Matrix:
        value = self._value(expression)
        if not isinstance(value, np.ndarray):
            raise MatlabError("text or a struct stands where a matrix is needed")
        return value

    def _indices(self, matrix: Matrix, arguments: Sequence[Expression]) -> list[Matrix | None]:
        if len(arguments) not in (1, 2):
            raise MatlabError("a matrix takes one or two indices")
        indices = []
        for axis, argument in enumerate(arguments):
            self._ends.append(matrix.shape[axis] if len(arguments) == 2 else matrix.size)
            indices.append(None if argument == WHOLE else self._matrix(argument))
            self._ends.pop()
        return indices

    def _counted(self, value: Value) -> Value:
        self._work += value.size if isinstance(value, np.ndarray) else len(value)
        if self._work > MAX_WORK:
            raise MatlabError(f"the file computes more than {MAX_WORK:,} numbers")
        return value

    def _value(self, expression: Expression) -> Value:
        match expression:
            case Constant(value):
                return value if isinstance(value, str) else arrays.scalar(value)
            case Name("end") if self._ends:
                return arrays.scalar(float(self._ends[-1]))
            case Name(name):
                return self.variables[name] if name in self.variables else arrays.call(name, ())
            case Field(owner, name):
                struct = self._value(owner)
                if not isinstance(struct, dict) or name not in struct:
                    raise MatlabError(f"the field `{name}` is used before it is set")
                return struct[name]
            case Call(Name(name), arguments) if name not in self.variables:
                return self._counted(arrays.call(name, [self._value(each) for each in arguments]))
            case Call(target, arguments):
                matrix = self._matrix(target)
                return self._counted(arrays.select(matrix, self._indices(matrix, arguments)))
            case Operation("&&" | "||" as symbol, operands):
                truths = (arrays.is_true(self._value(operand)) for operand in operands)
                return arrays.scalar(all(truths) if symbol == "&&" else any(truths))
            case Operation(symbol, operands):
                values = [self._value(operand) for operand in operands]
                return self._counted(arrays.operate(symbol, values))
            case MatrixLiteral(rows, is_cell):
                return self._counted(self._table(rows, is_cell))

    def _table(self, rows: Sequence[MatrixRow], is_cell: bool) -> Value:
        blocks = [(row.line, self._block(row, is_cell)) for row in rows]
        blocks = [(line, block) for line, block in blocks if block.size]
        if not blocks:
            return np.zeros((0, 0), dtype=object if is_cell else float)
        ((usual, _),) = Counter(block.shape[1] for _, block in blocks).most_common(1)
        for line, block in blocks:
            if block.shape[1] != usual:
                raise MatlabError(f"this row has {block.shape[1]} values, others {usual}", line)
        arrays.check_matrix_size(sum(block.size for _, block in blocks))
        return np.concatenate([block for _, block in blocks])

    def _block(self, row: MatrixRow, is_cell: bool) -> Matrix:
        if not row.items:
            return np.array([row.numbers], dtype=object if is_cell else float)
        try:
            if is_cell:
                cells = np.empty((1, len(row.items)), dtype=object)
                for column, item in enumerate(row.items):
                    cells[0, column] = self._value(item)
                return cells
            parts = [part for part in map(self._matrix, row.items) if part.size]
            arrays.check_matrix_size(sum(part.size for part in parts))
            self._counted(block := np.hstack(parts) if parts else np.zeros((0, 0)))
            return block
        except MatlabError as error:
            raise MatlabError(error.problem, error.line or row.line) from None
