"""Plants of any size for the benchmarks, each as (A, B, C)."""

import numpy as np
import scipy.sparse as sp


def _insulated_laplacian(cells: int, length: float) -> sp.sparray:
    """Second differences on a row of cells with no flux through its ends."""
    gradient = sp.eye_array(cells - 1, cells, k=1) - sp.eye_array(cells - 1, cells)
    return -(gradient.T @ gradient) * (cells / length) ** 2


def _upwind(cells: int) -> sp.sparray:
    """Transport at unit speed along a row of cells of total length one."""
    return cells * (sp.eye_array(cells, k=-1) - sp.eye_array(cells))


def duct(nx: int, ny: int, peclet: float = 100) -> tuple[sp.csc_array, np.ndarray, np.ndarray]:
    """A tracer in laminar flow through a 1 by 0.1 channel, from the inlet to the mixed outlet."""
    heights = np.arange(0.5, ny) / ny
    profile = 6 * heights * (1 - heights)
    mixing = sp.kronsum(_insulated_laplacian(ny, 0.1), _insulated_laplacian(nx, 1.0)) / peclet
    A = mixing + sp.kron(_upwind(nx), sp.diags_array(profile))
    B = np.kron(np.eye(nx, 1), nx * profile[:, None])
    C = np.kron(np.eye(1, nx, nx - 1), profile / profile.sum())
    return sp.csc_array(A), B, C


def dense_pipe(n: int, seed: int = 0) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Flow with mixing along a pipe, rotated into a random basis; far from normal."""
    diffusivity = 0.002
    A = (diffusivity * _insulated_laplacian(n, 1.0) + _upwind(n)).toarray()
    A[0, 0] -= diffusivity * n**2  # the inlet holds the concentration beyond the first cell
    basis = np.linalg.qr(np.random.default_rng(seed).standard_normal((n, n))).Q
    return basis.T @ A @ basis, (diffusivity * n**2 + n) * basis[[0]].T, basis[[-1]]


def dense_random(n: int, seed: int = 0) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A 2 by 2 plant whose poles fill the unit disc about -1.1."""
    draw = np.random.default_rng(seed).standard_normal
    return draw((n, n)) / np.sqrt(n) - 1.1 * np.eye(n), draw((n, 2)), draw((2, n))
