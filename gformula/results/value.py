"""The mean outcome under the regime, and outcomes by how far people followed it."""

from __future__ import annotations

import numpy as np
import pandas as pd

from gformula.estimate.treatments import Dose
from gformula.inference.sandwich import value_covariance
from gformula.inference.uncertainty import Estimates
from gformula.results.analyse import resampled
from gformula.results.analysis import Analysis

DOSE_TOLERANCE = 0.1
"""A dose follows the regime within this share of the observed range."""


def value_table(analysis: Analysis, level: float) -> pd.DataFrame:
    problem, fitted = analysis.study.problem, analysis.fitted
    means = fitted.means(problem.outcome)[0]
    if analysis.replicates:
        estimates = resampled(analysis.study, analysis.replicates, means, analysis.replicates.means)
    elif analysis.variance == "none":
        estimates = Estimates.without_variance(means)
    else:
        with np.errstate(all="ignore"):
            estimates = Estimates.from_covariance(means, value_covariance(problem, fitted, analysis.variance))
    columns = estimates.combined(np.array([[1, 0, problem.sign], [0, 1, -problem.sign]]), level)
    names = ("estimate", "std_error", "conf_low", "conf_high")
    return pd.DataFrame(dict(zip(names, columns)), index=["regime", "observed", "gain"])


def adherence_table(analysis: Analysis) -> pd.DataFrame:
    problem, weights = analysis.study.problem, analysis.fitted.value_weights[0]
    faced, followed = np.zeros((2, problem.n), int)
    for stage in analysis.stages:
        treatment = stage.arrays.treatment
        slack = DOSE_TOLERANCE * np.ptp(treatment.received) if isinstance(treatment, Dose) else 0
        faced[stage.arrays.rows] += 1
        followed[stage.arrays.rows] += np.abs(treatment.received - stage.fitted.choice[0].astype(float)) <= slack
    rows = []
    for decisions, kept in np.unique([faced[weights > 0], followed[weights > 0]], axis=1).T[::-1]:
        group = (faced == decisions) & (followed == kept) & (weights > 0)
        outcome, count = problem.outcome[group], int(group.sum())
        mean = np.average(outcome, weights=weights[group])
        square = np.average((outcome - mean) ** 2, weights=weights[group])
        rows.append((decisions, kept, count, mean, np.sqrt(square * count / (count - 1)) if count > 1 else np.nan))
    return pd.DataFrame(rows, columns=["decisions", "followed", "n", "mean", "sd"])
