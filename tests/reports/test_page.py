"""dm.report."""

import base64
from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np
import pytest

import delaymor as dm
from delaymor.cli import run

PLANT = "exp(-2s) / (s + 1)^4"


class Page(HTMLParser):
    """A page's elements in order, each with its attributes and the text that opens it."""

    def __init__(self, path):
        super().__init__()
        self.elements, self.text = [], ""
        self.feed(path.read_text("utf-8"))

    def handle_starttag(self, tag, attrs):
        self.elements.append({"tag": tag, "text": "", **dict(attrs)})

    def handle_data(self, data):
        self.text += data
        if self.elements:
            self.elements[-1]["text"] += data

    def all(self, tag, key="text"):
        return [element[key].strip() for element in self.elements if element["tag"] == tag]

    def model(self):
        names = {}
        exec(next(code for code in self.all("pre") if "import delaymor" in code), names)
        return names["G"]


def test_the_page_stands_alone_with_the_answer_first(tmp_path):
    result = dm.balanced_truncation(PLANT, 2)
    page = Page(dm.report(result, tmp_path / "a.html"))
    tags = [element["tag"] for element in page.elements]
    assert tags.index("math") < tags.index("h2")
    assert page.all("h2") == ["Errors", "Plots", "Code to copy"]
    assert f"{result.error('hinf'):.4g}" in page.text and str(result.bound) in page.text
    assert "because the DC gains differ" in page.text
    assert page.all("img", "alt")[-2:] == ["Error against order", "Error against delay"]
    links = [e[key] for e in page.elements for key in ("src", "href") if key in e]
    assert len(links) == 9 and all(link.startswith("data:") for link in links)
    assert ElementTree.fromstring(base64.b64decode(links[1].split(",")[1])).tag.endswith("svg")
    assert page.model()(0.7j) == result.model(0.7j)


def test_names_stay_text(tmp_path):
    names = ("</pre><i>flow</i>", '{{ 7 * 7 }} $^$ "it\'s" 流量')
    G = dm.tf([["1/(s+1)^2", "1/(s+2)"]], input_names=names, time_unit="<i>h")
    page = Page(dm.report(dm.balanced_truncation(G, 2), tmp_path / "a.html", panels="step"))
    assert not page.all("i") and set(names) <= set(page.all("th"))
    assert page.model().input_names == names


def test_a_comparison_has_its_table_and_its_reasons(tmp_path):
    table = dm.compare(PLANT, 2, methods=["routh", "coprime_truncation", "fopdt"])
    page = Page(dm.report(table, tmp_path / "a.html", panels="error"))
    assert [name for name in page.all("th") if name in table] == list(table.results)
    assert "fopdt: its order is always 1" in page.text and "(not of the plant)" in page.text


def test_a_fit_has_its_parameters(tmp_path):
    t = np.arange(60.0)
    fit = dm.fit((t, t >= 5, 3 - 3 * np.exp(-np.maximum(t - 7.5, 0) / 10) + 0.01 * np.sin(t**2)))
    page = Page(dm.report(fit, tmp_path / "a.html"))
    assert dict(fit.details())["dead time"] in page.all("td")
    assert page.all("img", "alt")[0] == "Measured and fitted"


def test_a_plant_with_no_formula_and_no_code_still_gets_a_page_and_the_same_one_twice(tmp_path):
    G = dm.tf(lambda s: 1 / (s + 2))
    first, second = (
        dm.report(G, tmp_path / name, panels="magnitude") for name in ("a.html", "b.html")
    )
    assert Page(first).all("h2") == ["Properties", "Plots"]
    assert Page(first).all("b")[0] == "0.5"
    assert first.read_bytes() == second.read_bytes()


def test_a_refusal_leaves_the_old_page(tmp_path):
    (path := tmp_path / "a.html").write_text("old")
    with pytest.raises(dm.DelaymorError, match="no panel"):
        dm.report(PLANT, path, panels="order")
    with pytest.raises(dm.DelaymorError, match="does not exist"):
        dm.report(PLANT, tmp_path / "missing" / "a.html")
    assert path.read_text() == "old"


def test_the_command_passes_on_the_panels(tmp_path, capsys):
    command = ["reduce", PLANT, "--method", "routh", "--order", "2", "--panels", "step,order"]
    assert run([*command, "--report", str(tmp_path / "a.html")]) == 0
    assert Page(tmp_path / "a.html").all("img", "alt") == ["Step response", "Error against order"]
    assert run(command) == 2 and "add --plot" in capsys.readouterr().err
