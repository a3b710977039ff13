"""Estimates against other software, known truths, and changes that must not matter."""

import runpy

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from delicatessen import MEstimator
from delicatessen.estimating_equations import ee_gestimation_snmm
from hypothesis import given, settings
from hypothesis import strategies as st

import gformula as gf
from gformula.files import packaged
from tests.support import KINDS, ONE_STAGE, TWO_STAGES, assert_same_fit, expit, trial

ESTIMATORS = runpy.run_path(packaged("examples") / "validation.py")["ESTIMATORS"]


@pytest.mark.parametrize(("family", "outcome"), [("linear", "y"), ("loglinear", "count")])
def test_one_stage_matches_delicatessen(data, family, outcome):
    design = sm.add_constant(data[["x1"]]).to_numpy()
    model = {"linear": "linear", "loglinear": "poisson"}[family]
    peer = MEstimator(
        lambda theta: ee_gestimation_snmm(theta, data[outcome], data["a1"], design, design, model=model), [0.0] * 4
    )
    peer.estimate(deriv_method="exact", tolerance=1e-13)
    fit = gf.fit("stage(1): blip ~ x1 | tf ~ 0 | trt ~ x1", data, outcome=outcome, family=family, variance="sandwich")
    np.testing.assert_allclose(fit.params, peer.theta[:2], rtol=1e-7)
    np.testing.assert_allclose(fit.cov_params(), peer.variance[:2, :2], rtol=1e-6)


@pytest.mark.parametrize(("variance", "theirs"), [("hc3", "HC3"), ("sandwich", "HC0")])
def test_least_squares_matches_statsmodels(data, variance, theirs):
    peer = smf.wls("y ~ z + a1 * x1", data, weights=data["w"]).fit(cov_type=theirs)
    fit = gf.fit(ONE_STAGE, data, method="qlearn", weights="w", variance=variance)
    np.testing.assert_allclose(fit.params, peer.params[["a1", "a1:x1"]])
    np.testing.assert_allclose(fit.bse, peer.bse[["a1", "a1:x1"]])


def test_clustered_hc3_of_least_squares_is_the_jackknife(data):
    whole = smf.ols("y ~ z + a1 * x1", data).fit().params
    moves = [
        smf.ols("y ~ z + a1 * x1", data[data["family"] != label]).fit().params - whole for label in set(data["family"])
    ]
    jackknife = np.sqrt((pd.DataFrame(moves)[["a1", "a1:x1"]] ** 2).sum())
    np.testing.assert_allclose(gf.fit(ONE_STAGE, data, method="qlearn", cluster="family").bse, jackknife)


def test_treatment_models_match_statsmodels(data):
    def propensity(rest):
        return gf.fit(f"stage(1): blip ~ 1 | tf ~ 1 | {rest}", data).augment()["propensity"]

    design, codes = sm.add_constant(data[["x1"]]), data["arm"].map("ABC".index)
    chances = sm.MNLogit(codes, design).fit(disp=0).predict()[np.arange(len(data)), codes]
    gamma = sm.GLM(data["dose"], design, sm.families.Gamma(sm.families.links.Log())).fit(tol=1e-13)
    np.testing.assert_allclose(propensity("trt ~ x1"), sm.Logit(data["a1"], design).fit(disp=0).predict())
    np.testing.assert_allclose(propensity("trt(arm) ~ x1; treatment=multi"), chances)
    np.testing.assert_allclose(propensity("trt(dose) ~ x1; treatment=dose; dose_model=gamma"), gamma.predict())


def test_many_rows_give_what_the_same_rows_with_weights_do(data):
    """Past 131,072 rows the logistic fit starts from a subsample, and all sums run over many blocks."""
    few = gf.fit(TWO_STAGES, data, variance="sandwich")
    many = gf.fit(TWO_STAGES, data.loc[data.index.repeat(450)], variance="sandwich")
    np.testing.assert_allclose(many.params, few.params, rtol=1e-9)
    np.testing.assert_allclose(many.cov_params() * 450, few.cov_params(), rtol=1e-8)


@pytest.mark.parametrize("family", ["linear", "loglinear"])
@pytest.mark.parametrize(
    ("tf", "trt", "consistent"), [("x + I(x^2)", "x", True), ("x", "x + I(x^2)", True), ("x", "x", False)]
)
def test_one_right_nuisance_model_is_enough(family, tf, trt, consistent):
    random = np.random.default_rng(1)
    x = random.uniform(-2, 2, 40_000)
    a = random.binomial(1, expit(0.5 * x + 0.8 * x**2 - 1))
    mean = 0.3 * x + 0.4 * x**2 + a * (0.5 - 0.5 * x)
    y = random.normal(mean) if family == "linear" else random.poisson(np.exp(mean))
    fit = gf.fit(f"stage(1): blip ~ x | tf ~ {tf} | trt ~ {trt}", {"x": x, "a1": a, "y": y}, family=family)
    worst = (np.abs(fit.params - [0.5, -0.5]) / fit.bse).max()
    assert worst < 4 if consistent else worst > 10


@pytest.mark.parametrize("name", [name for name in ESTIMATORS if "Bootstrap" not in name])
def test_each_estimator_finds_the_truth(name):
    design = type(ESTIMATORS[name])(**vars(ESTIMATORS[name]) | {"n": 20_000})
    fit = gf.fit(design.spec, design(np.random.default_rng(0)))
    assert (np.abs(fit.params - [design.truth[key] for key in fit.params.index]) < 4 * fit.bse).all()
    assert fit.bse.max() < 0.1


@pytest.mark.parametrize(("family", "outcome"), [("linear", "y"), ("loglinear", "count")])
def test_a_covariates_origin_and_unit_cost_no_digits(data, family, outcome):
    data = data.assign(x1=(data["x1"] * 2**16).round() / 2**16)
    spec = f"outcome: {outcome}\noptions: family={family}\n" + TWO_STAGES.replace("~ x1", "~ x2 + x1")
    plain = gf.fit(spec, data).tidy()
    moved = gf.fit(spec, data.assign(x1=data["x1"] + 1.7e9, x2=data["x2"] * 1e-7)).tidy()
    slopes, unit = plain["term"] != "(Intercept)", np.where(plain["term"] == "x2", 1e-7, 1)
    for column in ("estimate", "std_error"):
        np.testing.assert_allclose((moved[column] * unit)[slopes], plain[column][slopes], rtol=1e-6)


@pytest.mark.parametrize("kind", KINDS)
@settings(max_examples=2)
@given(seed=st.integers(0, 1000))
def test_the_order_of_rows_does_not_matter(kind, seed):
    data = trial(seed=seed)
    assert_same_fit(gf.fit(KINDS[kind], data.sample(frac=1, random_state=seed)), gf.fit(KINDS[kind], data), rtol=1e-6)


@pytest.mark.parametrize("levels", [(-1, 1), (False, True), ("control", "Drug"), ("None", "SSRI")])
def test_any_two_values_make_a_treatment(data, levels):
    fit = gf.fit(ONE_STAGE, data.assign(a1=[levels[code] for code in data["a1"]]))
    assert_same_fit(fit, gf.fit(ONE_STAGE, data))
    assert set(fit.recommend()["treatment"]) == set(levels)


def test_the_other_reference_turns_the_sign(data):
    np.testing.assert_allclose(gf.fit(ONE_STAGE, data, reference=1).params, -gf.fit(ONE_STAGE, data).params)


def test_minimising_is_maximising_the_negative(data):
    low, high = (gf.fit(KINDS["arms then dose"], data, goal="min", outcome="-y"), gf.fit(KINDS["arms then dose"], data))
    np.testing.assert_allclose(low.params, -high.params)
    for stage in (1, 2):
        pd.testing.assert_frame_equal(low.recommend(stage=stage).iloc[:, :6], high.recommend(stage=stage).iloc[:, :6])


def test_a_doses_unit_only_rescales_its_coefficients(data):
    spec = "stage(2): blip ~ x2 | quad ~ 1 | tf ~ x2 | trt(dose) ~ x2"
    grams, micrograms = gf.fit(spec, data), gf.fit(spec, data.assign(dose=data["dose"] * 1e6))
    np.testing.assert_allclose(micrograms.params * [1e6, 1e6, 1e12], grams.params)
    np.testing.assert_allclose(micrograms.bse * [1e6, 1e6, 1e12], grams.bse)
    np.testing.assert_allclose(micrograms.recommend()["gain"], grams.recommend()["gain"])


def test_the_textbook_nhefs_estimate():
    """Hernán and Robins, Causal Inference: What If, chapter 14."""
    model = gf.example_spec("nhefs").stages[0].trt.text
    spec = f"outcome: wt82_71 | obs ~ qsmk + {model}\nstage(1): blip ~ 1 | tf ~ 0 | trt(qsmk) ~ {model}; missing=ipw"
    assert gf.fit(spec, gf.example_data("nhefs")).params.item() == pytest.approx(3.446, abs=5e-4)
