"""The fitted blip on any rows: each person's best treatment, and what it gains."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gformula.design.matrix import Design
from gformula.design.sample import at
from gformula.design.table import View
from gformula.errors import counted, listing, warn
from gformula.estimate.sums import Array, consecutive
from gformula.estimate.treatments import Dose
from gformula.inference.uncertainty import Estimates
from gformula.results.analysis import StageResult


@dataclass(frozen=True)
class Effects:
    """The blip at some rows, with NaN where a row lacks a value."""

    stage: StageResult
    estimates: Estimates
    designs: tuple[Design, ...]
    matrices: list[Array]

    @classmethod
    def at(cls, stage: StageResult, view: View) -> Effects:
        designs, estimates = blip_in_use(stage)
        with at(f"stage {stage.number}, blip"):
            return cls(stage, estimates, designs, [design.replay(view) for design in designs])

    @property
    def contrasts(self) -> list[Array]:
        places = consecutive(map(len, self.matrices))
        return [self.estimates.values[place] @ matrix for place, matrix in zip(places, self.matrices)]

    def between(self, one: Array, other: Array, level: float) -> tuple[Array, Array, Array, Array]:
        """The effect of one treatment against another, its standard error and its interval."""
        columns = zip(*map(self.stage.treatment.columns_at, (one, other)), self.matrices)
        return self.estimates.combined(np.concatenate([(a - b) * matrix for a, b, matrix in columns]), level)


def blip_in_use(stage: StageResult) -> tuple[tuple[Design, ...], Estimates]:
    """Replicates that select again use terms that the fit left out, so their intervals need those too."""
    if stage.offered.deviations is None:
        return stage.blips, stage.estimates
    return stage.design.blips, stage.offered


def recommend(stage: StageResult, view: View, level: float) -> pd.DataFrame:
    effects, treatment, sign = Effects.at(stage, view), stage.treatment, stage.problem.sign
    contrasts = effects.contrasts
    unknown = np.isnan(np.sum(contrasts, axis=0))
    extras: dict[str, Any] = {}
    if isinstance(treatment, Dose):
        best = np.where(unknown, np.nan, stage.best(contrasts))
        versus = np.where(unknown, np.nan, treatment.reference)
    else:
        ranked = np.argsort([np.zeros(view.n), *(-sign * c for c in contrasts)], axis=0, kind="stable")
        best, versus = np.where(unknown, -1, ranked[:2])
        if treatment.count > 2:
            labels = stage.design.arms.labels
            extras["ranking"] = [
                None if lacks else " > ".join(labels[code] for code in order) for lacks, order in zip(unknown, ranked.T)
            ]
            extras |= dict(zip(stage.design.parts, contrasts))
    with np.errstate(all="ignore"):
        effect, error, low, high = effects.between(best, versus, level)
        if stage.loglinear:
            extras = {"ratio": np.exp(effect), "ratio_low": np.exp(low), "ratio_high": np.exp(high)} | extras
    if unknown.any():
        _report_unknown(effects, view, unknown)
    if np.isinf(best).any():
        warn(f"there is no best dose for {counted(int(np.isinf(best).sum()), 'row')}. Give a finite `range`.")
    columns: dict[str, Any] = {
        "treatment": stage.shown(best),
        "versus": stage.shown(versus),
        "gain": sign * effect + 0.0,
        "std_error": error,
        "conf_low": low if sign > 0 else -high,
        "conf_high": high if sign > 0 else -low,
    }
    return pd.DataFrame(columns | extras, index=view.index)


def _report_unknown(effects: Effects, view: View, unknown: Array) -> None:
    terms = [
        term
        for design, matrix in zip(effects.designs, effects.matrices)
        for term in design.terms_of(np.flatnonzero(np.isnan(matrix).any(axis=1)).tolist())
    ]
    warn(
        f"no recommendation for {int(unknown.sum()):,} of {counted(view.n, 'row')} with missing "
        f"{listing(dict.fromkeys(terms), 'or')}. They are left blank."
    )
