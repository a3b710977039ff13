"""Whatever a user calls a table, as a pandas DataFrame."""

from __future__ import annotations

import os
from collections.abc import Mapping
from typing import Any

import pandas as pd

from gformula.errors import GFormulaError


def as_frame(data: Any) -> pd.DataFrame:
    if isinstance(data, pd.DataFrame):
        return data
    if isinstance(data, str | os.PathLike):
        from gformula.data.read import read_data

        return read_data(data)
    if isinstance(data, Mapping):
        try:
            return pd.DataFrame(dict(data))
        except ValueError as error:
            raise GFormulaError(f"these columns do not make a table: {error}.") from None
    import narwhals as nw

    try:
        table = nw.from_native(data, eager_only=True)
    except TypeError:
        raise GFormulaError(
            f"the data must be a pandas, Polars or Arrow table, or a file's path, not {type(data).__name__}."
        ) from None
    frame: pd.DataFrame = table.to_pandas()
    return frame
