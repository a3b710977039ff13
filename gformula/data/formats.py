"""Workbooks and the files of statistical programs, each through its own library."""

from __future__ import annotations

import io
import tempfile
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gformula.data.frames import from_arrow
from gformula.data.layout import from_grid
from gformula.data.options import Reading, option
from gformula.design.table import label_of
from gformula.errors import GFormulaError, did_you_mean, listing, require

_MARKS = {
    "Parquet": (b"PAR1",),
    "Feather": (b"ARROW1", b"FEA1"),
    "Excel": (b"PK\x03\x04", b"\xd0\xcf\x11\xe0"),
    "R": (b"RDX2\n", b"RDX3\n", b"X\n\0\0"),
    "Stata": (b"<stata_dta>",),
    "SPSS": (b"$FL2", b"$FL3"),
    "SAS": (bytes(12) + b"\xc2\xea\x81\x60",),
    "SAS transport": (b"HEADER RECORD*******LIB",),
}
_SUFFIXES = {".rds": "R", ".rdata": "R", ".rda": "R", ".dta": "Stata", ".sav": "SPSS", ".sas7bdat": "SAS"}


def kind_of(content: bytes, suffix: str) -> str | None:
    """None for text."""
    return next((kind for kind, marks in _MARKS.items() if content.startswith(marks)), _SUFFIXES.get(suffix))


def read(kind: str, content: bytes, reading: Reading) -> pd.DataFrame:
    module, reader = _READERS[kind]
    library = require(module, "files", f"reading {kind} files")
    try:
        return reader(library, content, reading)
    except (GFormulaError, MemoryError):
        raise
    except Exception as error:
        # These libraries raise many types for a damaged file.
        reason = str(error).strip().split("\n")[0][:200] or type(error).__name__
        raise reading.error(
            f"this is not a readable {kind} file ({reason}). Save the table again on its own, or as CSV."
        ) from None


def _one_of(names: list[str], asked: str | None, what: str, reading: Reading) -> str:
    if asked in names or (asked is None and len(names) == 1):
        return asked or names[0]
    if not names:
        raise reading.error(f"there is no {what} with a table in it. Check the file.")
    cause = (
        f"several {what}s hold tables"
        if asked is None
        else f"no {what} `{asked}` holds a table.{did_you_mean(asked, names)} The choices"
    )
    raise reading.error(f"{cause}: {listing(names, most=20)}. Choose one, as in {option(what, names[0])}.")


def _excel(calamine: Any, content: bytes, reading: Reading) -> pd.DataFrame:
    book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(content))
    asked = None if reading.sheet is None else str(reading.sheet)
    if asked and asked not in book.sheet_names and asked.isdigit() and 1 <= int(asked) <= len(book.sheet_names):
        asked = book.sheet_names[int(asked) - 1]
    filled = [name for name in book.sheet_names if book.get_sheet_by_name(name).height > 1]
    sheet = book.get_sheet_by_name(_one_of(filled, asked, "sheet", reading))
    return from_grid(list(enumerate(sheet.to_python(skip_empty_area=False), 1)), reading)


def _arrow(module: Any, content: bytes, reading: Reading) -> pd.DataFrame:
    return from_arrow(module.read_table(io.BytesIO(content)))


def _r(rdata: Any, content: bytes, reading: Reading) -> pd.DataFrame:
    """A workspace's other objects are not converted: the library fails on some, such as functions."""
    with warnings.catch_warnings():
        # It warns of every class that it reads as the plain vector or data frame beneath, such as a tibble.
        warnings.simplefilter("ignore")
        parsed = rdata.parser.parse_data(content)
        usual = rdata.conversion.DEFAULT_CLASS_MAP
        classes = {**usual, "data.frame": lambda columns, attributes: usual["data.frame"](_flat(columns), attributes)}
        convert = rdata.conversion.SimpleConverter(classes, default_encoding=parsed.extra.encoding or "utf-8").convert
        objects, entry = {"table": parsed.object}, parsed.object
        while entry.info.type.name == "LIST":
            objects[str(convert(entry.tag))], entry = entry.value
        lists = {name: found for name, found in objects.items() if found.info.type.name == "VEC" and found.attributes}
        tables = [name for name, found in lists.items() if "data.frame" in convert(found.attributes).get("class", ())]
        frame: pd.DataFrame = convert(objects[_one_of(tables, reading.object_name, "object", reading)])
    if list(frame.index) == list(range(1, len(frame) + 1)):
        frame.index = pd.RangeIndex(len(frame))
    return frame


def _flat(columns: dict[str, Any]) -> dict[str, Any]:
    """A column of R's may be a matrix, as `scale()` makes it. One with more columns becomes `x.1`, `x.2`."""
    flat = {}
    for name, column in columns.items():
        if getattr(column, "ndim", 1) != 2:
            flat[name] = column
        else:
            parts = np.asanyarray(column).T
            flat |= {f"{name}.{place}" if len(parts) > 1 else name: part for place, part in enumerate(parts, 1)}
    return flat


def _readstat(function: str, pyreadstat: Any, content: bytes, reading: Reading) -> pd.DataFrame:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "data")
        path.write_bytes(content)
        loaded, details = getattr(pyreadstat, function)(str(path), encoding=reading.encoding)
    frame = pd.DataFrame(loaded)
    for name, labels in details.variable_value_labels.items() if reading.value_labels else ():
        codes = sorted(code for code in frame[name].dropna().unique() if label_of(code) not in reading.na)
        # A measurement with a few labelled values, such as a top code, is still a measurement.
        if codes and all(code in labels for code in codes):
            levels = list(dict.fromkeys(labels[code] for code in codes))
            frame[name] = pd.Categorical(frame[name].map({code: labels[code] for code in codes}), levels)
    return frame


_READERS: dict[str, tuple[str, Callable[[Any, bytes, Reading], pd.DataFrame]]] = {
    "Parquet": ("pyarrow.parquet", _arrow),
    "Feather": ("pyarrow.feather", _arrow),
    "Excel": ("python_calamine", _excel),
    "R": ("rdata", _r),
    "Stata": ("pyreadstat", partial(_readstat, "read_dta")),
    "SPSS": ("pyreadstat", partial(_readstat, "read_sav")),
    "SAS": ("pyreadstat", partial(_readstat, "read_sas7bdat")),
    "SAS transport": ("pyreadstat", partial(_readstat, "read_xport")),
}
