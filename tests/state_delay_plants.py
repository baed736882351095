"""Plants with state delays, and their responses by plain arithmetic."""

import numpy as np

import delaymor as dm

POINTS = 1j * np.append(0, np.geomspace(1e-2, 1e2, 400))


def yoo(last_row=(1, -2, -1, -3), delay=1.0, time=1.0, gain=1.0):
    """The example of Yoo (2004), which is unstable unless the last row of A is changed."""
    A, Ad = np.eye(4, k=1), 0.1 * np.eye(4, k=1)
    A[3], Ad[3] = last_row, [0, 0.1, 0, 0.1]
    B, C = gain * np.eye(4, 1, -3), np.eye(1, 4)
    return dm.dde(A / time, [(Ad / time, delay * time)], B / time, C, rate=0.1)


def stable_yoo(**changes):
    return yoo((-1, -4, -6, -4), **changes)


def as_dde(plant, rate=0.0):
    """Return the model of a `benchmarks.semidefinite.random_plant`, with the delays 1, 2, ..."""
    A, pairs, B, C, D = plant
    return dm.dde(A, [(F @ G, k) for k, (F, G) in enumerate(pairs, 1)], B, C, D, rate=rate)


def values(model, delays=None, points=POINTS):
    """Return the response of a state-delay model, with other delays if they are given."""
    A, terms, B, C, D = model.state_delay_form()
    delays = [h for _, h in terms] if delays is None else delays
    s = points[:, None, None]
    delayed = sum(Ad * np.exp(-s * h) for (Ad, _), h in zip(terms, delays, strict=True))
    return C @ np.linalg.solve(s * np.eye(len(A)) - A - delayed, B[None] + 0 * s) + D


def peak(responses):
    return np.linalg.norm(responses, 2, axis=(1, 2)).max()


def varying_gain(first, second, rate):
    """Return the L2 gain of first - second, for one input, under a delay that varies at `rate`."""
    t = np.linspace(0, 40, 801)
    burst = np.exp(-(((t - 12) / 5) ** 2))
    u = np.array([burst * np.cos(0.4 * k * t) for k in range(first.shape[1])])

    def delay(time):
        return 1.5 + np.sin(rate * time)

    y1, y2 = (dm.simulate(G, t, u, delay=delay)[1] for G in (first, second))
    return np.linalg.norm(y1 - y2) / np.linalg.norm(u)
