"""QIC for any subset of the largest blip, from sub-blocks of sums that are computed once.

    S = w·R(d·P)    M = Sᵀ(a·P)    m = Sᵀz    ψ = M⁻¹m    U = S·R(z − a·Pψ)
    Q = ½ ψᵀm       K = tr(UᵀU·M⁻¹)

R is the residual after weighted regression on the treatment-free design.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gformula.estimate.equations import Equations, Linearisation
from gformula.estimate.sums import Array, Part, cross, dense, inverse, row_blocks, solve, weighted_gram, with_ridge

_SINGULAR = 1e7
_LARGEST_TENSOR = 30
_WORKING_CELLS = 1 << 21


@dataclass(frozen=True)
class Scores:
    """For each of C candidates. ψ and its variance are in the largest model's coordinates."""

    q: Array
    k: Array
    singular: Array
    psi: Array
    inverted: Array
    meat: Array

    def variance(self, candidate: int) -> Array:
        variance: Array = self.inverted[candidate] @ self.meat[candidate] @ self.inverted[candidate].T
        return variance


class Engine:
    def __init__(
        self, equations: Equations, line: Linearisation | None, counts: Array | None, clusters: Array | None
    ) -> None:
        """`line` is None for the linear family, which is its own linearisation.

        `counts`, (1, n), says how often each row stands in a replicate. The equations' weights include it.
        """
        response, working = (line.working_response, line.working_weights) if line else (equations.outcome, None)
        weights = equations.weights if working is None else equations.weights * working
        parts: list[Part] = [*zip(equations.centred, equations.blocks), *equations.treated, (None, response)]
        gram = with_ridge(weighted_gram(weights, equations.free)[0], 1e-15)
        self._slopes = solve(gram, cross([(weights, equations.free)], parts)[0]).T
        self._free, self._parts, self._weights = equations.free, parts, weights[0]
        self._clusters = clusters
        self._repeats = None if counts is None else np.sqrt(np.maximum(counts[0], 1))
        self.size = sum(map(len, equations.blocks))
        self.n = weights.shape[1]
        self.people = self.n if counts is None else counts.sum()
        self.total_weight = weights.sum()
        self._penalty_draws: Array | None = None

    def _residuals(self, rows: slice) -> tuple[Array, Array]:
        """S, and R(a·P) with R(z) below it."""
        rest = dense(self._parts, rows) - self._slopes @ self._free[:, rows]
        return rest[: self.size] * self._weights[rows], rest[self.size :]

    @cached_property
    def _whole(self) -> tuple[Array, Array]:
        return self._residuals(slice(0, self.n))

    @cached_property
    def _moments(self) -> Array:
        """M, with m as a last column."""
        instruments, responses = self._whole
        moments: Array = instruments @ responses.T
        return moments

    @cached_property
    def _scaled(self) -> Array:
        """S such that a row drawn c times adds c times its square to UᵀU, not c² times."""
        return self._whole[0] if self._repeats is None else self._whole[0] / self._repeats

    @cached_property
    def _fourth_moments(self) -> Array:
        """UᵀU is quadratic in ψ. With these coefficients no candidate needs another pass over the rows."""
        (i, j), (k, m) = np.triu_indices(self.size), np.triu_indices(self.size + 1)
        instruments, responses = self._scaled, self._whole[1]
        total = np.zeros((len(k), len(i)))
        for rows in row_blocks(self.n, 1024):
            s, v = instruments[:, rows], responses[:, rows]
            total += (v[k] * v[m]) @ (s[i] * s[j]).T
        total[k != m] *= 2
        return total

    def _meat(self, psi: Array) -> Array:
        combination = np.concatenate([-psi, np.ones((len(psi), 1))], axis=1)
        meat = np.empty((len(psi), self.size, self.size))
        if self._clusters is not None:
            for candidate, weights in enumerate(combination):
                residual = weights @ self._whole[1]
                scores = np.stack([np.bincount(self._clusters, s * residual) for s in self._scaled])
                meat[candidate] = scores @ scores.T
        elif self.size <= _LARGEST_TENSOR and len(psi) > self.size**2 / 2:
            (i, j), (k, m) = np.triu_indices(self.size), np.triu_indices(self.size + 1)
            meat[:, i, j] = meat[:, j, i] = (combination[:, k] * combination[:, m]) @ self._fourth_moments
        else:
            for some in row_blocks(len(psi), max(1, _WORKING_CELLS // self.n)):
                meat[some] = weighted_gram((combination[some] @ self._whole[1]) ** 2, self._scaled)
        return meat

    def use_bootstrap_penalty(self, batches: Iterable[Array]) -> None:
        """Keep M and m under each resample's counts, (R, n), with the nuisance fits held as they are."""
        instruments, responses = self._scaled, self._whole[1]
        base = 1 if self._repeats is None else self._repeats
        self._penalty_draws = np.concatenate(
            [cross([(base + counts - 1, instruments)], [(None, responses)]) for counts in batches]
        )

    def _bootstrap_trace(self, rotation: Array, psi: Array) -> float:
        """The mean optimism of resamples' own estimates: (ψ* − ψ)ᵀ·M*·(ψ* − ψ), which has expectation K."""
        assert self._penalty_draws is not None
        draws = rotation.T @ self._penalty_draws
        matrices = draws[..., :-1] @ rotation
        scores = (draws[..., -1] - draws[..., :-1] @ psi)[..., None]
        usable = np.abs(inverted := inverse(matrices)).max(axis=(1, 2)) * self.total_weight < _SINGULAR
        if usable.mean() < 0.9:
            return np.nan
        return float((scores * (inverted @ scores))[usable].sum() / usable.sum())

    def score(self, rotations: Array) -> Scores:
        """`rotations`, (C, size, size): each candidate's orthonormal coordinates, padded with zero columns."""
        matrix, vector = self._moments[:, :-1], self._moments[:, -1]
        transposed = rotations.transpose(0, 2, 1)
        padding = np.asarray(~rotations.any(axis=1))
        blocks = transposed @ matrix @ rotations + padding[:, None] * np.eye(self.size) * self.total_weight
        inverted = rotations @ inverse(blocks) @ transposed
        singular = ~(np.abs(inverted).max(axis=(1, 2)) * self.total_weight < _SINGULAR) | padding.all(axis=1)
        inverted[singular] = 0
        psi = inverted @ vector
        meat = self._meat(psi)
        k = np.einsum("cij,cij->c", meat, inverted)
        if self._penalty_draws is not None:
            for candidate in np.flatnonzero(~singular):
                k[candidate] = self._bootstrap_trace(rotations[candidate][:, ~padding[candidate]], psi[candidate])
            singular |= np.isnan(k)
        q = psi @ vector / 2
        return Scores(np.where(singular, np.nan, q), np.where(singular, np.nan, k), singular, psi, inverted, meat)

    def noise(self) -> float:
        """The variance of the largest model's working residual. K is about this much for each parameter."""
        psi = solve(self._moments[:, :-1], self._moments[:, -1])
        residual = np.append(-psi, 1) @ self._whole[1]
        return float(self._weights @ residual**2 / self.people)
