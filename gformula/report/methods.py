"""A paragraph for a paper's methods section."""

from __future__ import annotations

from gformula.errors import counted
from gformula.estimate.treatments import Dose
from gformula.language.deparse import deparse
from gformula.language.formula import Formula
from gformula.language.spec import Stage
from gformula.report import numbers, words
from gformula.results.analysis import Analysis, StageResult
from gformula.results.selection import selected_spec
from gformula.version import __version__

_PAPER = "Wallace, Moodie and Stephens, Generalized G-estimation and Model Selection"
_BALANCES = {
    "overlap": "overlap weights",
    "ipw": "inverse-probability weights",
    "cipw": "inverse-probability weights capped at their 99th percentile",
    "qpom": "inverse-probability weights from a proportional-odds model",
}


def methods_paragraph(analysis: Analysis) -> str:
    spec, count = analysis.study.spec, len(analysis.stages)
    outcome = f"{deparse(spec.outcome)} ({words.direction(analysis)})"
    aim = f"the {count}-stage treatment regime that is best for {outcome}"
    if analysis.study.problem.to_reference:
        aim = f"the effect of treatment on {outcome}" + ", with any later treatment at its reference" * (count > 1)
    sentences = [f"We estimated {aim}{', working back from the last stage' * (count > 1)}.", *_people(analysis)]
    for written, chosen, result in zip(spec.stages, selected_spec(analysis).stages, analysis.stages):
        sentences += _stage(written, chosen, result)
    if analysis.variance != "none":
        kind = f"{analysis.offered.interval} " if analysis.replicates else ""
        sentences.append(
            f"Standard errors and {numbers.percent(analysis.level())} {kind}intervals come from "
            f"{words.variance(analysis)}."
        )
        if any(stage.fitted.selection for stage in analysis.stages):
            sentences.append(
                "Each replicate repeated the selection."
                if analysis.replicates
                else "They do not allow for the selection."
            )
    return " ".join([*sentences, f"The analysis used gformula {__version__} ({_PAPER})."])


def _people(analysis: Analysis) -> list[str]:
    study = analysis.study
    spec, total, used = study.spec, study.people.table.n, study.people.n
    weights = spec.shared("weights")
    sentences = [f"All {total:,} people were included."]
    if used < total:
        why = " or ".join(
            ["missing values"] * (not spec.settings[0].weighs_missing) + ["a weight of 0"] * bool(weights)
        )
        sentences = [f"Of {total:,} people, {total - used:,} with {why} were excluded, leaving {used:,}."]
    if study.problem.dropouts:
        models = [*((f"at stage {s.number}", s.obs) for s in spec.stages), ("for the outcome", spec.obs)]
        fitted = [models[dropout.position] for dropout in study.problem.dropouts]
        how = "; ".join(f"{place}, on {_terms(formula)}" for place, formula in fitted if formula)
        who = "complete so far at each stage" if study.problem.stagewise_dropout else "with complete data"
        sentences.append(
            f"People {who} were weighted by the inverse probability of being observed, from logistic regression "
            f"({how})."
        )
    return sentences + ([f"Sampling weights were {deparse(weights)}."] if weights else [])


def _terms(formula: Formula) -> str:
    terms = [":".join(term) for term in formula.expansion.written]
    if not terms:
        return "a constant alone" if formula.expansion.intercept else "no terms"
    return words.joined(terms) + ("" if formula.expansion.intercept else " (no intercept)")


def _blip(stage: Stage) -> str:
    return _terms(stage.blip) + (f", and for the dose's square {_terms(stage.quad)}" if stage.quad else "")


def _stage(written: Stage, chosen: Stage, result: StageResult) -> list[str]:
    settings = result.design.settings
    who = counted(result.headcount.used, "person", "people") + (
        f" with {deparse(settings.when)}" if settings.when else ""
    )
    method = words.METHODS[settings.method]
    if settings.method == "dwols":
        balance = settings.balance
        method += f" with {_BALANCES[balance] if isinstance(balance, str) else 'the weights ' + deparse(balance)}"
    sentences = [
        f"At stage {result.number} ({who}), the effect of {result.design.arms.name} ({words.comparison(result)}) was "
        f"estimated by {method}, with a {words.FAMILIES[settings.family]} blip in {_blip(chosen)}."
    ]
    if selection := result.fitted.selection:
        alpha = f" at {settings.alpha:g}" if settings.criterion == "wald" else ""
        penalty = " with a bootstrap penalty" if settings.penalty == "bootstrap" else ""
        sentences.append(
            f"That blip was chosen by {words.CRITERIA[settings.criterion]}{alpha}{penalty} from "
            f"{counted(len(selection.candidates), 'candidate')} in {_blip(written)} "
            f"({words.SEARCHES[settings.select]} search)."
        )
    return [*sentences, f"The treatment-free model had {_terms(written.tf)}{_treatment_model(written, result)}."]


def _treatment_model(stage: Stage, result: StageResult) -> str:
    settings, treatment = result.design.settings, result.arrays.treatment
    if settings.method == "qlearn" or (settings.method == "dwols" and not isinstance(settings.balance, str)):
        return ""
    if stage.known:
        return f", and the probability of treatment was known ({deparse(stage.known)})"
    assert stage.trt is not None
    if result.fitted.balance and result.fitted.balance.model is not result.fitted.model:
        kind = "proportional-odds"
    elif isinstance(treatment, Dose):
        kind = "Gamma" if result.arrays.gamma_dose else "linear"
    else:
        kind = "logistic" if treatment.count == 2 else "multinomial logistic"
    return f", and treatment was modelled by {kind} regression on {_terms(stage.trt)}"
