"""Frequency responses of dense plants, beside python-control with slycot."""

from collections.abc import Iterator
from pathlib import Path

import control
import numpy as np

import delaymor as dm
from benchmarks.harness import Row, timed


def run(data: Path | None) -> Iterator[Row]:
    rng, n, points = np.random.default_rng(0), 500, 1j * np.logspace(-3, 3, 1000)
    mild = rng.standard_normal((n, n)) / np.sqrt(n) - 1.1 * np.eye(n)
    stiff = rng.permutation(np.logspace(-3, 5, n))[:, None] * mild
    for name, A, channels in ("1 x 1", mild, 1), ("4 x 4", mild, 4), ("stiff", stiff, 1):
        B, C = rng.standard_normal((n, channels)), rng.standard_normal((channels, n))
        yield _row(f"response at 1,000 points, 500 states, {name}", A, B, C, points)


def _row(work: str, A: np.ndarray, B: np.ndarray, C: np.ndarray, points: np.ndarray) -> Row:
    # Each run builds its model anew, so that no factorisation is carried over.
    ours, seconds = timed(lambda: dm.ss(A, B, C).response(points), 3)
    theirs, peer_seconds = timed(lambda: control.ss(A, B, C, 0).slycot_laub(points))
    exact = np.array([C @ np.linalg.solve(s * np.eye(len(A)) - A, B) for s in points[::111]])
    errors = [
        np.abs(values[::111] - exact).max() / np.abs(exact).max()
        for values in (ours, np.moveaxis(theirs, -1, 0))
    ]
    accuracy = "error {:.0e} against {:.0e}".format(*errors)
    return Row(work, seconds, "python-control with slycot", peer_seconds, accuracy)
