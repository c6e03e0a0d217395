"""Large arrays of numbers in a NumPy archive, compressed without loss.

A number's first bytes vary little from state to state, and its last are noise or zero. So, if
packed, each of the eight bytes gets an array of its own, [column, state]. Only arrays that gain are
deflated.
"""

import zipfile
import zlib
from collections.abc import Mapping
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

_LEAST_SPLIT_VALUES = 1_000
_LEVEL = 5
_SAMPLES, _SAMPLE_BYTES = 16, 2_048


def write_arrays(file: BinaryIO, arrays: Mapping[str, NDArray[Any]], packed: bool) -> None:
    with zipfile.ZipFile(file, "w") as archive:
        for name, array in arrays.items():
            if not packed:
                # By column, like numbers lie side by side.
                _write(archive, name, array.copy(order="F"))
            elif (
                array.dtype == np.float64 and array.ndim == 2 and array.size >= _LEAST_SPLIT_VALUES
            ):
                by_byte = np.ascontiguousarray(array.T, dtype="<f8")[..., None].view(np.uint8)
                for byte in range(8):
                    _write(archive, f"{name}.{byte}", np.ascontiguousarray(by_byte[..., byte]))
            else:
                _write(archive, name, array)


def read_array(archive: Mapping[str, NDArray[Any]], name: str) -> NDArray[Any]:
    if f"{name}.0" not in archive:
        return np.array(archive[name], order="C")
    parts = [archive[f"{name}.{byte}"] for byte in range(8)]
    if any(part.dtype != np.uint8 for part in parts):
        raise ValueError(f"the parts of {name} are not bytes")
    by_column = np.ascontiguousarray(np.stack(parts, axis=-1)).view("<f8")[..., 0]
    del parts
    return np.ascontiguousarray(by_column.T)


def _write(archive: zipfile.ZipFile, name: str, array: NDArray[Any]) -> None:
    pieces = np.array_split(array.ravel(order="K"), _SAMPLES)
    sample = b"".join(piece[:_SAMPLE_BYTES].tobytes() for piece in pieces)
    gains = len(zlib.compress(sample, 1)) < 0.95 * len(sample)
    archive.compression = zipfile.ZIP_DEFLATED if gains else zipfile.ZIP_STORED
    archive.compresslevel = _LEVEL
    with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
        np.lib.format.write_array(member, array, allow_pickle=False)
