"""Coprime truncation with a state delay, beside the paper's iteration in cvxpy with Clarabel."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import delaymor as dm
from benchmarks.harness import Row, timed
from benchmarks.semidefinite import gain_bound, random_plant, singular_values

RATE, ORDER = 0.1, 6


def _model(plant):
    A, pairs, B, C, D = plant
    return dm.dde(A, [(F @ G, 1) for F, G in pairs], B, C, D, rate=RATE)


def run(data: Path | None) -> Iterator[Row]:
    for n, k in (20, 2), (200, 2), (200, 200):
        plant = random_plant(n, k)
        peer, peer_seconds, peer_bound = "", None, ""
        if n <= 20:
            sigma, peer_seconds = timed(partial(singular_values, plant, RATE, coprime=True))
            peer, peer_bound = "cvxpy with Clarabel", f" (peer {2 * sigma[ORDER:].sum():.4g})"
        for cost in ("sum", "trace") if n <= 20 else ("sum",):
            work = partial(dm.coprime_truncation, _model(plant), ORDER, cost=cost)
            result, seconds = timed(work, repeat=7 if n <= 20 else 1)
            title = f'coprime truncation, {n} states, delay matrix of rank {k}, cost "{cost}"'
            accuracy = f"bound {result.bound.total:.4g}{peer_bound}"
            yield Row(title, seconds, peer, peer_seconds, accuracy)

    plant = random_plant(20, 20, abscissa=-0.8)
    bound, seconds = timed(partial(dm.delay_independent_bound, _model(plant)), repeat=3)
    least, peer_seconds = timed(partial(gain_bound, plant, RATE))
    title, accuracy = "delay-independent gain bound, 20 states", f"{bound:.5g} (peer {least:.5g})"
    yield Row(title, seconds, "cvxpy with Clarabel", peer_seconds, accuracy)
