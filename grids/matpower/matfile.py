"""MATPOWER cases in MATLAB's binary .mat files."""

import io
import struct
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from ...schemas.errors import InputError
from ..grid import Grid
from ..textfile import MAX_FILE_BYTES, read_bytes
from .matlab.arrays import Value
from .reader import grid_from_variables

_HEADER_BYTES = 128
_COMPRESSED = 15
_REMEDY = "In MATLAB, run: save('case.mat', 'mpc', '-v7')"


def read_mat_file(path: Path, source: str) -> Grid:
    from scipy.io import loadmat

    data = read_bytes(path)
    if data.startswith(b"MATLAB 7.3"):
        raise InputError.at(source, "", "is in the HDF5 format of -v7.3", _REMEDY)
    try:
        if _unpacks_too_large(data):
            problem = f"unpacks to more than {MAX_FILE_BYTES / 1e6:,.0f} MB"
            raise InputError.at(source, "", problem, _REMEDY)
        stored = loadmat(io.BytesIO(data))
        variables = {name: _value(each) for name, each in stored.items() if name[:1] != "_"}
    except InputError:
        raise
    except Exception as error:  # SciPy's errors for a damaged file share no base class.
        raise InputError.at(source, "", f"is not a readable .mat file ({error})", _REMEDY) from None
    return grid_from_variables(variables, source)


def _unpacks_too_large(data: bytes) -> bool:
    byte_order = {b"IM": "<", b"MI": ">"}.get(data[_HEADER_BYTES - 2 : _HEADER_BYTES])
    at, room = _HEADER_BYTES, MAX_FILE_BYTES
    while byte_order and at + 8 <= len(data) and room > 0:
        kind, length = struct.unpack_from(byte_order + "II", data, at)
        packed, at = data[at + 8 : at + 8 + length], at + 8 + length
        stream = zlib.decompressobj()
        while kind == _COMPRESSED and packed and room > 0 and not stream.eof:
            room -= len(stream.decompress(packed, 1 << 22))
            packed = stream.unconsumed_tail
    return room <= 0


def _value(stored: Any) -> Value:
    """As the reader of .m files would give it."""
    if not isinstance(stored, np.ndarray):
        # A sparse matrix. No table of a case is one, so all that counts is whether it is empty.
        return np.ones((1, min(stored.shape)))
    if stored.dtype.names:
        if stored.size != 1:
            return np.full((1, stored.size), np.nan)
        return {name: _value(stored.flat[0][name]) for name in stored.dtype.names}
    if stored.dtype.kind == "U" and stored.size <= 1:
        return str(stored.flat[0]) if stored.size else ""
    if stored.dtype.kind in "biuf" and stored.ndim == 2:
        return stored.astype(float)
    cells = np.empty((len(stored), stored.size // max(len(stored), 1)), dtype=object)
    for place, cell in zip(np.ndindex(cells.shape), stored.flat, strict=True):
        cells[place] = _value(cell) if isinstance(cell, np.ndarray) else cell
    return cells
