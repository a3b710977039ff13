"""A data file as a table, whatever its format."""

from __future__ import annotations

import gzip
import os
import re
import zlib
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from gformula.data import formats
from gformula.data.delimited import read_delimited
from gformula.data.layout import unique_names
from gformula.data.options import Reading
from gformula.data.text_columns import tidy_labels
from gformula.errors import GFormulaError, did_you_mean, warn
from gformula.files import read_bytes

_URL = re.compile(r"[A-Za-z][\w+.-]+://")


def read_data(
    path: str | os.PathLike[str],
    *,
    sheet: str | int | None = None,
    object: str | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    header: int | None = None,
    na: str | Sequence[str] = (),
    text: str | Sequence[str] = (),
    labels: str = "trim",
    duplicates: str = "error",
    value_labels: bool = True,
) -> pd.DataFrame:
    """Read CSV, TSV, Excel, Parquet, Feather, R, Stata, SPSS or SAS data. docs/data.md explains the options."""
    if _URL.match(os.fspath(path)):
        raise GFormulaError(f"`{path}` is a URL, and data must be a local file. Download it first.")
    codes = tuple(map(str, [na] if isinstance(na, str | int | float) else na))
    texts = (text,) if isinstance(text, str) else tuple(text)
    delimiter = "\t" if delimiter in ("tab", "\\t") else delimiter
    reading = Reading(
        Path(path).name,
        sheet,
        object,
        encoding,
        delimiter,
        decimal,
        header,
        codes,
        texts,
        labels,
        duplicates,
        value_labels,
    )
    frame = _frame(read_bytes(path), reading)
    frame.columns = pd.Index(unique_names([str(name) for name in frame.columns], reading))
    if absent := [name for name in texts if name not in frame]:
        raise reading.error(f"there is no column `{absent[0]}`.{did_you_mean(absent[0], frame.columns)}")
    for name, column in frame.items():
        if column.dtype.kind in "fiu" and codes:
            frame[name] = column.mask(column.isin(pd.to_numeric(pd.Series(codes), errors="coerce")))
        elif column.dtype.kind in "OU":
            frame[name] = tidy_labels(column, reading)
    for message in reading.warnings:
        warn(message)
    frame.attrs = {"warnings": reading.warnings} if reading.warnings else {}
    return frame


def _frame(content: bytes, reading: Reading) -> pd.DataFrame:
    """A file's first bytes say what it is more reliably than its name does."""
    if content.startswith(b"\x1f\x8b"):
        try:
            content = gzip.decompress(content)
        except (OSError, EOFError, zlib.error) as error:
            raise reading.error(f"the gzip file is damaged or cut short ({error}). Copy it again.") from None
    if reading.name.lower().endswith(".zip"):
        raise reading.error("this is a zip archive. Unpack it, and give the file inside.")
    kind = formats.kind_of(content, Path(reading.name.lower().removesuffix(".gz")).suffix)
    if reading.sheet is not None and kind != "Excel":
        raise reading.error("`sheet` has no effect, since this is not a workbook. Remove it.")
    if reading.object_name is not None and kind != "R":
        raise reading.error("`object` has no effect, since this is not an R data file. Remove it.")
    return formats.read(kind, content, reading) if kind else read_delimited(content, reading)
