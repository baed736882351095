"""Time responses and characteristic roots, beside python-control."""

from collections.abc import Iterator
from math import factorial
from pathlib import Path

import control
import numpy as np
from scipy.special import lambertw

import delaymor as dm
from benchmarks.harness import Row, timed


def run(data: Path | None) -> Iterator[Row]:
    rng = np.random.default_rng(0)
    A = rng.standard_normal((200, 200)) / np.sqrt(200) - 1.1 * np.eye(200)
    B, C = rng.standard_normal((200, 2)), rng.standard_normal((2, 200))
    ours, theirs = dm.ss(A, B, C), control.ss(A, B, C, 0)
    t = np.linspace(0, 50, 10_000)
    u = rng.standard_normal((2, len(t)))
    for work, mine, peer in [
        ("step", lambda: dm.step(ours, t), lambda: control.step_response(theirs, t)),
        (
            "simulation",
            lambda: dm.simulate(ours, t, u),
            lambda: control.forced_response(theirs, t, u),
        ),
    ]:
        (_, y), seconds = timed(mine, 3)
        reference, peer_seconds = timed(peer, 3)
        gap = np.abs(y - reference.outputs).max() / np.abs(y).max()
        name = f"{work}, 200 states, 10,000 times"
        yield Row(name, seconds, "python-control", peer_seconds, f"differ by {gap:.0e}")

    # python-control holds no delay, so it closes the loop round a Padé approximant.
    ours = dm.feedback("exp(-s) / s")
    theirs = control.feedback(control.tf(*control.pade(1, 10)) / control.tf("s"))
    peer, t = "python-control, Padé 10", np.linspace(0, 15, 10_000)
    exact = -sum((k - t).clip(max=0) ** k / factorial(k) for k in range(1, 16))
    (_, y), seconds = timed(lambda: dm.step(ours, t), 3)
    reference, peer_seconds = timed(lambda: control.step_response(theirs, t), 3)
    errors = [np.abs(found - exact).max() for found in (y, reference.outputs)]
    accuracy = "error {:.0e} against {:.0e}".format(*errors)
    yield Row("step of a loop with dead time, 10,000 times", seconds, peer, peer_seconds, accuracy)

    roots, seconds = timed(lambda: dm.poles(ours, 20), 3)
    error = np.abs(roots[::2] - lambertw(-1, np.arange(10))).max()
    yield Row("20 characteristic roots of that loop", seconds, accuracy=f"error {error:.0e}")
