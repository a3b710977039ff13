"""G-estimation of dynamic treatment regimes from R-style formulas."""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

from gformula.errors import GFormulaError, GFormulaWarning
from gformula.version import __version__

if TYPE_CHECKING:
    from gformula.data.examples import example_data, example_spec
    from gformula.data.read import read_data
    from gformula.design.matrix import design_matrix
    from gformula.fitting import fit
    from gformula.language.parser import parse
    from gformula.language.spec import Spec
    from gformula.results.fit import Fit

# Imported on first use, so that `gformula --help` does not wait for pandas.
_HOMES = {
    "Fit": "results.fit",
    "Spec": "language.spec",
    "design_matrix": "design.matrix",
    "example_data": "data.examples",
    "example_spec": "data.examples",
    "fit": "fitting",
    "parse": "language.parser",
    "read_data": "data.read",
}
_SUBMODULES = ("simulate",)

__all__ = [
    "Fit",
    "GFormulaError",
    "GFormulaWarning",
    "Spec",
    "__version__",
    "design_matrix",
    "example_data",
    "example_spec",
    "fit",
    "parse",
    "read_data",
]


def __getattr__(name: str) -> Any:
    if name in _SUBMODULES:
        return importlib.import_module(f"gformula.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module 'gformula' has no attribute '{name}'")
    globals()[name] = getattr(importlib.import_module(f"gformula.{_HOMES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return sorted([*__all__, *_SUBMODULES])
