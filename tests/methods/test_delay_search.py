import numpy as np
import pytest

import delaymor as dm
from tests.paper_plants import liu_anderson


def test_an_exact_model_keeps_its_delay():
    assert dm.balanced_truncation("exp(-2s)/((s+1)(s+3))", 2, delay="auto").model.delay == 2


@pytest.mark.parametrize("method", [dm.balanced_truncation, dm.hankel_approximation])
def test_no_whole_number_of_samples_does_better(method):
    plant = liu_anderson(3)[0]
    best = min(method(plant, 2, delay=samples).error("hinf") for samples in range(16))
    assert method(plant, 2, delay="auto").error("hinf") == pytest.approx(best)


def test_delays_hidden_in_the_states_of_two_outputs_are_found():
    G = dm.ss(np.diag([0.8, 0.5]), [[1], [1]], [[1, 0], [1, -2]], dt=1, output_delay=[3, 7])
    hidden = dm.balanced_realization(G, delay=0).model
    result = dm.balanced_truncation(hidden, 2, delay="auto")
    assert result.model.output_delay.tolist() == [3, 7]
    assert result.measure("hinf").value < 1e-9


def test_each_channel_gets_its_own_delay():
    plant = dm.block([["1/(0.1s+1)^10"], ["1/(0.4s+1)^10"]])
    result = dm.balanced_truncation(plant, 4, delay="auto")
    common = min(dm.balanced_truncation(plant, 4, delay=T).error("hinf") for T in (0, 0.5, 1, 2))
    assert result.error("hinf") < common
    assert result.model.output_delay[1] > 2 * result.model.output_delay[0] > 0


def test_a_tolerance_is_met_at_a_lower_order_with_a_delay():
    free, none = (dm.balanced_truncation("1/(s+1)^12", delay=delay) for delay in ("auto", 0))
    assert free.bound.total <= 0.01
    assert free.model.order < none.model.order


@pytest.mark.parametrize("time", [1e-9, 1e6])
def test_the_search_is_free_of_units(time):
    G = liu_anderson(1)[0]
    result = dm.balanced_truncation(dm.ss(G.A / time, G.B / time, G.C), 2, delay="auto")
    assert result.error("hinf") <= 0.01248


@pytest.mark.parametrize("method", [dm.balanced_truncation, dm.modal_residualization])
def test_the_lag_of_an_integrating_plant_becomes_a_delay(method):
    free, kept = (method("exp(-s)/(s (s+1)(s+5))", 1, delay=delay) for delay in ("auto", "keep"))
    assert free.model.delay > 1
    assert free.error("hinf") < kept.error("hinf")
