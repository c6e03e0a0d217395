"""Linear systems that share one sparsity pattern, and whose rows are already in a good order."""

import ctypes
import os
import weakref
from importlib import import_module
from importlib.util import find_spec
from types import ModuleType
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import splu

from ..grid import Floats, Ints

# Below this ratio of the smallest pivot to the largest, rows have to be exchanged.
_LEAST_PIVOT_RATIO = 1e-12


def _load_klu() -> ModuleType | None:
    """At once, since lightsim2grid, which pandapower imports, gives the process another KLU.

    Loaded after that one, nbklu would call it in place of its own, and free memory twice.
    """
    has_another = os.name == "posix" and hasattr(ctypes.CDLL(None), "klu_factor")
    return import_module("nbklu._ext") if find_spec("nbklu") and not has_another else None


KLU = _load_klu()


class Factors:
    """KLU, where it is installed, refactorises each matrix in the pattern of the one before.

    It always pivots on the diagonal here, so no result depends on the matrices before it. SciPy
    solves what needs other pivots, and everything where there is no KLU.
    """

    def __init__(self, rows: Ints, column_starts: Ints) -> None:
        self._rows, self._starts = rows.astype(np.int32), column_starts.astype(np.int32)
        self._klu = _Klu(self._starts, self._rows) if KLU else None

    def __reduce__(self) -> tuple[Any, ...]:
        return Factors, (self._rows, self._starts)

    def solve(self, values: Floats, wanted: Floats) -> Floats:
        """From [system, entry], by column, and [system, row]. A singular system gives NaN."""
        if not self._klu:
            return self._solve_blocks(values, wanted)
        found = wanted.copy()
        left = [not self._klu.solve(*system) for system in zip(values, found, strict=True)]
        if any(left):
            found[left] = self._solve_blocks(values[left], wanted[left])
        return found

    def _solve_blocks(self, values: Floats, wanted: Floats) -> Floats:
        """As one block-diagonal matrix, which spreads SciPy's overhead."""
        count, size = wanted.shape
        block = np.arange(count, dtype=np.int32)[:, None]
        rows = (self._rows + block * size).ravel()
        starts = np.append(self._starts[:-1] + block * len(self._rows), values.size)
        shape = (wanted.size, wanted.size)
        matrix = sparse.csc_array((values.flatten(), rows, starts.astype(np.int32)), shape=shape)
        matrix.eliminate_zeros()
        try:
            factors = splu(matrix, "NATURAL", diag_pivot_thresh=0.001, relax=1, panel_size=1)
        except RuntimeError:
            # One singular system must not take the others with it.
            if count == 1:
                return np.full_like(wanted, np.nan)
            halves = (slice(count // 2), slice(count // 2, None))
            return np.vstack([self._solve_blocks(values[h], wanted[h]) for h in halves])
        return factors.solve(wanted.ravel()).reshape(wanted.shape)


class _Klu:
    def __init__(self, starts: NDArray[np.int32], rows: NDArray[np.int32]) -> None:
        assert KLU
        self._api = klu = KLU
        self._pattern, size = (starts, rows), len(starts) - 1
        self._common = common = klu.Common()
        common.defaults()
        common.btf, common.scale, common.halt_if_singular = 0, -1, 0
        symbolic = klu.analyze_given(size, starts, rows, None, None, common)
        identity = (rows == np.repeat(np.arange(size), np.diff(starts))).astype(float)
        self._factors = symbolic, klu.factor(starts, rows, identity, symbolic, common)
        for part in self._factors:
            weakref.finalize(self, part.free, common)  # nbklu leaves that to its caller

    def solve(self, values: Floats, wanted: Floats) -> bool:
        """In place. Returns whether the pivots were sound."""
        klu, factors, common = self._api, self._factors, self._common
        klu.refactor(*self._pattern, values, *factors, common)
        klu.solve(*factors, len(wanted), 1, wanted, common)
        klu.rcond(*factors, common)
        return common.rcond > _LEAST_PIVOT_RATIO
