"""Fitting to logs: against minimize around lsim, its growth with the rows, and its intervals."""

import tracemalloc
import warnings
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from scipy.optimize import minimize
from scipy.signal import lfilter, lsim

import delaymor as dm
from benchmarks.harness import Row, timed

PEER = "minimize around lsim"
GAIN, DELAY, LEVEL = 2.0, 12.4, 20.0
# The lowest RMS errors known, at first and at second order.
REFERENCES = [
    ("tclab_kantor_step-test-data.csv", "Q1", "T1", (0.259255, 0.209668)),
    ("tclab_apm_data_step_test.csv", 2, 3, (0.381178, 0.312627)),
    ("heated_box_step_test.csv", "control output", "box temp", (0.339562, 0.301847)),
]


def made_log(rows, hold, seed=0, lag=40.0, colour=0.0):
    """Return (t, u, y) of a first-order plant, exact at each sample, with noise of size 0.05."""
    rng = np.random.default_rng(seed)
    u = np.repeat(np.append([0, 1], rng.integers(2, size=rows // hold)), hold)[:rows] * 1.0
    whole, part = int(DELAY), DELAY % 1
    pole, late = np.exp(-1 / lag), np.exp((part - 1) / lag)
    y = GAIN * lfilter([0] * (whole + 1) + [1 - late, late - pole], [1, -pole], u)
    noise = lfilter([np.sqrt(1 - colour**2)], [1, -colour], rng.normal(size=rows + 1000))[1000:]
    return np.arange(rows) * 1.0, u, LEVEL + y + 0.05 * noise


def peer_fit(t, u, y, order):
    """Return what the usual script finds, with minimize's defaults and a fair first guess."""
    grid = np.linspace(t[0], t[-1], len(t))  # lsim needs even steps
    held = u[np.searchsorted(t, grid, "right") - 1] - u[0]

    def cost(p):
        gain, delay, level, *lags = p
        denominator = np.poly(-1 / np.abs(lags)) * np.prod(np.abs(lags))
        response = lsim(([1], denominator), held, grid - t[0], interp=False)[1]
        return np.sum((level + gain * np.interp(t - abs(delay), grid, response, left=0) - y) ** 2)

    lag = np.ptp(t) / (5 + np.count_nonzero(np.diff(u)))
    guess = [np.ptp(y) / np.ptp(u), lag / 10, y[0], lag, lag / 5][: 3 + order]
    with warnings.catch_warnings(action="ignore"):
        return minimize(cost, guess).x


def exact_rms(t, u, y, gain, delay, level, *lags):
    """Return a model's RMS error with the input moving when it did, as a sum of step responses."""
    moves, lags = np.flatnonzero(np.diff(u)) + 1, np.abs(lags)
    elapsed = np.maximum(t[:, None] - t[moves] - abs(delay), 0)
    shares = [1] if len(lags) == 1 else lags / (lags - lags[::-1])
    steps = 1 - sum(share * np.exp(-elapsed / lag) for share, lag in zip(shares, lags, strict=True))
    return np.sqrt(np.mean((level + gain * steps @ (u[moves] - u[moves - 1]) - y) ** 2))


def against_peer(name, t, u, y, order, known=None):
    result, seconds = timed(lambda: dm.fit((t, u, y), order), 3)
    found, peer_seconds = timed(lambda: peer_fit(t, u, y, order))
    accuracy = f"RMS {result.rms:.6f}, peer's {exact_rms(t, u, y, *found):.6f}"
    accuracy += f", lowest known {known:.6f}" if known else ""
    return Row(f"fit order {order}, {name}", seconds, PEER, peer_seconds, accuracy)


def growth(name, rows, work):
    result, seconds = timed(work)
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    accuracy = f"{1e6 * seconds / rows:.1f} µs and {peak / rows:.0f} bytes a row"
    if isinstance(result, dm.Fit):
        accuracy += f"; dead time {result.dead_time:.3f} for {DELAY}"
    return Row(f"{name}, {rows:,} rows", seconds, accuracy=accuracy)


def coverage(colour, trials=200):
    truth = {"gain": GAIN, "lag": 40.0, "dead time": DELAY, "resting level": LEVEL}
    logs = [made_log(600, 100, seed, colour=colour) for seed in range(trials)]
    fits, seconds = timed(lambda: [dm.fit(log).intervals for log in logs])
    shares = {n: np.mean([f[n][0] <= x <= f[n][1] for f in fits]) for n, x in truth.items()}
    accuracy = "95% intervals cover " + ", ".join(f"{n} {s:.0%}" for n, s in shares.items())
    return Row(f"{trials} fits, noise correlated by {colour}", seconds, accuracy=accuracy)


def run(data: Path | None) -> Iterator[Row]:
    for rows in (1_000, 10_000):
        yield against_peer(f"{rows:,} rows", *made_log(rows, 200), 1)
    for name, input, output, known in REFERENCES if data else ():
        log = dm.read_log(data / "data" / "logs" / name, input=input, output=output)
        for order in (1, 2):
            yield against_peer(name, log.t, log.u[:, 0], log.y[:, 0], order, known[order - 1])
    for rows in (10**4, 10**5, 10**6):
        log = made_log(rows, 200)
        yield growth("fit", rows, lambda log=log: dm.fit(log))
    with TemporaryDirectory() as folder:
        path = Path(folder) / "log.csv"
        for rows in (10**4, 10**5, 10**6):
            np.savetxt(path, np.transpose(made_log(rows, 200)), "%.8g", ",", header="t,u,y")
            yield growth("read_log", rows, lambda: dm.read_log(path))
    with warnings.catch_warnings(action="ignore", category=dm.DelaymorWarning):
        for colour in (0.0, 0.9, 0.98):
            yield coverage(colour)
