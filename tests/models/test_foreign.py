import subprocess
import sys

import control
import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from pymor.models.iosys import LinearDelayModel, LTIModel, PHLTIModel, SecondOrderModel
from pymor.models.transfer_function import TransferFunction
from pymor.operators.numpy import NumpyMatrixOperator
from pymor.parameters.functionals import ProjectionParameterFunctional
from scipy import signal

import delaymor as dm
from delaymor.errors import ModelError
from delaymor.models.foreign import from_foreign

S = 0.4 + 0.7j
RNG = np.random.default_rng(0)
A, E, K = RNG.normal(size=(3, 3, 3))
B, C, D = RNG.normal(size=(3, 2)), RNG.normal(size=(2, 3)), RNG.normal(size=(2, 2))


@pytest.mark.parametrize(
    ("system", "dt"),
    [
        (control.ss(A, B, C, D), None),
        (control.ss(A, B, C, D, True), 1),
        (control.ss([], [], [], D), None),
        (control.tf([1, 2], [1, 3, 5], 0.1), 0.1),
        (control.tf([[[1], [0]], [[2, 1], [3]]], [[[1, 1], [1]], [[1, 4], [1, 2, 2]]]), None),
    ],
)
def test_python_control(system, dt):
    model = from_foreign(system)
    assert_allclose(model(S), system(S), rtol=1e-12)
    assert (model.dt, model.input_names) == (dt, None)


def test_python_control_names_and_an_improper_controller():
    model = from_foreign(control.tf(1, [1, 1], inputs="steam", outputs="level"))
    assert (model.input_names, model.output_names) == (("steam",), ("level",))
    assert_allclose((model * control.tf([1, 2, 3], [1, 0]))(S), (S + 2 + 3 / S) / (S + 1))


def test_scipy():
    assert_allclose(from_foreign(signal.lti([1, 2], [1, 3, 5]))(S), (S + 2) / (S**2 + 3 * S + 5))
    assert_allclose(from_foreign(signal.lti([], [-1 + 1j, -1 - 1j], 3))(S), 3 / (S**2 + 2 * S + 2))
    two = from_foreign(signal.lti([[0, 1], [1, 2]], [1, 3]))
    assert_allclose(two(S), np.array([[1], [S + 2]]) / (S + 3))
    model = from_foreign(signal.dlti(A, B, C, D, dt=0.5))
    assert_allclose(model(S), C @ np.linalg.solve(S * np.eye(3) - A, B) + D)
    assert model.dt == 0.5


def delay_model():
    a, e, k, b, c = map(NumpyMatrixOperator, (A, E, K, B, C))
    return LinearDelayModel(a, (e, k), (0.5, 2.0), b, c)


@pytest.mark.parametrize(
    "build",
    [
        lambda: LTIModel.from_matrices(A, B, C, D, E, sampling_time=0.1),
        lambda: LTIModel.from_matrices(A, B, C) - LTIModel.from_matrices(K, B, C, D, E),
        lambda: PHLTIModel.from_matrices(A - A.T, K @ K.T, B),
        lambda: SecondOrderModel.from_matrices(A, E, K, B, C, 2 * C, D),
        delay_model,
        lambda: TransferFunction(2, 1, lambda s: np.array([[np.exp(-np.sqrt(s)), 1 / (s + 1)]])),
    ],
)
def test_pymor(build):
    system = build()
    model, function = from_foreign(system), getattr(system, "transfer_function", system)
    assert_allclose(model.response([S, 2j]), [function.eval_tf(s) for s in (S, 2j)], rtol=1e-11)
    assert model.dt == (system.sampling_time or None)


def test_a_large_pymor_model_stays_sparse():
    n = 200_000
    system = LTIModel.from_matrices(-sp.eye(n, format="csc"), np.ones((n, 1)), np.ones((1, n)))
    model = from_foreign(system)
    assert (model.is_sparse, model.E, model.order) == (True, None, n)


def test_refusals():
    a, b, c = map(NumpyMatrixOperator, (A, B, C))
    for system, message in [
        (control.frd([1, 2], [1, 2]), "dm.fit"),
        (control.nlsys(lambda t, x, u, p: -(x**3), states=1, inputs=1, outputs=1), "linearize"),
        (LTIModel(a * ProjectionParameterFunctional("flow"), b, c), "depends on flow"),
    ]:
        with pytest.raises(ModelError, match=message):
            dm.norm(system)


def test_no_library_is_imported_to_find_out():
    code = (
        "import sys; from delaymor.models.foreign import from_foreign; print(from_foreign(()), "
        "{'control', 'pymor', 'scipy.signal'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "None set()\n"
