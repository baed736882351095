"""The global search of dm.reduce beside one local run of pyMOR's IRKA."""

import json
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
from pymor.core.logger import set_log_levels
from pymor.models.transfer_function import TransferFunction
from pymor.reductors.h2 import IRKAReductor, TFIRKAReductor

import delaymor as dm
from benchmarks.harness import Row, timed
from benchmarks.plants import duct


def run(data: Path | None) -> Iterator[Row]:
    set_log_levels({"pymor": "ERROR"})
    yield table_one()
    yield from peak_errors()
    if data is not None:
        yield one_channel(data)
        yield process_plants(data)
        yield cd_player(data)
        yield from fractionator(data)


def irka(plant, order):
    return IRKAReductor(dm.to_pymor(plant)).reduce(order)


def against_irka(work, problems):
    """Time both on (plant, order) pairs. Each plant is built anew, so that nothing is cached."""
    ours = theirs = 0.0
    errors = []
    for plant, order in problems:
        result, seconds = timed(partial(dm.reduce, plant.replace(), order, delay=0))
        peer, peer_seconds = timed(partial(irka, plant, order))
        ours, theirs = ours + seconds, theirs + peer_seconds
        errors.append((result.error("h2"), dm.error(plant, peer, "h2"), dm.norm(plant, "h2")))
    ours_error, peer_error, norms = np.array(errors).T
    ratios = ours_error / peer_error
    accuracy = f"error {ratios.min():.3f} to {ratios.max():.6f} times the peer's"
    return Row(work, ours, "pyMOR IRKA", theirs, accuracy), ours_error / norms


def table_one() -> Row:
    def value(s):
        return np.array([[np.exp(-s) / (s + 1) ** 2]])

    peer = TransferFunction(1, 1, value, lambda s: -value(s) * (1 + 2 / (s + 1)))
    orders = range(3, 10)
    results, seconds = timed(lambda: [dm.reduce("exp(-s)/(s+1)^2", r, delay=0) for r in orders], 3)
    models, peer_seconds = timed(lambda: [TFIRKAReductor(peer).reduce(r) for r in orders], 3)
    worst = max(
        result.error("h2") / dm.error(result.original, model, "h2")
        for result, model in zip(results, models, strict=True)
    )
    accuracy = f"error at most {worst:.6f} times the peer's"
    return Row("exp(-s)/(s+1)^2, orders 3 to 9", seconds, "pyMOR TF-IRKA", peer_seconds, accuracy)


def peak_errors() -> Iterator[Row]:
    """The references are the lowest errors that an independent minimax search found."""
    plant, references = dm.ss(*duct(800, 125)), np.array([0.1661, 0.06870, 0.01059, 0.003290])
    results, seconds = timed(lambda: [dm.reduce(plant, r, objective="hinf") for r in range(1, 5)])
    ratios = [result.error("hinf") for result in results] / references
    accuracy = f"error {ratios.min():.3f} to {ratios.max():.3f} times the best known"
    yield Row("duct(800, 125), H-infinity, orders 1 to 4", seconds, accuracy=accuracy)


def one_channel(data: Path) -> Row:
    cases = json.loads((data / "cases/benchmark-h2.json").read_text())
    problems = [
        (dm.load(data / "data/benchmarks" / c["file"])[c["output"], c["input"]], c["order"])
        for c in cases
    ]
    row, errors = against_irka(f"{len(cases)} benchmark channels, H2", problems)
    worst = max(errors / [case["best"] for case in cases])
    accuracy = f"{row.accuracy}; at most {worst:.6f} times the best known"
    return Row(row.work, row.seconds, row.peer, row.peer_seconds, accuracy)


def process_plants(data: Path) -> Row:
    def solve(model, name):
        if name.startswith("h2_order"):
            return dm.reduce(model, int(name.removeprefix("h2_order"))), "h2"
        return getattr(dm, name)(model), "step"

    plants = json.loads((data / "cases/process-plants.json").read_text())
    cases = [(plant["model"], *best) for plant in plants for best in plant["best"].items()]
    results, seconds = timed(lambda: [solve(model, name) for model, name, _ in cases])
    ratios = [r.error(aim) / case[2] for (r, aim), case in zip(results, cases, strict=True)]
    accuracy = f"error {min(ratios):.3f} to {max(ratios):.6f} times the best known"
    return Row(f"{len(cases)} process problems, free delay", seconds, accuracy=accuracy)


def cd_player(data: Path) -> Row:
    plant = dm.load(data / "data/benchmarks/CDplayer.mat")
    return against_irka("CD player 2 x 2, orders 2 to 20", [(plant, r) for r in range(2, 21)])[0]


def fractionator(data: Path) -> Iterator[Row]:
    plants = json.loads((data / "cases/multivariable-plants.json").read_text())
    entries = next(plant["model"] for plant in plants if plant["name"].startswith("shell"))
    for objective in "h2", "step", "hinf":
        result, seconds = timed(partial(dm.reduce, entries, 10, objective=objective))
        accuracy = f"relative error {result.error(objective, relative=True):.4f}"
        yield Row(f"Shell fractionator 7 x 5, order 10, {objective}", seconds, accuracy=accuracy)
