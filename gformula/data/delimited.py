"""CSV and its relatives. A clean file takes pandas' fast reader; any other is read cell by cell."""

from __future__ import annotations

import csv
import io
import re
from collections import Counter
from itertools import islice
from typing import Any

import pandas as pd

from gformula.data.layout import Row, filled, from_grid, is_plain_table, named_columns
from gformula.data.options import Reading, option
from gformula.data.text_columns import MISSING, has_comma_numbers, is_number, typed_columns
from gformula.files import GUESSED_ENCODING, decode

# In a tie the earlier wins, since commas also stand inside numbers and names.
_DELIMITERS = "\t;|,"
_SNIFFED_CHARACTERS = 1 << 18
_SNIFFED_ROWS = 200
# Before 3.1, pandas' default drops digits that follow many zeros.
_EXACT_FLOATS: dict[str, Any] = (
    {} if tuple(map(int, pd.__version__.split(".")[:2])) >= (3, 1) else {"float_precision": "round_trip"}
)
_EXCEL_HINT = re.compile(r'"?sep=(.)"?[,;\t]*(?=\n)')


def read_delimited(content: bytes, reading: Reading) -> pd.DataFrame:
    text, encoding = decode(content, reading.name, reading.encoding)
    if encoding == GUESSED_ENCODING and not reading.encoding:
        reading.warn(
            f"this is not UTF-8, so {encoding} was guessed. If labels look wrong, give "
            f"{option('encoding', 'cp1250')} or the like."
        )
    text = text.rstrip("\x1a\0")
    if "\r" in text:
        text = re.sub("\r+\n|\r", "\n", text)
    if "\0" in text:
        raise reading.error("this is neither text nor a data format that gformula knows. Save it as CSV.")
    hint = _EXCEL_HINT.match(text)
    text = text[hint.end() :] if hint else text
    delimiter = reading.delimiter or (hint[1] if hint else _delimiter(text))
    frame = _fast(text, delimiter, reading) if delimiter in ",\t" else None
    return from_grid(_rows(text, delimiter, reading), reading, delimiter) if frame is None else frame


def _first_rows(text: str, delimiter: str) -> list[list[str]]:
    try:
        rows = csv.reader(io.StringIO(text[:_SNIFFED_CHARACTERS]), delimiter=delimiter, skipinitialspace=True)
        return list(islice(rows, _SNIFFED_ROWS))
    except csv.Error:
        return []


def _delimiter(text: str) -> str:
    def agreement(delimiter: str) -> int:
        widths = Counter(len(row) for row in _first_rows(text, delimiter) if row)
        width, count = max(widths.items(), key=lambda found: found[::-1], default=(1, 0))
        # R's write.table leaves the row names out of the header.
        return count + (widths[width - 1] == 1 and delimiter != ",") if width > 1 else 0

    best = max(_DELIMITERS, key=agreement)
    if agreement(best):
        return best
    spaced = any(is_number(cell) for row in _first_rows(text, " ") for cell in row)
    return " " if spaced and agreement(" ") > 1 else ","


def _rows(text: str, delimiter: str, reading: Reading) -> list[Row]:
    # Spaces that pad quoted cells would otherwise read as a broken quote.
    if delimiter != " " and '" ' in text:
        text = re.sub(rf'("(?:[^"]|"")*") *(?=[{re.escape(delimiter)}\n])', r"\1", text)
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=True)
    rows: list[Row] = []
    start = 1
    try:
        for cells in reader:
            rows.append((start, cells))
            start = reader.line_num + 1
    except csv.Error:
        raise reading.error(
            f'a quote on line {start:,} is not closed at the end of its cell. Remove it, or write it as "".'
        ) from None
    return rows


def _fast(text: str, delimiter: str, reading: Reading) -> pd.DataFrame | None:
    """None at any sign that the file is not a header and its rows."""
    first = _first_rows(text, delimiter)[:2]
    if reading.header or reading.decimal or reading.text or len(first) < 2 or len(first[0]) != len(first[1]):
        return None
    names = first[0]
    if filled(names[1:]) < len(names) - 1 or any(map(is_number, names)) or f'{delimiter} "' in text:
        return None
    try:
        frame = pd.read_csv(
            io.StringIO(text),
            sep=delimiter,
            header=None,
            skiprows=1,
            keep_default_na=False,
            na_values=list(MISSING),
            low_memory=False,
            **_EXACT_FLOATS,
        )
    except ValueError:
        return None
    # pandas pads a short row, and runs rows together at a stray quote, without a word.
    lines = text.count("\n") + (not text.endswith("\n"))
    if len(frame) != lines - 1 or frame.shape[1] != len(names) or _may_be_ragged(frame, text, delimiter):
        return None
    if not is_plain_table(frame, names) or has_comma_numbers(frame):
        return None
    return named_columns(typed_columns(frame, names, reading, delimiter), names)


def _may_be_ragged(frame: pd.DataFrame, text: str, delimiter: str) -> bool:
    if not frame.iloc[:, -1].isna().any():
        return False
    unquoted = re.sub('"[^"]*"', "", text) if '"' in text else text
    return unquoted.count(delimiter) != (len(frame) + 1) * (frame.shape[1] - 1)
