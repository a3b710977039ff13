"""Sandwich variances of all the stacked equations, worked stage by stage through influence values.

An estimate's error is, to first order, a sum over independent units (people or clusters) of their influence
values. A later estimate inherits them through the derivative of its own equations. Influence values are
held as (parameters, units).
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gformula.estimate.dropout import weighing
from gformula.estimate.equations import Linearisation
from gformula.estimate.fitted import FAMILIES, Fitted, FittedStage
from gformula.estimate.models import Model
from gformula.estimate.problem import Problem, StageProblem
from gformula.estimate.sums import Array, Part, Rows, cross, dense, inverse, row_blocks, times, with_ridge
from gformula.inference.leverage import corrected_by_cluster, inflation


def covariance(problem: Problem, fitted: Fitted, kind: str) -> Array:
    """Of all stages' ψ on their bases, first stage first."""
    if kind != "stagewise":
        influence = _Stack(problem, fitted, hc3=kind == "hc3").blips(value=False)
        joint: Array = influence @ influence.T
        return joint
    stack = _Stack(problem, fitted, hc3=False)
    joint = np.zeros((stack.ends[-1],) * 2)
    for position, (stage, own) in enumerate(zip(problem.stages, fitted.stages)):
        influence = stack.own_influence(
            stage, own, FAMILIES[stage.family].linearise(own.equations, own.solution)
        )
        units = stage.n if problem.clusters is None else len(np.unique(problem.clusters[stage.rows]))
        joint[stack.place(position), stack.place(position)] = influence @ influence.T * units / (units - 1)
    return joint


def value_covariance(problem: Problem, fitted: Fitted, kind: str) -> Array:
    """Of the mean outcome under the regime and the observed mean."""
    stack = _Stack(problem, fitted, hc3=kind == "hc3")
    blips = stack.blips(value=True)
    weights = fitted.value_weights / fitted.value_weights.sum()
    deviations = np.concatenate([fitted.outcome, problem.outcome[None]]) - fitted.means(problem.outcome).T
    scores, everyone = [(weights, deviations)], slice(None)
    influence = stack.total(np.eye(2), scores, everyone)
    influence += stack.through_dropout(np.eye(2), scores, everyone, range(len(problem.dropouts)))
    influence[0] += stack.shift_gradients @ (weights * stack.shift_scale)[0] @ blips
    joint: Array = influence @ influence.T
    return joint


@dataclass(frozen=True)
class _Dropout:
    log_weight_gradient: Array
    influence: Array


def _scaled(parts: Sequence[Part], scale: Array | None) -> list[Part]:
    return [(times(own, scale), matrix) for own, matrix in parts]


class _Stack:
    def __init__(self, problem: Problem, fitted: Fitted, hc3: bool) -> None:
        self.problem, self.fitted, self.hc3, self.units = problem, fitted, hc3, problem.units
        self.ends = np.cumsum([0, *(stage.solution.psi.shape[1] for stage in fitted.stages)])
        # The pseudo-outcome's derivative by the later ψ is `shift_gradients` times `shift_scale`.
        self.shift_gradients = np.zeros((self.ends[-1], problem.n))
        self.shift_scale = np.broadcast_to(1.0, (1, problem.n))
        self.dropouts = []
        for dropout, model in zip(problem.dropouts, fitted.dropouts):
            sampling = np.ones(problem.n) if problem.weights is None else problem.weights
            gradient = np.zeros((len(model.design), problem.n))
            gradient[:, dropout.at_risk] = (model.means()[0] - 1) * model.design
            influence = self.model_influence(
                np.eye(len(gradient)), model, sampling[None, dropout.at_risk], dropout.at_risk, ()
            )
            self.dropouts.append(_Dropout(gradient, influence))

    def place(self, position: int) -> slice:
        return slice(self.ends[position], self.ends[position + 1])

    def gather(self, values: Array, rows: Rows) -> Array:
        """From a column for each of some people to a column for every unit."""
        if self.problem.clusters is not None:
            clusters = self.problem.clusters[rows]
            return np.array([np.bincount(clusters, row, self.units) for row in values]).reshape(
                -1, self.units
            )
        if isinstance(rows, slice):
            return values
        spread = np.zeros((len(values), self.units))
        spread[:, rows] = values
        return spread

    def total(self, bread: Array, scores: Sequence[Part], rows: Rows) -> Array:
        values = np.empty((len(bread), scores[0][1].shape[1]))
        for block in row_blocks(values.shape[1]):
            np.matmul(bread, dense(scores, block), out=values[:, block])
        return self.gather(values, rows)

    def through_dropout(
        self, bread: Array, scores: Sequence[Part], rows: Rows, models: Sequence[int]
    ) -> Array | float:
        """What weighted scores inherit from the fitted weights."""
        return sum(
            bread @ cross(scores, [(None, dropout.log_weight_gradient[:, rows])])[0] @ dropout.influence
            for dropout in map(self.dropouts.__getitem__, models)
        )

    def model_influence(
        self, loading: Array, model: Model, weights: Array, rows: Rows, weighed_by: Sequence[int]
    ) -> Array:
        """Of `loading` times a model's parameters."""
        bread = loading @ inverse(with_ridge(model.information(weights), 1e-15))
        scores = _scaled(model.scores(), weights)
        influence = self.total(bread, scores, rows)
        if weighed_by:
            influence += self.through_dropout(bread, scores, rows, weighed_by)
        return influence

    def own_influence(self, stage: StageProblem, own: FittedStage, line: Linearisation) -> Array:
        """Of a stage's ψ through its own residuals, with everything else held fixed."""
        inverted, free = inverse(own.solution.jacobian[0]), len(stage.free)
        instruments = own.equations.weighted_instruments()
        if self.hc3 and self.problem.clusters is not None:
            clusters = self.problem.clusters[stage.rows]
            return corrected_by_cluster(inverted, instruments, line, clusters, self.units)[free:]
        values = np.empty((len(inverted) - free, stage.n))
        for block in row_blocks(stage.n):
            solved = inverted @ dense(instruments, block)
            residual = line.residual[0, block]
            if self.hc3:
                residual = residual * inflation(np.einsum("ij,ij->j", solved, dense(line.regressors, block)))
            np.multiply(solved[free:], residual, out=values[:, block])
        return self.gather(values, stage.rows)

    def blips(self, value: bool) -> Array:
        influence = np.empty((self.ends[-1], self.units))
        for position in reversed(range(len(self.problem.stages))):
            self._add_stage(position, influence)
            if position or value:
                self._carry_shift(position)
        return influence

    def _add_stage(self, position: int, influences: Array) -> None:
        problem, stage, own = self.problem, self.problem.stages[position], self.fitted.stages[position]
        line = FAMILIES[stage.family].linearise(own.equations, own.solution)
        influence = influences[self.place(position)]
        influence[:] = self.own_influence(stage, own, line)
        free, instruments = len(stage.free), own.equations.weighted_instruments()
        bread = inverse(own.solution.jacobian[0])[free:]

        later = slice(self.ends[position + 1], None)
        if position + 1 < len(problem.stages):
            scale = times(line.by_outcome, self.shift_scale[:, stage.rows])
            loading = bread @ cross(instruments, [(scale, self.shift_gradients[later, stage.rows])])[0]
            influence += loading @ influences[later]

        weighed_by = weighing(problem, position)
        if weighed_by:
            blips_only = problem.stagewise_dropout and stage.method == "gest"
            scores = _scaled(instruments[blips_only:], line.residual)
            influence += self.through_dropout(bread[:, free * blips_only :], scores, stage.rows, weighed_by)

        model = own.balance.model if own.balance else own.model
        if stage.method == "gest" and model.coefficients.size:
            pulls = [
                cross([(own.blip_weights * line.residual, block.matrix)], model.mean_gradient(column))[0]
                for column, block in enumerate(own.blocks)
            ]
            loading = -bread[:, free:] @ np.concatenate(pulls)
        elif own.balance and own.balance.log_gradient and model.coefficients.size:
            loading = bread @ cross(_scaled(instruments, line.residual), own.balance.log_gradient())[0]
        else:
            return
        model_weighed_by = () if problem.stagewise_dropout else weighed_by
        influence += self.model_influence(loading, model, own.model_weights, stage.rows, model_weighed_by)

    def _carry_shift(self, position: int) -> None:
        """The chosen treatment is held fixed: at an optimum its own derivative has no first-order effect."""
        stage, own = self.problem.stages[position], self.fitted.stages[position]
        outcome = own.equations.outcome
        if self.problem.zero and position + 1 == len(self.problem.stages):
            outcome = np.where(outcome == 0, self.problem.zero, outcome)
        by_outcome, by_shift = FAMILIES[stage.family].shift_derivatives(outcome, own.shift)
        if by_outcome is not None:
            self.shift_scale = self.shift_scale.copy()
            self.shift_scale[:, stage.rows] *= by_outcome
        scale = (1 if by_shift is None else by_shift) / self.shift_scale[:, stage.rows]
        start = self.ends[position]
        for best, got, block in zip(
            stage.treatment.columns_at(own.choice), stage.treatment.columns, own.blocks
        ):
            self.shift_gradients[start : start + len(block), stage.rows] = (best - got) * scale * block.matrix
            start += len(block)
