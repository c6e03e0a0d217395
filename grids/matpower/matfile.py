"""MATPOWER cases in MATLAB's binary .mat files.

The format of -v6 and -v7 is read here, since SciPy's compiled reader crashes on damaged files.
"""

import io
import math
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import TypeAlias

import numpy as np

from ...schemas.errors import InputError
from ..grid import Grid
from ..textfile import MAX_FILE_BYTES, read_bytes
from .matlab.arrays import MAX_ELEMENTS, Matrix, Value
from .reader import grid_from_variables

_Element: TypeAlias = tuple[int, memoryview]

_HEADER_BYTES = 128
_MOST_ARRAYS = 1_000_000
_REMEDY = "In MATLAB, run: save('case.mat', 'mpc', '-v7')"
# The format's codes for the types of data elements, and for the classes of arrays.
_NUMBER_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8"}
_NUMBER_TYPES |= {12: "i8", 13: "u8", 17: "u2", 18: "u4"}
_ARRAY, _COMPRESSED, _UTF8 = 14, 15, 16
_CELL, _STRUCT, _CHAR, _NUMERIC, _OPAQUE = 1, 2, 4, range(6, 16), 17
_COMPLEX_FLAG = 0x800


def read_mat_file(path: Path, source: str) -> Grid:
    data = read_bytes(path)
    if data.startswith(b"MATLAB 7.3"):
        raise InputError.at(source, "", "is in the HDF5 format of -v7.3", _REMEDY)
    try:
        with np.errstate(invalid="ignore"):
            is_version_4 = 0 in data[:4]
            variables = (
                _version_4(data) if is_version_4 else dict(_Reader(data, source).variables())
            )
    except (ValueError, struct.error, zlib.error, RecursionError) as error:
        raise InputError.at(source, "", f"is not a readable .mat file ({error})", _REMEDY) from None
    return grid_from_variables(variables, source)


def _version_4(data: bytes) -> dict[str, Value]:
    """It has plain matrices only, and SciPy reads it in Python."""
    from scipy.io import loadmat

    try:
        stored = loadmat(io.BytesIO(data))
    except Exception as error:  # SciPy's errors for a damaged file share no base class.
        raise ValueError(error) from None
    return {
        name: value.astype(float)
        for name, value in stored.items()
        if isinstance(value, np.ndarray) and value.dtype.kind in "biuf"
    }


class _Reader:
    """Gives each value as the reader of .m files would."""

    def __init__(self, data: bytes, source: str) -> None:
        order = {b"IM": "<", b"MI": ">"}.get(data[_HEADER_BYTES - 2 : _HEADER_BYTES])
        if order is None:
            raise ValueError("it lacks MATLAB's header")
        self._data, self._source, self._order = memoryview(data), source, order
        self._room, self._arrays = MAX_FILE_BYTES, 0

    def variables(self) -> Iterator[tuple[str, Value]]:
        for kind, body in self._elements(self._data[_HEADER_BYTES:]):
            element = (kind, body)
            if kind == _COMPRESSED:
                element = _next(self._elements(self._unpacked(body)))
            yield self._array(element)

    def _unpacked(self, body: memoryview) -> memoryview:
        stream = zlib.decompressobj()
        data = stream.decompress(body, self._room + 1)
        self._room -= len(data)
        if self._room < 0:
            problem = f"unpacks to more than {MAX_FILE_BYTES / 1e6:,.0f} MB"
            raise InputError.at(self._source, "", problem, _REMEDY)
        if not stream.eof:
            raise ValueError("it is cut short")
        return memoryview(data)

    def _elements(self, data: memoryview) -> Iterator[_Element]:
        at = 0
        while at < len(data):
            kind, length = struct.unpack_from(self._order + "II", data, at)
            start, end = at + 8, at + 8 + length + (0 if kind == _COMPRESSED else -length % 8)
            if kind >> 16:  # Up to four bytes share eight with their type and length.
                kind, length, start, end = kind & 0xFFFF, kind >> 16, at + 4, at + 8
            if start + length > min(end, len(data)):
                raise ValueError("it is cut short")
            yield kind, data[start : start + length]
            at = end

    def _numbers(self, element: _Element) -> Matrix:
        kind, body = element
        if kind not in _NUMBER_TYPES or len(body) > MAX_ELEMENTS * int(_NUMBER_TYPES[kind][1]):
            raise ValueError(f"{len(body):,} bytes of type {kind} stand where numbers are needed")
        return np.frombuffer(body, self._order + _NUMBER_TYPES[kind])

    def _counts(self, element: _Element) -> list[int]:
        counts = self._numbers(element)
        if counts.dtype.kind == "f" or not 0 < len(counts) <= 32 or counts.min() < 0:
            raise ValueError("an array has a damaged header")
        return counts.tolist()

    def _array(self, element: _Element) -> tuple[str, Value]:
        kind, body = element
        self._arrays += 1
        if kind != _ARRAY or self._arrays > _MOST_ARRAYS:
            raise ValueError("an array is missing" if kind != _ARRAY else "it has too many arrays")
        if not body:
            return "", np.zeros((0, 0))
        parts = self._elements(body)
        flags = self._counts(_next(parts))[0]
        shape = [1, 1] if flags & 0xFF == _OPAQUE else self._counts(_next(parts))
        name = str(_next(parts)[1], "latin-1")
        return name, self._value(flags, shape, parts)

    def _value(self, flags: int, shape: list[int], parts: Iterator[_Element]) -> Value:
        array_class, size = flags & 0xFF, math.prod(shape)
        if not size:
            return "" if array_class == _CHAR else np.zeros((0, 0))
        if array_class == _STRUCT and size == 1:
            width, names = self._counts(_next(parts))[0], str(_next(parts)[1], "latin-1")
            fields = (
                names[at : at + width].split("\0")[0] for at in range(0, len(names), width or 1)
            )
            return {field: self._array(_next(parts))[1] for field in fields}
        if array_class == _CELL:
            return _cells([self._array(_next(parts))[1] for _ in range(size)], shape[0])
        if array_class == _CHAR:
            return self._text(_next(parts), shape[0])
        if array_class in _NUMERIC and len(shape) == 2 and not flags & _COMPLEX_FLAG:
            return self._numbers(_next(parts)).astype(float).reshape(shape, order="F")
        # No table of a case is of another kind, so all that counts is that it is not empty.
        return np.full((1, 1), None)

    def _text(self, element: _Element, rows: int) -> Value:
        if element[0] == _UTF8:
            text = str(element[1], "utf-8", "replace")
        else:
            text = self._numbers(element).astype("<u2").tobytes().decode("utf-16-le", "replace")
        if rows == 1:
            return text
        if rows > min(len(text), _MOST_ARRAYS):
            raise ValueError("a text has more rows than letters")
        return _cells([text[row::rows] for row in range(rows)], rows)


def _next(elements: Iterator[_Element]) -> _Element:
    if (element := next(elements, None)) is None:
        raise ValueError("it is cut short")
    return element


def _cells(values: list[Value], rows: int) -> Matrix:
    cells = np.empty(len(values), dtype=object)
    for place, value in enumerate(values):
        cells[place] = value
    return cells.reshape((rows, -1), order="F")
