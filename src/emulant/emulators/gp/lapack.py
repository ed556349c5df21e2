"""In-place LAPACK on lower triangles, for Python and for compiled loops.

SciPy's own wrappers hold the interpreter lock, so outputs could not be fitted on threads; these
call the same routines without it. Arrays are C-ordered float64, so their lower triangle is what
Fortran calls the upper. No routine here reads or writes the other triangle.
"""

import numpy as np
from llvmlite.binding import add_symbol
from numba import types
from numba.extending import get_cython_function_address

from emulant.arrays import Array
from emulant.compiling import compiled


def _routine(library: str, name: str, arguments: int) -> types.ExternalFunction:
    """Linked by name, since code that holds an address cannot be cached."""
    address = get_cython_function_address(f"scipy.linalg.cython_{library}", name)
    add_symbol(f"emulant_{name}", address)
    return types.ExternalFunction(f"emulant_{name}", types.void(*[types.voidptr] * arguments))


_potrf, _trtri = _routine("lapack", "dpotrf", 5), _routine("lapack", "dtrtri", 6)
_lauum = _routine("lapack", "dlauum", 5)
_symm = _routine("blas", "dsymm", 12)
_trmm, _syrk = _routine("blas", "dtrmm", 11), _routine("blas", "dsyrk", 10)
# Fortran takes every argument by its address.
_L, _N, _T, _U = (np.frombuffer(letter, np.uint8) for letter in (b"L", b"N", b"T", b"U"))
_ONE, _MINUS_ONE = np.ones(1), -np.ones(1)


@compiled()
def invert_factor(matrix: Array) -> float:
    """Replace K by L⁻¹, where K = LLᵀ, and return log |K|."""
    order, info = _integer(len(matrix)), _integer(0)
    _potrf(_U.ctypes, order.ctypes, matrix.ctypes, order.ctypes, info.ctypes)
    if info[0]:
        raise np.linalg.LinAlgError("The covariance is not positive definite.")
    log_determinant = 0.0
    for i in range(len(matrix)):
        log_determinant += 2 * np.log(matrix[i, i])
    _trtri(_U.ctypes, _N.ctypes, order.ctypes, matrix.ctypes, order.ctypes, info.ctypes)
    return log_determinant


@compiled()
def multiply(lower: Array, rows: Array, transpose: bool) -> Array:
    """Replace each row r by `lower` @ r, or by its transpose @ r."""
    if not (lower.flags.c_contiguous and rows.flags.c_contiguous):
        raise TypeError("LAPACK needs C-ordered arrays.")
    n = _integer(len(lower)).ctypes
    count = _integer(len(rows)).ctypes
    how = _N if transpose else _T
    left = _L.ctypes
    upper = _U.ctypes
    plain = _N.ctypes
    one = _ONE.ctypes
    _trmm(left, upper, how.ctypes, plain, n, count, one, lower.ctypes, n, rows.ctypes, n)
    return rows


@compiled()
def symmetric_product(lower: Array, rows: Array) -> Array:
    """Each row times the symmetric matrix whose lower triangle is given."""
    out = np.zeros_like(rows)
    n = _integer(len(lower)).ctypes
    count = _integer(len(rows)).ctypes
    one = _ONE.ctypes
    _symm(_L.ctypes, _U.ctypes, n, count, one, lower.ctypes, n, rows.ctypes, n, one, out.ctypes, n)
    return out


@compiled()
def inverse_less_squares(inverse: Array, rows: Array) -> None:
    """Replace L⁻¹ by K⁻¹ − rowsᵀ rows."""
    n = _integer(len(inverse)).ctypes
    count = _integer(len(rows)).ctypes
    lower = inverse.ctypes
    _lauum(_U.ctypes, n, lower, n, _integer(0).ctypes)
    _syrk(_U.ctypes, _N.ctypes, n, count, _MINUS_ONE.ctypes, rows.ctypes, n, _ONE.ctypes, lower, n)


@compiled()
def _integer(value: int) -> Array:
    return np.full(1, value, np.int32)
