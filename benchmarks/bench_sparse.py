"""Large sparse plants: the duct and the rail beside pyMOR, and a million states beside an LU."""

import multiprocessing
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
from pymor.core.logger import set_log_levels
from pymor.models.iosys import LTIModel
from pymor.reductors.bt import BTReductor

import delaymor as dm
from benchmarks import million
from benchmarks.harness import Row, timed
from benchmarks.plants import duct


def run(data: Path | None) -> Iterator[Row]:
    set_log_levels({"pymor": "ERROR"})
    yield from duct_rows(800, 125)
    if data is not None:
        yield rail_row(data / "data" / "benchmarks" / "rail_5177.mat")
    yield million_row(2500, 400)


def duct_rows(nx: int, ny: int) -> Iterator[Row]:
    A, B, C = duct(nx, ny)
    peer = LTIModel.from_matrices(A, B, C)
    _, peer_seconds = timed(lambda: BTReductor(peer).reduce(10))
    name = f"duct({nx}, {ny})"
    # Each result is dropped before the next run, and with it the plant's remembered projection.
    hsv, seconds = timed(lambda: dm.balanced_truncation(dm.ss(A, B, C), 10).hsv)
    gap = np.abs(hsv[:6] / peer.hsv()[:6] - 1).max()
    accuracy = f"first six Hankel singular values within {gap:.0e} of the peer's"
    work = f"{name}, balanced truncation to order 10"
    yield Row(work, seconds, "pyMOR BTReductor", peer_seconds, accuracy)
    result, seconds = timed(lambda: dm.reduce(dm.ss(A, B, C), 3))
    accuracy = f"relative H2 error {result.error('h2', relative=True):.4g}"
    work = f"{name}, optimal order 3 with a free delay"
    yield Row(work, seconds, "the same pyMOR run", peer_seconds, accuracy)


def rail_row(path: Path) -> Row:
    G = dm.load(path)
    peer = LTIModel.from_matrices(G.A, G.B, G.C, E=G.E)
    theirs, peer_seconds = timed(lambda: BTReductor(peer).reduce(30))
    result, seconds = timed(lambda: dm.balanced_truncation(G, 30))
    errors = result.error("hinf"), dm.error(G, theirs, "hinf")
    accuracy = "H-infinity error {:.5g}; the peer's {:.5g}".format(*errors)
    work = "rail_5177, balanced truncation to order 30"
    return Row(work, seconds, "pyMOR BTReductor", peer_seconds, accuracy)


def million_row(nx: int, ny: int) -> Row:
    (seconds, memory, note), (peer_seconds, peer_memory, _) = (
        _alone(work, nx, ny) for work in (million.reduction, million.yardstick)
    )
    accuracy = f"peak memory {memory:.2f} GB, the peer's {peer_memory:.2f} GB; {note}"
    work = f"duct({nx}, {ny}), balanced truncation to order 10"
    return Row(work, seconds, "one sparse LU and 100 stored solves", peer_seconds, accuracy)


def _alone(work: Callable[[int, int], million.Cost], nx: int, ny: int) -> million.Cost:
    """Run in a new process, so that its peak memory is the work's own."""
    with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as pool:
        return pool.submit(work, nx, ny).result()
