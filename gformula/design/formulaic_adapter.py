"""The one place that calls formulaic. It is given values to look up, never text to evaluate."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd
from formulaic.formula import SimpleFormula
from formulaic.parser.types import Factor, Term
from formulaic.transforms.contrasts import PolyContrasts, TreatmentContrasts

from gformula.estimate.sums import Array


def contrast_matrix(levels: int, ordered: bool, full: bool) -> Array:
    """(levels, columns)"""
    contrasts = PolyContrasts() if ordered and not full else TreatmentContrasts()
    return np.asarray(contrasts.get_coding_matrix(list(range(levels)), reduced_rank=not full), float)


def model_matrix(terms: Sequence[Sequence[Array]], intercept: bool, n: int) -> Array:
    """(columns, n). Each term crosses its variables' coded columns, the first varying fastest."""
    values = {f"v{id(block)}": block.T for term in terms for block in term}
    lookups = [Term([Factor(f"v{id(block)}", eval_method="lookup") for block in term]) for term in terms]
    constant = [Term([Factor("1", eval_method="literal")])] if intercept else []
    matrix = SimpleFormula([*constant, *lookups], _ordering="none").get_model_matrix(
        pd.DataFrame(index=range(n)),
        context=values,
        ensure_full_rank=False,
        na_action="ignore",
        output="numpy",
    )
    return np.array(np.asarray(matrix).T, float, order="C")
