import csv
import io
from html.parser import HTMLParser

import numpy as np
import pytest
from markdown_it import MarkdownIt
from matplotlib.figure import Figure
from pygments.lexers import get_lexer_by_name
from pygments.token import Token

import gformula as gf
from gformula.report.export import csv_text
from tests.support import KINDS, ONE_STAGE, TWO_STAGES

LABELS = ["<b>", "a_b & 5%", "x|y", "=1+1", "$\\frac{$", "*[a](b)*"]


class Page(HTMLParser):
    def __init__(self, markup):
        super().__init__()
        self.tags, self.texts = set(), []
        self.feed(markup)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)

    def handle_data(self, text):
        self.texts.append(text)


@pytest.fixture
def odd(data):
    table = data.assign(g=np.resize(["!", *LABELS], 300), a1=np.where(data["a1"], "=2", "<i>"), **{"<u>_$": data["x1"]})
    return gf.fit("stage(1): blip ~ g + `<u>_$` | tf ~ g | trt ~ x1; select=all; keep=~g + `<u>_$`", table)


def test_labels_stay_text_in_html_and_markdown(odd):
    parser = MarkdownIt("commonmark").enable("table")
    for markup in (odd.to_html(), parser.render(odd.to_markdown())):
        assert {f"g{label}" for label in LABELS} <= set(Page(markup).texts)
        assert not Page(markup).tags & {"b", "i", "u", "a", "em"}
    assert "u" not in Page(odd.spec.to_html()).tags | Page(parser.render(odd.spec.to_markdown())).tags


def test_labels_stay_text_in_latex(odd):
    text = odd.to_latex()
    for escaped in (
        r"g\textless{}b\textgreater{} &",
        r"ga\_b \& 5\% &",
        r"gx\textbar{}y &",
        r"g\$\textbackslash{}frac\{\$ &",
    ):
        assert escaped in text
    assert r"\toprule" in text and r"\mathrm{{<}u{>}\_\$}" in odd.spec.to_latex()


def test_no_label_is_a_formula_in_csv(odd):
    rows = list(csv.DictReader(io.StringIO(csv_text(odd.recommend()))))
    assert {row["treatment"] for row in rows} == {"'=2", "<i>"}
    assert min(float(row["conf_low"]) for row in rows) < 0


def test_labels_stay_text_in_plots(odd):
    for plot in (gf.plot.coefficients, gf.plot.effect, gf.plot.qic, gf.plot.overlap, gf.plot.residuals):
        figure = Figure()
        ax = figure.subplots()
        assert plot(odd, ax=ax) is ax
        figure.savefig(io.BytesIO(), format="svg")


def test_the_summary_shows_people_ratios_and_the_rule(data):
    fit = gf.fit(KINDS["when"], data)
    summary, facing = fit.summary(), data["goes_on"].sum()
    assert f"{facing} used, 0 dropped, {300 - facing} not facing" in summary
    assert f"{np.exp(fit.params.iloc[0]):.3f}" in summary and fit.stage(2).rule in summary
    assert repr(summary) == str(summary) and summary._repr_html_() == fit._repr_html_()


def test_tiny_and_huge_estimates_keep_their_digits(data):
    for unit in (1e-12, 1e12):
        fit = gf.fit(ONE_STAGE, data.assign(x1=data["x1"] * unit))
        (row,) = (line.split() for line in fit.summary().splitlines() if line.startswith("  x1"))
        assert [float(row[1]), float(row[2])] == pytest.approx([fit.params.iloc[1], fit.bse.iloc[1]], rel=1e-3, abs=0)


def test_the_methods_paragraph_says_what_on_whom_and_how(data):
    text = gf.fit(TWO_STAGES, data, outcome="y_seen", select="forward", cluster="family").methods()
    for phrase in (
        f"{data['y_seen'].isna().sum()} with missing values",
        "G-estimation",
        "forward",
        "logistic regression on x2",
        "clustered by family",
    ):
        assert phrase in text


def test_the_effect_plot_crosses_zero_at_the_rules_threshold(data):
    fit = gf.fit(TWO_STAGES, data)
    curve, _, threshold = gf.plot.effect(fit, "x2", stage=2, at={"a1": 1}, ax=Figure().subplots()).lines
    constant, slope, treated = fit.params[2]
    np.testing.assert_allclose(curve.get_ydata(), constant + treated + slope * curve.get_xdata())
    assert threshold.get_xdata()[0] == pytest.approx(-(constant + treated) / slope)


def test_the_dose_response_peaks_at_the_recommended_dose(data):
    fit = gf.fit(KINDS["dose"], data)
    curve, best = gf.plot.dose_response(fit, at={"x2": 0.5}).lines
    assert best.get_xdata()[0] == fit.recommend({"x2": [0.5]}, stage=2)["treatment"][0]
    assert curve.get_xdata()[curve.get_ydata().argmax()] == pytest.approx(best.get_xdata()[0], abs=0.01)


def test_pygments_finds_the_lexer():
    tokens = list(get_lexer_by_name("gformula").get_tokens(KINDS["gamma dose"] + " # why"))
    assert {
        (Token.Keyword, "stage"),
        (Token.Name.Builtin, "quad"),
        (Token.Name.Attribute, "range"),
        (Token.Comment.Single, "# why"),
    } <= set(tokens)
