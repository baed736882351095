"""Norms and errors beside python-control with SLICOT, which needs Padé for a delay."""

from collections.abc import Iterator
from math import exp
from pathlib import Path

import control

import delaymor as dm
from benchmarks.harness import Row, timed
from benchmarks.plants import dense_random

PEER = "python-control"


def run(data: Path | None) -> Iterator[Row]:
    """Time each norm from fresh models, so that nothing is remembered between runs."""
    A, B, C = dense_random(300)
    peer = control.ss(A, B, C, 0)
    for kind, theirs in [
        ("h2", lambda: control.norm(peer, 2)),
        ("hinf", lambda: control.linfnorm(peer, 1e-8)[0]),
    ]:
        value, seconds = timed(lambda kind=kind: dm.norm(dm.ss(A, B, C), kind), 3)
        expected, peer_seconds = timed(theirs, 3)
        accuracy = f"differ by {abs(value / expected - 1):.0e}"
        yield Row(f"{kind} norm, 300 dense states", seconds, PEER, peer_seconds, accuracy)

    exact = (1 - exp(-1)) ** 0.5
    lag = control.ss(-1, 1, 1, 0)
    value, seconds = timed(
        lambda: dm.error(dm.ss(-1, 1, 1), dm.ss(-1, 1, 1, input_delay=1), "h2"), 20
    )
    padded, peer_seconds = timed(
        lambda: control.norm(lag - lag * control.ss(control.tf(*control.pade(1, 6))), 2), 20
    )
    accuracy = f"off by {abs(value / exact - 1):.0e}; Padé 6 by {abs(padded / exact - 1):.0e}"
    yield Row("H2 error of a delayed lag", seconds, PEER, peer_seconds, accuracy)
