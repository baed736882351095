import numpy as np
import pytest
import scipy.sparse as sp

import delaymor as dm


@pytest.mark.parametrize(("n", "kind"), [(4, np.array), (4, sp.csr_array), (320, sp.csr_array)])
def test_values_are_those_of_the_second_order_equation(n, kind):
    rng = np.random.default_rng(0)
    M, K = np.diag(rng.uniform(1, 2, n)), 2 * np.eye(n) - np.eye(n, k=1) - np.eye(n, k=-1)
    D, B, (C, Cv) = 0.1 * M + 0.2 * K, rng.random((n, 2)), rng.random((2, 3, n))
    G, s = dm.second_order(kind(M), kind(D), kind(K), B, C, Cv, input_delay=2), 0.1 + 0.8j
    expected = (C + s * Cv) @ np.linalg.solve(s**2 * M + s * D + K, B) * np.exp(-2 * s)
    assert G(s) == pytest.approx(expected)
    assert (G.order, G.is_sparse) == (2 * n, kind is sp.csr_array)


def test_no_damping_and_a_velocity_output():
    assert dm.second_order(2, None, 8, 1, Cv=1)(1j) == pytest.approx(1j / 6)


def test_a_massless_coordinate_reduces():
    G = dm.second_order(np.diag([1, 0]), np.diag([1, 0]), [[2, -1], [-1, 2]], [1, 0], [0, 1])
    assert dm.balanced_truncation(G, 2).model(1j) == pytest.approx(0.5 / (0.5 + 1j))


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"M": np.eye(3)}, "M must be 2 by 2"),
        ({"K": np.ones((2, 3))}, "K must be a square"),
        ({"B": [1, 2, 3]}, "B must have 2 rows"),
        ({"C": None}, "no output"),
        ({"Cv": np.eye(2)}, "one per output"),
        ({"D": np.full((2, 2), np.nan)}, "NaN"),
    ],
)
def test_bad_matrices_are_named(changes, words):
    given = {"M": np.eye(2), "D": np.eye(2), "K": np.eye(2), "B": [1, 0], "C": [0, 1]}
    with pytest.raises(dm.DelaymorError, match=words):
        dm.second_order(**given | changes)
