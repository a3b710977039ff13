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
    if isinstance(data, pd.Series) and data.index.inferred_type == "string":
        data = data.to_dict()
    if isinstance(data, Mapping) and all(map(pd.api.types.is_scalar, data.values())):
        data = [data]
    if isinstance(data, Mapping) or (isinstance(data, list) and all(isinstance(row, Mapping) for row in data)):
        try:
            return pd.DataFrame(dict(data) if isinstance(data, Mapping) else data)
        except ValueError as error:
            raise GFormulaError(f"these columns do not make a table: {error}.") from None
    import narwhals as nw

    if nw.dependencies.is_polars_lazyframe(data):
        data = data.collect()
    try:
        table = nw.from_native(data, eager_only=True)
    except TypeError:
        raise GFormulaError(
            f"the data must be a pandas, Polars or Arrow table, or a file's path, not {type(data).__name__}."
        ) from None
    if nw.dependencies.is_pyarrow_table(data):
        return from_arrow(data)
    # Column by column, since Polars' own conversion needs pyarrow.
    columns: dict[str, Any] = {}
    for name, dtype in table.schema.items():
        column = table[name]
        if isinstance(dtype, nw.Enum):
            columns[name] = pd.Categorical(column.to_list(), dtype.categories)
        else:
            columns[name] = column.to_numpy() if dtype.is_numeric() else pd.Series(column.to_list(), dtype=object)
    return pd.DataFrame(columns)


def from_arrow(table: Any) -> pd.DataFrame:
    """A Polars Categorical has its levels in the order of the rows, which must not choose the reference."""
    frame: pd.DataFrame = table.to_pandas()
    for field in table.schema:
        marks = b" ".join(field.metadata or ())
        if b"_PL_CATEGORICAL" in marks:
            frame[field.name] = frame[field.name].astype(object)
        elif b"_PL_ENUM" in marks:
            frame[field.name] = frame[field.name].cat.as_unordered()
    return frame
