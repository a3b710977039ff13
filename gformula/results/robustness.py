"""The double-robustness check: the same blips under other treatment-free and treatment models."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import pandas as pd

from gformula.design.stage import Designs
from gformula.design.table import Table
from gformula.errors import GFormulaError, warn
from gformula.language.checks import check_spec
from gformula.language.formula import Formula
from gformula.language.overrides import with_overrides
from gformula.language.parser import parse_formula
from gformula.language.spec import Spec
from gformula.parallel import Workers
from gformula.results.analyse import analyse
from gformula.results.analysis import Analysis
from gformula.results.selection import selected_spec
from gformula.results.tables import KEYS, tidy


def robustness(analysis: Analysis, alternatives: dict[str, Sequence[str]], number: int | None) -> pd.DataFrame:
    spec = selected_spec(analysis)
    if analysis.variance == "bootstrap":
        spec = with_overrides(spec, {"variance": "hc3"})
    positions = range(len(spec.stages)) if number is None else [analysis.position(number)]
    specs = {"as fitted": spec}
    for clause, texts in alternatives.items():
        for formula in map(parse_formula, texts):
            specs[f"{clause} ~ {formula.text}"] = _changed(spec, positions, clause, formula)
    people = analysis.study.people
    designs, columns = Designs(Table(people.table.frame.iloc[people.rows])), {}
    for label, other in specs.items():
        try:
            check_spec(other)
            refit = analyse(other, designs, Workers())
        except GFormulaError as error:
            raise error.within(f"with `{label}`") from None
        if (counts := [stage.arrays.n for stage in refit.stages]) != [stage.arrays.n for stage in analysis.stages]:
            warn(f"`{label}` has other missing values, so it is fitted on other people: {counts} by stage.")
        columns[label] = tidy(refit, analysis.level()).set_index(KEYS)[["estimate", "std_error"]]
    return pd.concat(columns, axis=1)


def _changed(spec: Spec, positions: Sequence[int], clause: str, formula: Formula) -> Spec:
    stages = list(spec.stages)
    for position in positions:
        stage = stages[position]
        stages[position] = replace(stage, tf=formula) if clause == "tf" else replace(stage, trt=formula, known=None)
    return replace(spec, stages=tuple(stages))
