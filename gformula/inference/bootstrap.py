"""The whole recursion, refitted on resampled people or clusters."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass
from functools import partial

import numpy as np

from gformula.estimate.draws import batch_size, draw_counts
from gformula.estimate.fitted import Fitted, Start
from gformula.estimate.problem import Problem
from gformula.estimate.sums import Array, row_blocks
from gformula.interpreter import run
from gformula.parallel import Workers

# Chakraborty, Laber and Zhao's tuning constant. With it m is at least n^(1/1.1).
_ADAPTIVE_ALPHA = 0.1
_BATCHES_IN_TASK = 2
_UNTOUCHED_CELLS = 3 << 20


@dataclass(frozen=True)
class Replicates:
    """Those that could be fitted, and the others by cause."""

    coefficients: Array
    means: Array
    """(replicates, 2): the mean outcome under the regime, and as observed."""
    models: list[tuple[int | None, ...]]
    """Each replicate's chosen model at each stage, where there is selection."""
    failures: Counter[str]
    size: int


def adaptive_size(units: int, nonregular: float) -> int:
    return min(units, int(np.ceil(units ** ((1 + _ADAPTIVE_ALPHA * (1 - nonregular)) / (1 + _ADAPTIVE_ALPHA)))))


def bootstrap(problem: Problem, fitted: Fitted, count: int, size: int, workers: Workers) -> Replicates:
    """Each replicate draws `size` units. Batches are the same for any number of workers, so results are too."""
    tasks = [range(some.start, some.stop) for some in row_blocks(count, _batch(problem) * _BATCHES_IN_TASK)]
    job = partial(_task, problem, Start.of(fitted), size)
    return _joined(workers.map(job, tasks, [len(task) for task in tasks], "bootstrap"))


def _batch(problem: Problem) -> int:
    if any(stage.search for stage in problem.stages):
        return 1
    return batch_size(problem.n, max(stage.width for stage in problem.stages))


def _joined(parts: list[Replicates]) -> Replicates:
    return Replicates(
        np.concatenate([part.coefficients for part in parts]),
        np.concatenate([part.means for part in parts]),
        [models for part in parts for models in part.models],
        sum((part.failures for part in parts), Counter()),
        parts[0].size,
    )


def _task(problem: Problem, start: Start, size: int, replicates: range) -> Replicates:
    # Once glibc has freed a block this large it keeps smaller ones, rather than fault each batch's arrays in afresh.
    np.empty(_UNTOUCHED_CELLS)
    batches = row_blocks(len(replicates), _batch(problem))
    return _joined([_refitted(problem, start, size, replicates[some]) for some in batches])


def _refitted(problem: Problem, start: Start, size: int, replicates: range) -> Replicates:
    counts = draw_counts(problem.seed, 0, replicates, problem.units, size)
    fitted = run(problem, counts if problem.clusters is None else counts[:, problem.clusters], start)
    sound = fitted.failed == ""
    with np.errstate(all="ignore"):
        coefficients, means = fitted.coefficients[sound], fitted.means(problem.outcome)[sound]
    chosen = tuple(stage.selection.chosen if stage.selection else None for stage in fitted.stages)
    models = [chosen] if sound[0] and any(stage.selection for stage in fitted.stages) else []
    return Replicates(coefficients, means, models, Counter(fitted.failed[~sound]), size)
