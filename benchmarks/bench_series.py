"""Moment matching of a large sparse plant, against pyMOR's two-sided rational Arnoldi."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import scipy.sparse as sp

import delaymor as dm
from benchmarks.harness import Row, timed
from benchmarks.plants import duct

ORDER = 10


def run(data: Path | None) -> Iterator[Row]:
    from pymor.algorithms.krylov import rational_arnoldi
    from pymor.core.logger import set_log_levels
    from pymor.models.iosys import LTIModel
    from pymor.reductors.basic import LTIPGReductor

    set_log_levels({"pymor": "ERROR"})
    A, B, C = duct(400, 50)

    def peer() -> dm.StateSpace:
        full, shifts = LTIModel.from_matrices(sp.csc_matrix(A), B, C), np.zeros(ORDER)
        V = rational_arnoldi(full.A, full.E, full.B, shifts)
        W = rational_arnoldi(full.A, full.E, full.C, shifts, trans=True)
        Ar, Br, Cr, _, Er = LTIPGReductor(full, W, V).reduce().to_matrices()
        return dm.ss(Ar, Br, Cr, E=Er)

    ours, seconds = timed(lambda: dm.moment_matching(dm.ss(A, B, C), ORDER).model, 2)
    theirs, peer_seconds = timed(peer, 2)
    wanted = dm.taylor_coefficients(dm.ss(A, B, C), 2 * ORDER)
    errors = [
        np.abs(dm.taylor_coefficients(G, 2 * ORDER) / wanted - 1).max() for G in (ours, theirs)
    ]
    yield Row(
        f"duct(400, 50), moment matching to order {ORDER}",
        seconds,
        "pyMOR rational_arnoldi",
        peer_seconds,
        f"{2 * ORDER} moments right to {errors[0]:.0e} (peer {errors[1]:.0e})",
    )
