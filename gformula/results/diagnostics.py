"""Checks of a stage's treatment model and of its residuals."""

from __future__ import annotations

from collections.abc import Iterable
from itertools import product

import numpy as np
import pandas as pd

from gformula.design.matrix import INTERCEPT, Design
from gformula.design.table import label_of
from gformula.estimate.dose_model import DoseModel
from gformula.estimate.models import LevelModel
from gformula.estimate.sums import Array
from gformula.estimate.treatments import Dose
from gformula.language.deparse import number_text
from gformula.results.analysis import StageResult
from gformula.results.tables import propensity

_GROUPS = 5
_QUANTILES = {"min": 0, "q05": 0.05, "median": 0.5, "q95": 0.95, "max": 1}


def _design_columns(stage: StageResult, designs: Iterable[Design | None]) -> dict[str, Array]:
    """The designs' columns that vary, by name."""
    found = {
        name: column
        for design in designs
        if design
        for name, column in zip(design.names, design.replay(stage.design.people))
    }
    return {name: column for name, column in found.items() if name != INTERCEPT and np.ptp(column) > 0}


def _comparing_weights(stage: StageResult) -> Array:
    """dWOLS's own weights; else inverse-probability weights, stabilised for a dose.

    G-estimation's implicit weights balance the treatment model's terms by construction, so they show nothing.
    """
    if stage.fitted.balance:
        return stage.weights
    model = stage.fitted.model
    weights: Array = stage.weights / np.maximum(model.density()[0], 1e-300)
    if isinstance(model, DoseModel):
        weights *= model.without_covariates().density()[0]
    return weights


def _moments(values: Array, weights: Array) -> tuple[float, float]:
    mean = np.average(values, weights=weights)
    return float(mean), float(np.average((values - mean) ** 2, weights=weights))


def _correlation(one: Array, other: Array, weights: Array) -> float:
    matrix = np.cov(one, other, aweights=weights, ddof=0)
    return float(matrix[0, 1] / np.sqrt(matrix[0, 0] * matrix[1, 1]))


def balance(stage: StageResult) -> pd.DataFrame:
    design, received = stage.design, stage.treatment.received
    both = (stage.fitted.blip_weights[0], _comparing_weights(stage))
    modelled, rows = design.trt.names if design.trt else (), []
    for name, column in _design_columns(stage, [design.trt, design.tf, *design.blips]).items():
        if isinstance(stage.treatment, Dose):
            rows.append((name, "correlation", name in modelled, *(_correlation(column, received, w) for w in both)))
        for code, label in enumerate(design.arms.labels[1:], 1):
            one, other = received == code, received == 0
            spread = np.sqrt(sum(_moments(column[arm], both[0][arm])[1] for arm in (one, other)) / 2) or np.nan
            gaps = (_moments(column[one], w[one])[0] - _moments(column[other], w[other])[0] for w in both)
            rows.append((name, f"{label} - {design.arms.labels[0]}", name in modelled, *(gap / spread for gap in gaps)))
    return pd.DataFrame(rows, columns=["term", "comparison", "in_trt", "before", "after"])


def treatment_groups(stage: StageResult) -> dict[str, Array]:
    """Who got each level, or each third of the doses."""
    received = stage.treatment.received
    if isinstance(stage.treatment, Dose):
        return quantile_groups(received, 3)
    labels = stage.design.arms.labels
    return {labels[code]: received == code for code in np.argsort(stage.treatment.ranks)}


def quantile_groups(values: Array, count: int) -> dict[str, Array]:
    known = values[~np.isnan(values)]
    if len(distinct := np.unique(known)) <= count:
        return {number_text(value, 7): values == value for value in distinct}
    codes = np.searchsorted(np.unique(np.quantile(known, np.arange(1, count) / count)), values)
    groups = [(codes == code) & ~np.isnan(values) for code in np.unique(codes[~np.isnan(values)])]
    for digits in range(3, 16):
        labels = [" to ".join(number_text(end, digits) for end in (values[g].min(), values[g].max())) for g in groups]
        if len(set(labels)) == len(labels):
            break
    return dict(zip(labels, groups))


def propensities(stage: StageResult) -> dict[str, Array]:
    """What the treatment model predicts: each level's probability, but the reference of two; or the dose."""
    model, labels = stage.fitted.model, stage.design.arms.labels
    if not isinstance(model, LevelModel):
        return {"expected dose": propensity(stage)}
    chances = [(f"P({label})", p[0]) for label, p in zip(labels, model.all_probabilities())]
    return dict(chances[len(chances) == 2 :])


def overlap(stage: StageResult) -> pd.DataFrame:
    weights = _comparing_weights(stage)
    return pd.DataFrame(
        {
            "propensity": name,
            "treatment": label,
            "n": int(group.sum()),
            "effective_n": weights[group].sum() ** 2 / (weights[group] ** 2).sum(),
            **dict(zip(_QUANTILES, np.quantile(values[group], list(_QUANTILES.values())))),
        }
        for name, values in propensities(stage).items()
        for label, group in treatment_groups(stage).items()
    )


def blip_covariates(stage: StageResult) -> dict[str, tuple[Array, list[str]]]:
    """Each column that the blip reads, as numbers. Labels are codes into a list."""
    found: dict[str, tuple[Array, list[str]]] = {}
    for name, column in stage.covariates(stage.design.blips).items():
        if column.dtype.kind in "fiu":
            found[name] = column.to_numpy(float, na_value=np.nan), []
        else:
            codes, levels = pd.factorize(column, sort=True, use_na_sentinel=False)
            found[name] = codes.astype(float), [label_of(level) for level in levels]
    return found


def residuals(stage: StageResult) -> pd.DataFrame:
    """Weighted so that the treatments are comparable: otherwise a wrong `tf` alone would part their means."""
    residual, weights, arms = stage.line.residual[0], _comparing_weights(stage), treatment_groups(stage)
    rows = []
    for name, (column, levels) in blip_covariates(stage).items():
        groups = {label: column == code for code, label in enumerate(levels)} or quantile_groups(column, _GROUPS)
        for (values, group), (label, arm) in product(groups.items(), arms.items()):
            cell = group & arm & (weights > 0)
            if count := int(cell.sum()):
                share = weights[cell] / weights[cell].sum()
                mean = share @ residual[cell]
                spread = np.linalg.norm(share * (residual[cell] - mean))
                error = spread * np.sqrt(count / (count - 1)) if count > 1 else np.nan
                rows.append((name, values, share @ column[cell], label, count, mean, error))
    return pd.DataFrame(rows, columns=["term", "values", "at", "treatment", "n", "mean", "std_error"])
