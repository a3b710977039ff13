"""Data files to tables."""

from __future__ import annotations

import io
import os

import pandas as pd

from gformula.errors import GFormulaError
from gformula.files import read_text


def read_data(path: str | os.PathLike[str]) -> pd.DataFrame:
    """Read a CSV file. Empty cells, `NA` and `.` are missing; `None` is a label."""
    text = io.StringIO(read_text(path))
    try:
        return pd.read_csv(text, keep_default_na=False, na_values=["", "NA", "NaN", "."], low_memory=False)
    except ValueError as error:
        raise GFormulaError(f"`{path}` is not a CSV file with a header: {error}") from None
