"""Gaussian and Gamma (log link) models for a dose. The dispersion is the last parameter."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gformula.estimate.models import Model
from gformula.estimate.newton import maximise
from gformula.estimate.sums import Array, Part, Rows, of_replicates, solve_vectors, weighted_gram, with_ridge


@dataclass(frozen=True)
class DoseModel(Model):
    design: Array
    dose: Array
    gamma: bool
    mean: Array
    dispersion: Array
    """(R, 1): Pearson's, on n − rank degrees of freedom."""
    free_share: Array
    """(R, 1): (n − rank) / n."""

    @property
    def _constant(self) -> Array:
        return np.ones((1, len(self.dose)))

    @property
    def _residual(self) -> Array:
        return _pearson(self.dose, self.mean, self.gamma)

    def means(self) -> list[Array]:
        square = self.mean**2
        return [self.mean, square + self.dispersion * (square if self.gamma else 1)]

    def density(self) -> Array:
        density: Array
        if self.gamma:
            from scipy.special import gammaln

            shape, ratio = 1 / self.dispersion, self.dose / self.mean
            density = np.exp(shape * (np.log(shape * ratio) - ratio) - gammaln(shape)) / self.dose
        else:
            density = np.exp(-(self._residual**2) / (2 * self.dispersion)) / np.sqrt(2 * np.pi * self.dispersion)
        return density

    def without_covariates(self) -> DoseModel:
        constant = self._constant
        return fit_dose(constant, self.dose, constant, constant.sum(keepdims=True), self.gamma, None)

    def predicts_perfectly(self, weights: Array) -> Array:
        return self.dispersion[:, 0] < 1e-14

    def scores(self) -> list[Part]:
        excess = self._residual**2 - self.dispersion * self.free_share
        return [(self._residual, self.design), (excess, self._constant)]

    def information(self, weights: Array) -> Array:
        slope = weights * self.dose / self.mean if self.gamma else weights
        information = np.zeros((len(self.design) + 1,) * 2)
        information[:-1, :-1] = weighted_gram(slope, self.design)[0]
        information[-1, :-1] = (2 * slope * self._residual) @ self.design.T
        information[-1, -1] = weights.sum() * self.free_share.item()
        return information

    def mean_gradient(self, column: int) -> list[Part]:
        one = self._constant
        if column == 0:
            return [(self.mean if self.gamma else None, self.design), (0 * one, one)]
        if self.gamma:
            return [(2 * self.means()[1], self.design), (self.mean**2, one)]
        return [(2 * self.mean, self.design), (None, one)]

    def log_density_gradient(self) -> list[Part]:
        shape = 1 / self.dispersion
        if self.gamma:
            from scipy.special import digamma

            ratio = self.dose / self.mean
            by_dispersion = -(shape**2) * (np.log(shape * ratio) + 1 - ratio - digamma(shape))
        else:
            by_dispersion = (self._residual**2 * shape - 1) * shape / 2
        return [(self._residual * shape, self.design), (by_dispersion, self._constant)]


def _pearson(dose: Array, mean: Array, gamma: bool) -> Array:
    residual: Array = dose / mean - 1 if gamma else dose - mean
    return residual


def fit_dose(design: Array, dose: Array, weights: Array, people: Array, gamma: bool, start: Array | None) -> DoseModel:
    """`people`, (R, 1), counts the rows of each replicate."""

    def derivatives(coefficients: Array, chosen: Rows) -> tuple[Array, Array]:
        w = of_replicates(weights, chosen)
        slope = w * (dose * np.exp(-coefficients @ design))
        return (slope - w) @ design.T, weighted_gram(slope, design)

    if gamma:
        first = (design @ np.log(dose))[None] / len(dose) if start is None else start
        coefficients, converged = maximise(derivatives, first, len(weights), len(dose))
        mean = np.exp(coefficients @ design)
    else:
        gram = with_ridge(weighted_gram(weights, design), 1e-15)
        coefficients = solve_vectors(gram, (weights * dose) @ design.T)
        converged, mean = np.isfinite(coefficients.sum(axis=1)), coefficients @ design
    free_share = 1 - len(design) / people
    squares = (weights * _pearson(dose, mean, gamma) ** 2).sum(axis=1, keepdims=True)
    dispersion = squares / (weights.sum(axis=1, keepdims=True) * free_share)
    converged = converged & (free_share[:, 0] > 0)
    return DoseModel(coefficients, converged, design, dose, gamma, mean, dispersion, free_share)
