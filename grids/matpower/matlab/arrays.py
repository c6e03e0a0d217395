"""MATLAB's operators, functions and indexing, on matrices that are always two-dimensional."""

import math
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .syntax import MatlabError

# A cell array is a matrix of objects, and a struct is a dict.
Matrix: TypeAlias = NDArray[Any]
Value: TypeAlias = Matrix | str | dict[str, "Value"]

MAX_ELEMENTS = 20_000_000

_ELEMENTWISE: dict[str, Callable[..., Matrix]] = {
    "+": np.add,
    "-": np.subtract,
    ".*": np.multiply,
    "./": np.divide,
    ".^": np.power,
    "==": np.equal,
    "~=": np.not_equal,
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "&": np.logical_and,
    "|": np.logical_or,
}
_UNARY: dict[str, Callable[[Matrix], Matrix]] = {
    "+": np.positive,
    "-": np.negative,
    "~": np.logical_not,
    "abs": np.abs,
    "sqrt": np.sqrt,
    "exp": np.exp,
    "log": np.log,
    "log10": np.log10,
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
    "deg2rad": np.deg2rad,
    "rad2deg": np.rad2deg,
    "floor": np.floor,
    "ceil": np.ceil,
    "round": lambda x: np.sign(x) * np.floor(np.abs(x) + 0.5),
    "isinf": np.isinf,
    "isnan": np.isnan,
}
_REDUCTIONS = {"sum": np.sum, "min": np.nanmin, "max": np.nanmax, "any": np.any, "all": np.all}
_CONSTANTS = {"pi": math.pi, "Inf": math.inf, "inf": math.inf, "NaN": math.nan, "nan": math.nan}
_CONSTANTS |= {"eps": 2.0**-52, "true": True, "false": False}


def scalar(value: float) -> Matrix:
    return np.array([[value]])


def numbers(value: Value) -> Matrix:
    if not isinstance(value, np.ndarray) or value.dtype == object:
        raise MatlabError("text, a cell array or a struct stands where numbers are needed")
    return value.astype(float, copy=False)


def is_true(value: Value) -> bool:
    return bool(numbers(value).size and numbers(value).all())


def check_matrix_size(*shape: float) -> None:
    if not math.prod(shape) <= MAX_ELEMENTS or max(shape) > MAX_ELEMENTS:
        raise MatlabError(f"a matrix would have more than {MAX_ELEMENTS:,} elements")


def operate(symbol: str, operands: Sequence[Value]) -> Matrix:
    if symbol == "'" and isinstance(operands[0], np.ndarray):
        return operands[0].T
    matrices = [numbers(operand) for operand in operands]
    if symbol == ":":
        return _range([matrix.item() for matrix in matrices])
    if len(matrices) == 1:
        return _UNARY[symbol](matrices[0])
    left, right = matrices
    if symbol == "*" and 1 not in (left.size, right.size):
        check_matrix_size(*left.shape, right.shape[1])
        return left @ right
    if (symbol == "/" and right.size != 1) or (symbol == "^" and left.size * right.size != 1):
        raise MatlabError(f"`{symbol}` on matrices is not supported; `.{symbol}` is")
    check_matrix_size(*np.broadcast_shapes(left.shape, right.shape))
    return _ELEMENTWISE[symbol if symbol in _ELEMENTWISE else "." + symbol](left, right)


def _range(bounds: list[float]) -> Matrix:
    if not bounds:
        raise MatlabError("a colon stands alone outside an index")
    first, last, step = bounds[0], bounds[-1], bounds[1] if len(bounds) == 3 else 1.0
    count = (last - first) / step + 1 + 1e-10 if step else 0
    check_matrix_size(count)
    return first + step * np.arange(max(int(count), 0), dtype=float)[None, :]


def call(name: str, arguments: Sequence[Value]) -> Value:
    if name in _CONSTANTS and not arguments:
        return scalar(_CONSTANTS[name])
    if name == "struct" and len(arguments) % 2 == 0:
        return {str(key): value for key, value in zip(arguments[::2], arguments[1::2], strict=True)}
    if name in ("zeros", "ones", "Inf", "inf") and len(arguments) in (1, 2):
        shape = np.hstack([numbers(argument).ravel() for argument in arguments])
        rows, columns = shape if len(shape) != 1 else (shape[0], shape[0])
        check_matrix_size(rows, columns)
        return np.full((int(rows), int(columns)), {"zeros": 0.0, "ones": 1.0}.get(name, math.inf))
    if arguments and isinstance(first := arguments[0], np.ndarray):
        result = _matrix_function(name, first, [numbers(each) for each in arguments[1:]])
        if result is not None:
            return result
    raise MatlabError(f"`{name}` is neither a variable nor a call that a case file may make")


def _matrix_function(name: str, x: Matrix, rest: list[Matrix]) -> Matrix | None:
    match name, rest:
        case _, [] if name in _UNARY:
            return _UNARY[name](numbers(x))
        case _, [] if name in _REDUCTIONS:
            return _REDUCTIONS[name](numbers(x), axis=1 if len(x) == 1 else 0, keepdims=True)
        case "min" | "max", [other]:
            check_matrix_size(*np.broadcast_shapes(x.shape, other.shape))
            return (np.fmin if name == "min" else np.fmax)(numbers(x), other)
        case "find", []:
            found = np.flatnonzero(numbers(x).ravel(order="F")) + 1.0
            return found[None, :] if len(x) == 1 else found[:, None]
        case "size", []:
            return np.array([x.shape], dtype=float)
        case "size", [axis] if axis.item() in (1, 2):
            return scalar(float(x.shape[int(axis.item()) - 1]))
        case "numel", []:
            return scalar(float(x.size))
        case "length", []:
            return scalar(float(max(x.shape) if x.size else 0))
        case "isempty", []:
            return scalar(x.size == 0)
        case "repmat", [rows, columns]:
            check_matrix_size(*x.shape, rows.item(), columns.item())
            return np.tile(x, (int(rows.item()), int(columns.item())))
    return None


def _positions(index: Matrix | None, length: int, may_grow: bool = False) -> Matrix:
    """From 0, for an index that counts from 1, a mask, or None for all."""
    if index is None:
        return np.arange(length)
    flat = index.ravel(order="F")
    wanted = np.flatnonzero(flat) + 1 if index.dtype == bool else numbers(flat)
    bad = (wanted < 1) | (wanted != np.floor(wanted))
    bad |= wanted > (MAX_ELEMENTS if may_grow else length)
    if bad.any():
        raise MatlabError(f"index {wanted[bad][0]:g} is not a whole number from 1 to {length}")
    return wanted.astype(int) - 1


def select(matrix: Matrix, indices: Sequence[Matrix | None]) -> Matrix:
    if len(indices) == 2:
        rows, columns = map(_positions, indices, matrix.shape)
        check_matrix_size(len(rows), len(columns))
        return matrix[np.ix_(rows, columns)]
    (index,) = indices
    found = matrix.ravel(order="F")[_positions(index, matrix.size)]
    if index is None:
        return found[:, None]
    if index.dtype != bool and not (1 in index.shape and 1 in matrix.shape and matrix.size > 1):
        return found.reshape(index.shape, order="F")
    return found[None, :] if len(matrix) == 1 else found[:, None]


def overwrite(matrix: Matrix, indices: Sequence[Matrix | None], value: Matrix) -> Matrix:
    """A copy with `value` at the indices, padded with zeros if they lie beyond it."""
    if object not in (matrix.dtype, value.dtype):
        matrix = numbers(matrix)
    elif matrix.dtype != value.dtype:
        raise MatlabError("numbers and cells are mixed in one matrix")
    if len(indices) == 1:
        flat = matrix.flatten(order="F")
        flat[_positions(indices[0], matrix.size)] = value.ravel(order="F")
        return flat.reshape(matrix.shape, order="F")
    lengths = matrix.shape if matrix.size else value.shape
    rows, columns = (
        _positions(*pair, may_grow=True) for pair in zip(indices, lengths, strict=True)
    )
    block = (len(rows), len(columns))
    check_matrix_size(*block)
    if value.size != 1 and [n for n in value.shape if n != 1] != [n for n in block if n != 1]:
        raise MatlabError(f"{value.shape} values do not fit {block} places")
    shape = np.maximum(matrix.shape, (rows.max(initial=-1) + 1, columns.max(initial=-1) + 1))
    check_matrix_size(*shape.tolist())
    result = np.zeros(shape, dtype=matrix.dtype)
    result[: matrix.shape[0], : matrix.shape[1]] = matrix
    result[np.ix_(rows, columns)] = value if value.size == 1 else value.reshape(block)
    return result


def delete(matrix: Matrix, indices: Sequence[Matrix | None]) -> Matrix:
    if len(indices) == 1 and 1 in matrix.shape:
        indices = (None, indices[0]) if len(matrix) == 1 else (indices[0], None)
    if len(indices) != 2 or not any(index is None for index in indices):
        raise MatlabError("only whole rows or columns can be deleted")
    axis = 0 if indices[1] is None else 1
    return np.delete(matrix, _positions(indices[axis], matrix.shape[axis]), axis=axis)
