"""Finds the table in a grid of cells: its header, its rows, and what stands around them."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from gformula.data.options import Reading, option
from gformula.data.text_columns import is_number, trimmed, typed_columns
from gformula.errors import counted, listing

Row = tuple[int, list[Any]]
"""A line's number, and its cells."""

_TOTAL = re.compile(r"(grand )?(totals?|sum|summe|gesamt|mean|average)\s*:?", re.I)
_MOST_TITLE_ROWS = 50


def filled(cells: Sequence[Any]) -> int:
    return sum(not isinstance(cell, str) or bool(cell.strip()) for cell in cells)


def _numbers(cells: Sequence[Any]) -> int:
    return sum(not isinstance(cell, str) or is_number(cell) for cell in cells)


def _is_total(cell: Any) -> bool:
    return isinstance(cell, str) and bool(_TOTAL.fullmatch(cell.strip()))


def is_plain_table(frame: pd.DataFrame, names: list[str]) -> bool:
    """Whether `from_grid` would take every row as it is."""
    last, first = frame.iloc[-1].dropna().tolist(), frame.iloc[:, 0]
    if len(last) < 2 or _is_total(last[0]) or frame[first.isna()].isna().all(axis=1).any():
        return False
    all_text = all(dtype.kind not in "fiu" for dtype in frame.dtypes)
    return not all_text and (first.dtype.kind in "fiub" or not (first == names[0]).any())


def from_grid(grid: list[Row], reading: Reading, delimiter: str = "") -> pd.DataFrame:
    rows = [row for row in grid if filled(row[1])]
    if len(rows) < 2:
        raise reading.error("there are no rows of data under a header. Check the file.")
    place = _header_place(rows, reading)
    (line, header), body = rows[place], rows[place + 1 :]
    if place and not reading.header:
        reading.warn(
            f"took line {line} as the header, and skipped {counted(place, 'line')} above it. If that is wrong, "
            f"give {option('header', '1')}."
        )
    names = [
        cell if isinstance(cell, str) else f"{cell:g}" if isinstance(cell, float) else str(cell) for cell in header
    ]
    body = _without_footer(_without_repeats(body, header, reading), reading)
    if not body:
        raise reading.error("there are no rows of data under the header. Check the file.")
    if empty := sum(line < number < body[-1][0] and len(cells) > 1 and not filled(cells) for number, cells in grid):
        reading.warn(f"skipped {counted(empty, 'empty row')}.")
    if all(len(cells) == len(names) + 1 for _, cells in body) and any(filled(cells[-1:]) for _, cells in body):
        names = _with_row_names(names, body, reading)
    frame = pd.DataFrame(_squared(body, len(names), reading), dtype=object)
    return named_columns(typed_columns(frame, names, reading, delimiter), names)


def _header_place(rows: list[Row], reading: Reading) -> int:
    if reading.header:
        lines = [line for line, _ in rows]
        if reading.header not in lines:
            raise reading.error(f"line {reading.header} is empty, so it cannot be the header. Lines count from 1.")
        return lines.index(reading.header)
    top = [cells for _, cells in rows[:_MOST_TITLE_ROWS]]
    widest = max(map(filled, top))
    # The header is the fullest row of words before the numbers begin. A title may hold a lone number.
    begin = next(
        (i for i, cells in enumerate(top) if _numbers(cells) and filled(cells) > max(2, widest / 2) and i), None
    )
    if begin is None:
        begin = next((i for i, cells in enumerate(top) if filled(cells) >= min(2, widest)), 0) + 1
    place = max(range(begin), key=lambda i: (min(filled(top[i]), widest), -i))
    if filled(top[0]) >= widest - 1 and filled(top[0]) > 2:
        place = 0
    if 2 * _numbers(top[place]) > filled(top[place]):
        raise reading.error(
            f"line {rows[place][0]} holds numbers where the columns' names should be. Add a header, or say where "
            f"it is with {option('header', str(rows[place][0]))}."
        )
    return place


def _without_repeats(body: list[Row], header: list[Any], reading: Reading) -> list[Row]:
    kept = [row for row in body if row[1][1:] != header[1:] or len(header) < 2]
    if len(kept) < len(body):
        reading.warn(f"skipped {counted(len(body) - len(kept), 'repeat')} of the header.")
    return kept


def _without_footer(body: list[Row], reading: Reading) -> list[Row]:
    end = len(body)
    while end > 1 and _is_footer(body[end - 1], body[: end - 1]):
        end -= 1
    if end < len(body):
        firsts = [next(str(cell).strip()[:40] for cell in cells if filled([cell])) for _, cells in body[end:]]
        reading.warn(
            f"skipped {counted(len(firsts), 'line')} of totals or notes under the table: {listing(firsts, most=3)}."
        )
    return body[:end]


def _is_footer(row: Row, above: list[Row]) -> bool:
    place, cell = next((place, cell) for place, cell in enumerate(row[1]) if filled([cell]))
    if _is_total(cell):
        return not any(cells[place : place + 1] == [cell] for _, cells in above)
    model = above[0][1]
    is_words = filled(row[1]) == 1 and not _numbers([cell]) and filled(model) > 2
    return is_words and (len(row[1]) < len(model) or bool(_numbers(model[place : place + 1])) or " " in cell.strip())


def _with_row_names(names: list[str], body: list[Row], reading: Reading) -> list[str]:
    """R's write.table gives its row names no name. They are all different, and never fractions."""
    firsts = [str(cells[0]) for _, cells in body]
    if len(set(firsts)) < len(firsts) or any(is_number(first) and not first.isdigit() for first in firsts):
        raise reading.error(
            f"the header has {len(names)} names, but every row has {len(names) + 1} cells. Add the missing name."
        )
    return ["", *names]


def _squared(body: list[Row], width: int, reading: Reading) -> list[list[Any]]:
    for line, cells in body:
        if len(cells) > width and filled(cells[width:]):
            raise reading.error(
                f"line {line:,} has {len(cells)} cells, but the header has {width}. Put quotes around any cell "
                f"that holds the separator, or name the separator with {option('delimiter', ';')}."
            )
    if short := [line for line, cells in body if len(cells) < width]:
        reading.warn(
            f"{counted(len(short), 'row has', 'rows have')} fewer cells than the header, first on line "
            f"{short[0]:,}. The last "
            "columns were taken to be missing there. Check that no cell was left out, and that the file is whole."
        )
    return [cells if len(cells) == width else (cells + [""] * width)[:width] for _, cells in body]


def named_columns(frame: pd.DataFrame, names: list[str]) -> pd.DataFrame:
    """A nameless first column holds row names, and a nameless empty one nothing."""
    names = [trimmed(name) for name in names]
    kept = [place for place, name in enumerate(names) if name or frame[place].notna().any()]
    if len(kept) > 1 and not names[kept[0]] and frame[kept[0]].is_unique:
        labels = frame[kept.pop(0)]
        if not any(np.array_equal(labels, np.arange(len(frame)) + start) for start in (0, 1)):
            frame = frame.set_axis(pd.Index(labels, name=None).rename(None))
    chosen = frame if len(kept) == len(names) else frame[kept]
    return chosen.set_axis([names[place] or f"column{place + 1}" for place in kept], axis=1)


def unique_names(names: list[str], reading: Reading) -> list[str]:
    repeated = [name for name, count in Counter(names).items() if count > 1]
    if repeated and reading.duplicates == "error":
        raise reading.error(
            f"more than one column is called {listing(repeated)}. Rename them, or give "
            f"{option('duplicates', 'number')} to call the later ones `{repeated[0]}.1` and so on."
        )
    taken, unique = set(names), dict[str, None]()
    for name in names:
        numbered = (f"{name}.{number}" for number in range(1, 2 * len(names)))
        unique[next(new for new in numbered if new not in taken and new not in unique) if name in unique else name] = (
            None
        )
    return list(unique)
