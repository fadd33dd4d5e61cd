"""Systems for the tests of the Python package and the command."""

from typing import Any

import numpy as np
import scipy.sparse as sp


def stokes(n: int, wind: float = 0) -> tuple[Any, Any, int]:
    """Returns K, b and the number of velocities, by finite differences on an n by n grid."""
    difference = n * sp.diags([1.0, -1.0], [0, -1], shape=(n, n))
    dx, dy = sp.kron(sp.identity(n), difference), sp.kron(difference, sp.identity(n))
    laplacian = dx.T @ dx + dy.T @ dy + wind * dx
    gradient = sp.vstack([dx, dy])
    K = sp.bmat([[sp.block_diag([laplacian, laplacian]), gradient], [gradient.T, None]], format="csr")
    return K, np.random.default_rng(n).normal(size=3 * n * n), 2 * n * n


def enclosed(n: int) -> Any:
    """Returns a K whose null vector is the constant pressure."""
    difference = n * sp.diags([1.0, -1.0], [0, 1], shape=(n - 1, n))
    gradient = sp.vstack([sp.kron(sp.identity(n), difference), sp.kron(difference, sp.identity(n))])
    return sp.bmat([[gradient @ gradient.T + n * sp.identity(gradient.shape[0]), gradient], [gradient.T, None]], "csr")
