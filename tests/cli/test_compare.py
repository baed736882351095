import pytest

import delaymor as dm

PLANT = "-exp(-s)/(s+1)^4"
METHODS = ("--methods", "routh,balanced-truncation,fopdt")


def test_json_lists_the_results_best_first_and_the_best_is_saved(command):
    content = command("compare", PLANT, "--order", 2, *METHODS, "--json", "--save", "a.json").json
    best, other = dm.balanced_truncation(PLANT, 2), dm.routh(PLANT, 2)
    errors = [result["errors"]["h2"] for result in content["results"]]
    assert errors == pytest.approx([best.error("h2"), other.error("h2")])
    assert content["model"] == content["results"][0]["model"]
    assert list(content["skipped"]) == ["fopdt"]
    assert dm.load("a.json")(1j) == pytest.approx(best.model(1j))


def test_the_objective_ranks_the_table(command):
    printed = command("compare", PLANT, "--order", 2, *METHODS, "--objective", "step").out.lower()
    assert 0 < printed.index("routh") < printed.index("balanced") < printed.index("fopdt")


def test_refusals(command):
    assert "compare needs --order" in command("compare", PLANT).err
    assert "compare has no option --tol" in command("compare", PLANT, "--tol", 0.1).err
