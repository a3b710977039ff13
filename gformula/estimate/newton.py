"""Newton's method for the treatment and dropout models, whose log-likelihoods are concave."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from gformula.estimate.sums import Array, Rows, solve_vectors, with_ridge

Derivatives = Callable[[Array, Rows], tuple[Array, Array]]
"""Takes coefficients (R, k) or (1, k) and which replicates they are for; gives scores and informations."""

_MOST_STEPS = 100
# The step after one of this squared length would be about this long.
_LAST_STEP = 1e-10


def maximise(derivatives: Derivatives, start: Array, count: int, n: int) -> tuple[Array, Array]:
    """Coefficients (R, k), and which replicates converged.

    Where a subgroup is never treated the maximum is at infinity. The search then ends once the likelihood
    has nothing left to gain, with that subgroup's probabilities at 0 to many places.
    """
    coefficients = np.broadcast_to(start, (count, start.shape[-1])).copy()
    converged = np.full(count, coefficients.size == 0)
    nothing_to_gain = max(1e-9, 1e-13 * n)
    active = np.flatnonzero(~converged)
    step, gain = np.zeros_like(coefficients), np.zeros(count)
    for iteration in range(_MOST_STEPS):
        if not len(active):
            break
        chosen = slice(None) if len(active) == count else active
        score, information = derivatives(coefficients[chosen] if iteration else start, chosen)
        overshot = ~((score * step[chosen]).sum(axis=1) >= -0.75 * gain[chosen])
        proposed = solve_vectors(with_ridge(information, 1e-15), score)
        expected = (score * proposed).sum(axis=1)
        length = (proposed**2).sum(axis=1)
        done = ~overshot & ((length < _LAST_STEP) | (np.abs(expected) < nothing_to_gain))
        # A step longer than the coefficients themselves comes from a flat stretch of the likelihood.
        shrink = np.minimum(1, np.sqrt((9 + (coefficients[chosen] ** 2).sum(axis=1)) / (length + 1e-300)))
        step[chosen] = np.where(overshot[:, None], step[chosen] / 2, proposed * shrink[:, None])
        gain[chosen] = np.where(overshot, gain[chosen] / 2, expected * shrink)
        coefficients[chosen] += np.where(overshot[:, None], -step[chosen], step[chosen])
        converged[chosen] = done
        active = active[~done & np.isfinite(step[chosen]).all(axis=1)]
    return coefficients, converged
