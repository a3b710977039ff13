"""Exhaustive and stepwise searches."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gformula.estimate.basis import ALIASED, Basis
from gformula.estimate.sums import Array, block_diagonal, row_blocks, solve_vectors
from gformula.select.engine import Engine, Scores
from gformula.select.space import SearchSpace, hierarchical_models

# For a small table, one call for all of a few candidates is quicker than a call for each step.
_SCORED_AT_ONCE, _FEW_ROWS = 16, 5000
SINGULAR, NEGATIVE_TRACE, TOO_LARGE = "singular", "negative trace term", "too many parameters for qicc"


@dataclass(frozen=True)
class Candidate:
    model: int
    parameters: int
    q: float
    k: float
    value: float
    """The criterion; QIC in a search by Wald tests."""
    flaw: str = ""


@dataclass(frozen=True)
class Step:
    model: int
    term: int | None = None
    """The term that was added or dropped to reach the model; None at the start."""
    p_value: float = np.nan


@dataclass(frozen=True)
class Selection:
    chosen: int | None
    """None where every candidate is flawed."""
    candidates: dict[int, Candidate]
    path: list[Step]
    noise: float = np.nan


def select(engine: Engine, space: SearchSpace, blocks: Sequence[Basis]) -> Selection:
    search = _Search(engine, space, blocks)
    if space.direction == "all":
        for some in row_blocks(len(space.listed), max(1, (1 << 21) // engine.size**2)):
            search.visit(space.listed[some])
        return Selection(search.best(space.listed), search.seen, [], engine.noise())
    path = [Step(space.kept if space.direction == "forward" else space.largest)]
    if few := hierarchical_models(space.margins, space.kept, _SCORED_AT_ONCE * (engine.n < _FEW_ROWS)):
        search.score(few)
    search.visit([path[0].model])
    move = search.wald_move if space.criterion == "wald" else search.criterion_move
    while (step := move(path[-1].model)) and all(step.model != earlier.model for earlier in path):
        path.append(step)
    search.visit([path[-1].model])
    return Selection(search.best([path[-1].model]), search.seen, path, engine.noise())


class _Search:
    def __init__(self, engine: Engine, space: SearchSpace, blocks: Sequence[Basis]) -> None:
        self.engine, self.space = engine, space
        self.seen: dict[int, Candidate] = {}
        self.scored: dict[int, tuple[Candidate, Scores | None, int]] = {}
        self.term_of_column = np.concatenate(space.term_of_column)
        self.block_starts = np.cumsum([0, *map(len, space.term_of_column[:-1])])
        self.coordinates = block_diagonal([block.from_design for block in blocks])

    def _included(self, models: Sequence[int]) -> Array:
        """(models, design columns)"""
        size = len(self.space.margins) // 8 + 1
        packed = np.frombuffer(b"".join(model.to_bytes(size, "little") for model in models), np.uint8)
        bits = np.unpackbits(packed.reshape(-1, size), axis=1, bitorder="little").astype(bool)
        included: Array = bits[:, self.term_of_column] | (self.term_of_column < 0)
        return included

    def _rotations(self, models: Sequence[int]) -> tuple[Array, Array]:
        """A candidate with collinear columns, or an empty block, gets no coordinates, and so counts as singular."""
        included, size = self._included(models), self.engine.size
        counts = included.sum(axis=1)
        first = np.argsort(~included, axis=1, kind="stable")[:, :size]
        columns = self.coordinates[:, first].transpose(1, 0, 2)
        rotations, triangles = np.linalg.qr(columns)
        used = np.arange(size) < counts[:, None]
        used &= np.logical_or.reduceat(included, self.block_starts, axis=1).all(axis=1, keepdims=True)
        if size < len(self.term_of_column):
            lengths = np.abs(triangles.diagonal(axis1=1, axis2=2))
            repeated = lengths <= 10 * ALIASED * np.linalg.norm(columns, axis=1)
            used[(counts > size) | (repeated & used).any(axis=1)] = False
        return rotations * used[:, None], counts

    def score(self, models: Sequence[int]) -> None:
        rotations, counts = self._rotations(models)
        scores, n = self.engine.score(rotations), self.engine.people
        spare = np.where(n - counts > 1, n - counts - 1, np.nan)
        per_trace = {"qicc": 2 * n / spare, "qbic": np.log(n)}.get(self.space.criterion, 2.0)
        values = -2 * scores.q + per_trace * scores.k
        kept = scores if self.space.criterion == "wald" else None
        columns = (column.tolist() for column in (counts, scores.q, scores.k, values, scores.singular))
        for place, (model, count, q, k, value, singular) in enumerate(zip(models, *columns)):
            flaw = SINGULAR if singular else NEGATIVE_TRACE if k < 0 else TOO_LARGE * math.isnan(value)
            self.scored[model] = Candidate(model, count, q, k, value, flaw), kept, place

    def visit(self, models: Sequence[int]) -> None:
        if new := [model for model in models if model not in self.scored]:
            self.score(new)
        self.seen |= {model: self.scored[model][0] for model in models}

    def best(self, models: Sequence[int]) -> int | None:
        sound = [self.seen[model] for model in models if not self.seen[model].flaw]
        return min(sound, key=lambda candidate: (candidate.value, candidate.parameters)).model if sound else None

    def _moves(self, model: int) -> tuple[list[int], list[int]]:
        direction = self.space.direction
        return (
            self.space.additions(model) if direction != "backward" else [],
            self.space.removals(model) if direction != "forward" else [],
        )

    def criterion_move(self, model: int) -> Step | None:
        additions, removals = self._moves(model)
        neighbours = {model ^ 1 << term: term for term in additions + removals}
        self.visit(list(neighbours))
        best = self.best([model, *neighbours])
        if best is None and neighbours:
            # From a flawed model among flawed neighbours, go on towards models that may be sound.
            best = min(neighbours, key=lambda other: (self.seen[other].parameters, np.nan_to_num(self.seen[other].k)))
        return None if best is None or best == model else Step(best, neighbours[best])

    def _p_value(self, model: int, term: int) -> float:
        """Of the joint test that a term's coefficients are all 0."""
        from scipy.special import chdtrc

        _, scores, candidate = self.scored[model]
        assert scores is not None
        rest, own = self._included([model & ~(1 << term)])[0], self.term_of_column == term
        ordered = np.concatenate([self.coordinates[:, rest], self.coordinates[:, own]], axis=1)
        rows = np.linalg.qr(ordered).Q.T[rest.sum() :]
        estimate = rows @ scores.psi[candidate]
        statistic = estimate @ solve_vectors(rows @ scores.variance(candidate) @ rows.T, estimate)
        return float(chdtrc(len(rows), statistic))

    def wald_move(self, model: int) -> Step | None:
        additions, removals = self._moves(model)
        self.visit([model, *(model | 1 << term for term in additions)])
        flaw = self.seen[model].flaw
        if flaw == SINGULAR:
            return self.criterion_move(model)
        if removals:
            p_value, term = max((self._p_value(model, term), term) for term in removals)
            if p_value > self.space.alpha or flaw:
                return Step(model ^ 1 << term, term, p_value)
        tests = [
            (self._p_value(model | 1 << term, term), term)
            for term in additions
            if not self.seen[model | 1 << term].flaw
        ]
        if tests and min(tests)[0] < self.space.alpha:
            p_value, term = min(tests)
            return Step(model | 1 << term, term, p_value)
        return None
