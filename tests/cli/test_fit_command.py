"""The `fit` command."""

from pathlib import Path

import numpy as np
import pytest

import delaymor as dm
from tests.simulated_logs import lag_response

T = np.arange(1.0, 101)


def write(header, *columns):
    np.savetxt("log.csv", np.transpose(columns), delimiter=",", header=header, comments="")
    return "log.csv"


def test_prints_the_model_and_what_was_read(command):
    y = lag_response(T, [(10, 1)], 2, 8, 3.5)
    ran = command("fit", write("t,[b]valve,level", T, T >= 10, y))
    assert ran.row("dead time").startswith("3.5")
    assert ran.row("fit") == "100.00%"
    assert "input: '[b]valve' (column 2); output: 'level' (column 3)" in ran.out
    assert "100 rows used, 0 skipped" in ran.out


def test_step_before_the_first_row(command):
    log = write("t,u,y", T, T**0, 10 * -np.expm1(-T / 4))
    refused = command("fit", log)
    assert (refused.status, refused.out) == (2, "")
    assert "--initial-input" in refused.err
    start = "--initial-input", 0, "--step-time", 0, "--initial-output", 0
    found = command("fit", log, *start, "--json", "--save", "model.json").json
    assert found["parameters"] == pytest.approx({"gain": 10, "lag": 4, "dead time": 0}, abs=1e-8)
    assert found["errors"]["rms"] < 1e-9
    assert found["bound"] is None
    assert dm.load("model.json")(1j) == pytest.approx(10 / (4j + 1))
    loose = command("fit", log, "--step-time", -1, "--json").json
    assert loose["standard_errors"]["gain"] is None


def test_several_inputs_with_a_picture_and_a_page(command):
    y = lag_response(T, [(10, 1)], 2, 8, 3.5) + lag_response(T, [(50, 1)], -1, 4, 6)
    log = write("t,a,b,y", T, T >= 10, T >= 50, y)
    files = "--plot", "fit.png", "--report", "fit.html"
    ran = command("fit", log, "--input", "a", "--input", 3, "--delay", "3.5,6", *files)
    assert ran.row("b -> y lag").startswith("4 ")
    assert Path("fit.png").read_bytes().startswith(b"\x89PNG")
    assert "dead time" in Path("fit.html").read_text(encoding="utf-8")


def test_frequency_table(command):
    G = 2 * np.exp(-0.3j * T / 10) / (1j * T / 10 + 1)
    log = write("a,b,c", T / 20 / np.pi, 20 * np.log10(abs(G)), np.angle(G, deg=True))
    columns = "--frequency", 1, "--gain", 2, "--phase", 3
    assert "--frequency-unit" in command("fit", log, *columns).err
    found = command("fit", log, *columns, "--frequency-unit", "hz", "--json").json
    assert found["parameters"] == pytest.approx({"gain": 2, "lag": 1, "dead time": 0.3})


def test_never_writes_over_the_log(command):
    Path(write("t,u,y", T, T >= 10, T)).rename("log.json")
    before = Path("log.json").read_bytes()
    assert command("fit", "log.json", "--save", "log.json").status == 2
    assert Path("log.json").read_bytes() == before
