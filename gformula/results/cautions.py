"""What a fit shows that the analyst should know before trusting it."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from gformula.errors import counted, listing
from gformula.estimate.basis import Basis
from gformula.estimate.models import LevelModel
from gformula.estimate.ordinal import OrdinalModel
from gformula.estimate.sums import Array
from gformula.estimate.treatments import Dose, Levels
from gformula.results.analysis import Analysis, StageResult
from gformula.results.support import thin_support

_NEAR, _VERY_NEAR, _CERTAIN = 0.01, 0.001, 1e-6
_MANY_NEAR = 0.02
_IMPLAUSIBLE_Z = 4
_EXTREME_WEIGHT = 10
_MOSTLY_NONREGULAR = 0.5
_FEWEST_IN_TAIL = 2


def cautions(analysis: Analysis) -> Iterator[str]:
    for stage in analysis.stages:
        for check in (_positivity, thin_support, _known_probabilities, _extreme_weights, _least_squares, _dose_range):
            yield from (f"stage {stage.number}: {message}" for message in check(stage))
    worst = least_regular(analysis)
    if worst and worst.nonregular > _MOSTLY_NONREGULAR:
        yield regularity_message(worst)
    count = len(analysis.replicates.means) if analysis.replicates else 0
    if analysis.offered.interval != "normal" and count * (1 - analysis.level()) / 2 < _FEWEST_IN_TAIL:
        yield f"{count} replicates are too few to place the ends of the intervals. Raise `B`, or use `interval=normal`."


def least_regular(analysis: Analysis) -> StageResult | None:
    """The later stage that most threatens the earlier stages' intervals, unless they allow for it."""
    if analysis.variance == "none" or analysis.study.problem.to_reference or analysis.study.spec.shared("m"):
        return None
    return max(analysis.stages[1:], key=lambda stage: stage.nonregular, default=None)


def regularity_message(stage: StageResult) -> str:
    return (
        f"for {stage.nonregular:.0%} of people at stage {stage.number} the best treatment cannot be told from the "
        "next best, so intervals at earlier stages may not cover as stated. `variance=bootstrap; m=adaptive` "
        "allows for this."
    )


def _positivity(stage: StageResult) -> Iterator[str]:
    model = stage.fitted.model
    if not isinstance(model, LevelModel) or stage.arrays.method == "qlearn":
        return
    smallest = np.minimum.reduce(model.all_probabilities())[0]
    near = int(np.count_nonzero(smallest < _NEAR))
    if near > _MANY_NEAR * len(smallest) or smallest.min() < _VERY_NEAR:
        yield (
            f"{near:,} of {len(smallest):,} propensities are within {_NEAR} of 0 or 1"
            f"{_certain_subgroups(stage, smallest < _CERTAIN)}. The data say little about the effect in such "
            "people, and the blip is extrapolated to them. Check the overlap, or leave them out with `when=`."
        )


def _certain_subgroups(stage: StageResult, certain: Array) -> str:
    design = stage.design.trt
    if design is None or not certain.any():
        return ""
    groups = [
        f"{name} = {value}"
        for name, column in zip(design.names, design.replay(stage.design.people))
        if np.isin(column, (0, 1)).all() and column.min() < column.max()
        for value in (0, 1)
        if certain[column == value].all()
    ]
    return f"; a treatment is never given where {listing(groups, 'or')}" if groups else ""


def _known_probabilities(stage: StageResult) -> Iterator[str]:
    known, treatment = stage.arrays.propensity, stage.arrays.treatment
    if isinstance(known, Basis):
        return
    for label, probability, column in zip(stage.design.arms.labels[1:], known, treatment.columns):
        if abs((column - probability).sum()) > _IMPLAUSIBLE_Z * np.sqrt(probability @ (1 - probability)):
            yield (
                f"`trt =` gives `{label}` a mean probability of {probability.mean():.3f}, but a share of "
                f"{column.mean():.3f} got it, which chance does not explain. Check that it is the probability "
                f"of `{label}`."
            )
            return


def _extreme_weights(stage: StageResult) -> Iterator[str]:
    problem, balance = stage.problem, stage.fitted.balance
    # Overlap weights are bounded, however rare a treatment is.
    inverse = balance is not None and stage.design.settings.balance != "overlap"
    if problem.weights is None and not problem.dropouts and not inverse:
        return
    weights = stage.weights if inverse else stage.fitted.blip_weights[0]
    ratios = weights / weights.mean()
    if extreme := int(np.count_nonzero(ratios > _EXTREME_WEIGHT)):
        yield (
            f"extreme weights: {counted(extreme, 'person', 'people')} with over {_EXTREME_WEIGHT} times the mean "
            f"weight, up to {ratios.max():.0f} times in {stage.design.people.row_name(int(ratios.argmax()))}. "
            f"The {len(ratios):,} people count as {len(ratios) ** 2 / (ratios @ ratios):,.0f}. Check the weights "
            "or their model" + (", or use `balance=overlap`." if inverse else ".")
        )


def _least_squares(stage: StageResult) -> Iterator[str]:
    arrays, balance = stage.arrays, stage.fitted.balance
    if arrays.method == "gest":
        return
    spanned = [
        ((arrays.free.matrix @ block.matrix.T / arrays.n) ** 2).sum() / len(block) for block in stage.fitted.blocks
    ]
    if min(spanned) < 1 - 1e-8:
        yield (
            f"`method={arrays.method}` is biased unless `tf` holds every term of the blip, or the missing terms "
            "have no effect of their own. Add them to `tf`, or use `method=gest`."
        )
    if (
        balance
        and isinstance(balance.model, OrdinalModel)
        and isinstance(arrays.treatment, Levels)
        and not stage.design.arms.ordered
    ):
        in_order = [stage.design.arms.labels[code] for code in np.argsort(arrays.treatment.ranks)]
        yield (
            f"`balance={stage.design.settings.balance}` fits proportional odds, which takes {listing(in_order)} to be "
            "in order. If they have no order, use `balance=ipw`."
        )


def _dose_range(stage: StageResult) -> Iterator[str]:
    dose = stage.treatment
    if not isinstance(dose, Dose):
        return
    if np.isin(dose.received, (dose.received.min(), dose.received.max())).all():
        yield (
            f"the dose `{stage.design.arms.name}` has only two values. If it is a choice of two, remove "
            "`treatment=dose`."
        )
    if stage.design.settings.range is None:
        return
    best, low, high = stage.best(stage.contrasts), dose.received.min(), dose.received.max()
    if beyond := int(np.count_nonzero((best < low) | (best > high))):
        yield (
            f"the best dose for {counted(beyond, 'person', 'people')} lies outside the doses given, {low:.4g} to "
            f"{high:.4g}, so it is an extrapolation. Narrow `range` to avoid that."
        )
