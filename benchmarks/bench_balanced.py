"""Balanced truncation of dense plants, beside SLICOT and python-control."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import control
import numpy as np
import scipy.io
import slycot

import delaymor as dm
from benchmarks.harness import Row, timed
from benchmarks.plants import dense_pipe, dense_random

ORDER = 10
STORED = ("build", "beam", "heat-cont", "pde", "random", "CDplayer", "heat-disc")


def _ours(A, B, C):
    return dm.balanced_truncation(dm.ss(A, B, C), ORDER)


def _slicot_hsv(A, B, C):
    return slycot.ab09ad("C", "B", "N", len(A), B.shape[1], len(C), A, B, C, nr=ORDER)[-1]


def _control(A, B, C):
    return control.balanced_reduction(control.ss(A, B, C, 0), ORDER)


def _agreement(found, reference) -> str:
    gap = np.abs(found - reference).max() / reference[0]
    return f"Hankel singular values agree to {gap:.0e} of the largest"


def run(data: Path | None) -> Iterator[Row]:
    for plant in dense_pipe, dense_random:
        for states in 50, 100, 200, 300, 1000, 2000:
            system, repeat = plant(states), max(1000 // states, 1)
            result, seconds = timed(partial(_ours, *system), repeat)
            reference, peer_seconds = timed(partial(_slicot_hsv, *system))
            peer = "slycot ab09ad"
            if states <= 300:
                peer, peer_seconds = "python-control", timed(partial(_control, *system), repeat)[1]
            work = f"balanced truncation, {plant.__name__}({states})"
            yield Row(work, seconds, peer, peer_seconds, _agreement(result.hsv, reference))

    for name in STORED if data else ():
        path = data / "data" / "benchmarks" / f"{name}.mat"
        model = dm.load(path, dt=1 if name == "heat-disc" else None)
        found, seconds = timed(partial(dm.hsv, model))
        stored = np.sort(scipy.io.loadmat(path)["hsv"].ravel())[::-1]
        yield Row(
            f"Hankel singular values, {name}.mat", seconds, accuracy=_agreement(found, stored)
        )
