"""Standard errors and intervals for any linear function of some estimates."""

from __future__ import annotations

from dataclasses import dataclass, replace
from statistics import NormalDist

import numpy as np

from gformula.errors import GFormulaError
from gformula.estimate.sums import Array, Rows, row_blocks

_WORKING_CELLS = 1 << 21


def critical_value(level: float) -> float:
    if not 0.5 <= level < 1:
        raise GFormulaError(f"a confidence level is from 0.5 to below 1, not {level:g}. Write `level=0.95`.")
    return NormalDist().inv_cdf((1 + level) / 2)


@dataclass(frozen=True)
class Estimates:
    """The covariance is held as a square root. Formed in full, it would lose the standard error of a contrast
    to rounding wherever a covariate lies far from 0.
    """

    values: Array
    root: Array
    """(estimates, any): the covariance is root·rootᵀ. NaN where no variance was asked for."""
    deviations: Array | None = None
    """(replicates, estimates): bootstrap estimates less these, rescaled to the full sample size."""
    interval: str = "normal"

    @classmethod
    def from_covariance(cls, values: Array, covariance: Array, transform: Array | None = None) -> Estimates:
        """`transform` takes the coordinates of `covariance` to those of `values`."""
        scale = np.sqrt(covariance.diagonal()) + 1e-300
        variances, directions = np.linalg.eigh(covariance / scale / scale[:, None])
        root = scale[:, None] * directions * np.sqrt(np.maximum(variances, 0))
        return cls(values, root if transform is None else transform @ root)

    @classmethod
    def from_replicates(cls, values: Array, replicates: Array, shrink: float, interval: str) -> Estimates:
        deviations = (replicates - values) * shrink
        root = np.asarray(np.linalg.qr(deviations - deviations.mean(axis=0), mode="r")).T / np.sqrt(len(deviations) - 1)
        return cls(values, root, deviations, interval)

    @classmethod
    def without_variance(cls, values: Array) -> Estimates:
        return cls(values, np.full((len(values), 1), np.nan))

    @property
    def covariance(self) -> Array:
        covariance: Array = self.root @ self.root.T
        return covariance

    def part(self, chosen: Rows) -> Estimates:
        deviations = None if self.deviations is None else self.deviations[:, chosen]
        return replace(self, values=self.values[chosen], root=self.root[chosen], deviations=deviations)

    def combined(self, weights: Array, level: float) -> tuple[Array, Array, Array, Array]:
        """Estimates, standard errors and interval ends of the combinations in `weights`, (estimates, m)."""
        estimate = self.values @ weights
        spread = self.root.T @ weights
        error = np.sqrt(np.einsum("ij,ij->j", spread, spread))
        half = critical_value(level) * error
        if self.deviations is None or self.interval == "normal":
            return estimate, error, estimate - half, estimate + half
        ends = np.empty((2, len(estimate)))
        for some in row_blocks(len(estimate), max(1, _WORKING_CELLS // len(self.deviations))):
            ends[:, some] = np.quantile(
                weights[:, some].T @ self.deviations.T, [(1 - level) / 2, (1 + level) / 2], axis=1
            )
        low, high = estimate + ends if self.interval == "percentile" else estimate - ends[::-1]
        return estimate, error, low, high
