import pytest

import delaymor as dm


def test_the_facts_of_a_lead_lag(command):
    content = command("info", "(s+1)(s+100)/((s+10)(s+1000))", "--json").json
    assert content["size"] == {"states": 2, "inputs": 1, "outputs": 1}
    assert (content["stable"], content["h2_norm"]) == (True, None)
    assert (content["dc_gain"], content["hinf_norm"]) == pytest.approx((0.01, 1))
    assert content["hsv"] == pytest.approx([0.455846, 0.039154], abs=1e-6)
    # Twice the second value is 7.8% of the peak gain.
    assert content["order_needed"] == {"10%": 1, "1%": 2, "0.1%": 2}


def test_the_order_for_a_delay_in_each_entry_is_measured(command):
    plant = "[12.8exp(-s)/(16.7s+1), -18.9exp(-3s)/(21s+1); 6.6exp(-7s)/(10.9s+1), 1/(s+1)]"
    order = command("info", plant, "--json").json["order_needed"]["1%"]
    lower, found = (dm.balanced_truncation(plant, n) for n in (order - 1, order))
    assert found.error("hinf", relative=True) <= 0.01 < lower.error("hinf", relative=True)


def test_an_integrator_with_a_delay(command):
    ran = command("info", "-exp(-2s)/(s(s+1))")
    assert (ran.row("delays"), ran.row("DC gain")) == ("2", "-infinite")
    assert ran.row("stability") == "not stable; rightmost pole 0"
    assert ran.row("H2 norm").startswith("infinite because")


def test_a_delay_in_a_loop(command):
    ran = command("info", "1/(s + exp(-s))")
    assert ran.row("stability") == "stable; rightmost pole -0.318132 +/- 1.33724j"
    assert ran.row("H2 norm") == "1.30542"


def test_a_fact_that_cannot_be_found_does_not_hide_the_others(command):
    ran = command("info", "1/((s+1)(1 + exp(-s)) + 1)")
    assert "neutral" in ran.row("stability")
    assert ran.row("DC gain") == "0.333333"


def test_save_converts_a_plant(command):
    assert command("info", "[1, 2]/(s+1)", "--input", 2, "--save", "plant.mat").status == 0
    assert dm.load("plant.mat").dcgain() == pytest.approx(2)


def test_refusals(command):
    assert "info has no option --order" in command("info", "1/(s+1)", "--order", 2).err
    assert "takes one MODEL" in command("info", "1/(s+1)", "1/(s+2)").err
