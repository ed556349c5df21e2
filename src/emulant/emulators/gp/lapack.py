"""In-place LAPACK on lower triangles.

SciPy's own wrappers hold the interpreter lock, so outputs could not be fitted on threads; the same
routines called through ctypes release it. Arrays are C-ordered, so their lower triangle is what
Fortran calls the upper. No routine here reads or writes the other triangle.
"""

import ctypes
from ctypes import byref, c_double, c_int
from typing import Any

import numpy as np
from numba.extending import get_cython_function_address

from emulant.arrays import Array


def _routine(library: str, name: str, arguments: int) -> Any:
    address = get_cython_function_address(f"scipy.linalg.cython_{library}", name)
    return ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * arguments)(address)


_potrf = _routine("lapack", "dpotrf", 5)
_trtri = _routine("lapack", "dtrtri", 6)
_lauum = _routine("lapack", "dlauum", 5)
_trmm = _routine("blas", "dtrmm", 11)
_syrk = _routine("blas", "dsyrk", 10)
_ONE, _MINUS_ONE = byref(c_double(1)), byref(c_double(-1))


def _address(matrix: Array) -> int:
    if not matrix.flags.c_contiguous or matrix.dtype != np.float64:
        raise TypeError("LAPACK needs a C-ordered float64 array.")
    return matrix.ctypes.data


def invert_factor(matrix: Array) -> float:
    """Replace K by L⁻¹, where K = LLᵀ, and return log |K|."""
    order, info = byref(c_int(len(matrix))), c_int()
    _potrf(b"U", order, _address(matrix), order, byref(info))
    if info.value:
        raise np.linalg.LinAlgError("The covariance is not positive definite.")
    log_determinant = 2 * float(np.log(matrix.diagonal()).sum())
    _trtri(b"U", b"N", order, _address(matrix), order, byref(info))
    return log_determinant


def square_factor(inverse: Array) -> None:
    """Replace L⁻¹ by K⁻¹."""
    order = byref(c_int(len(inverse)))
    _lauum(b"U", order, _address(inverse), order, byref(c_int()))


def multiply(lower: Array, rows: Array, transpose: bool = False) -> Array:
    """Replace each row r by `lower` @ r, or by its transpose @ r."""
    order, count = byref(c_int(len(lower))), byref(c_int(len(rows)))
    how = b"N" if transpose else b"T"
    _trmm(b"L", b"U", how, b"N", order, count, _ONE, _address(lower), order, _address(rows), order)
    return rows


def subtract_squares(lower: Array, rows: Array) -> None:
    """Subtract rowsᵀ rows."""
    order, count = byref(c_int(len(lower))), byref(c_int(len(rows)))
    _syrk(b"U", b"N", order, count, _MINUS_ONE, _address(rows), order, _ONE, _address(lower), order)
