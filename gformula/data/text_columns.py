"""What a column of text holds: numbers however they are written, logicals, or labels."""

from __future__ import annotations

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from gformula.data.options import Reading, option
from gformula.design.labels import twin_key
from gformula.design.table import label_of
from gformula.errors import listing

MISSING = ("", "NA", ".", "#N/A", "<NA>")
# Among labels these could be labels. `None` is never missing: it is a common name for a control arm.
_MISSING_AMONG_NUMBERS = re.compile(r"nan?|n/a|n\.a\.|null|#null!|\\N|\.[a-z]", re.I)
_TRUTHS = {"true": True, "false": False, "wahr": True, "falsch": False, "vrai": True, "faux": False}
_BLANKS = " \t\u00a0\u2009\u202f\u200b\ufeff"
_SPACERS = " '\u2019\u00a0\u2009\u202f"


def _number_pattern(decimal: str, grouping: str) -> re.Pattern[str]:
    whole = rf"(\d+|[1-9]\d?\d?([{grouping}{_SPACERS}]\d{{3}})+)"
    return re.compile(rf"[+\-\u2212]?(({whole}([{decimal}]\d*)?|[{decimal}]\d+)([eE][+\-\u2212]?\d+)?|[Ii]nf)", re.A)


_WRITTEN_WITH = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}
_PLAIN = {".": str.maketrans("\u2212", "-", "," + _SPACERS), ",": str.maketrans("\u2212,", "-.", "." + _SPACERS)}


def trimmed(text: str) -> str:
    return unicodedata.normalize("NFC", text.strip(_BLANKS))


def is_number(text: str) -> bool:
    return any(pattern.fullmatch(text.strip(_BLANKS)) for pattern in _WRITTEN_WITH.values())


def has_comma_numbers(frame: pd.DataFrame) -> bool:
    texts = (column.dropna().unique() for _, column in frame.items() if column.dtype.kind not in "fiub")
    return any(isinstance(cell, str) and "," in cell and is_number(cell) for cells in texts for cell in cells)


class _Cells:
    """A column by its distinct cells, each looked at once. A workbook's cells may be numbers already."""

    def __init__(self, column: pd.Series[Any], reading: Reading) -> None:
        self.codes, distinct = pd.factorize(column.to_numpy(object))
        self.raw: list[Any] = distinct.tolist()
        cells = [trimmed(cell) if isinstance(cell, str) else cell for cell in self.raw]
        self.cells = [None if cell in MISSING or cell in reading.na else cell for cell in cells]
        self.present = [
            cell
            for cell in self.cells
            if cell is not None and not (isinstance(cell, str) and _MISSING_AMONG_NUMBERS.fullmatch(cell))
        ]
        texts = [cell for cell in self.present if isinstance(cell, str)]
        numeric = all(isinstance(cell, str | int | float) for cell in self.present)
        # The decimal marks with which every cell reads as a number.
        self.marks = {mark for mark, pattern in _WRITTEN_WITH.items() if numeric and all(map(pattern.fullmatch, texts))}
        self.example = next((text for text in texts if "," in text or "." in text), None)

    def spread(self, values: Iterable[Any], dtype: Any = object) -> Any:
        return np.array([*values, np.nan], dtype)[self.codes]

    def logicals(self) -> Any:
        words = _TRUTHS | ({"t": True, "f": False} if "T" in self.present else {})
        truths = {cell: words.get(str(cell).lower()) for cell in self.present}
        if not truths or None in truths.values():
            return None
        values = pd.array(self.spread(map(truths.get, self.cells)), "boolean")
        return values if values.isna().any() else values.to_numpy(bool)

    def numbers(self, mark: str) -> Any:
        known = {cell: float(cell.translate(_PLAIN[mark]) if isinstance(cell, str) else cell) for cell in self.present}
        values = self.spread(map(known.get, self.cells), float)
        if not (np.abs(values) < 2**53).all():
            # Long identifiers would run together as floats.
            is_identifier = any(isinstance(cell, str) and cell.isdigit() and len(cell) > 15 for cell in self.present)
            return self.labels() if is_identifier else values
        return values.astype(np.int64) if (values % 1 == 0).all() else values

    def labels(self) -> Any:
        plain = all(isinstance(cell, str | int | float) for cell in self.present)
        return self.spread(
            np.nan if cell is None else label_of(raw) if plain else raw for cell, raw in zip(self.cells, self.raw)
        )


def typed_columns(frame: pd.DataFrame, names: list[str], reading: Reading, delimiter: str) -> pd.DataFrame:
    columns = {place: _Cells(frame[place], reading) for place in frame.columns if frame[place].dtype.kind not in "fiub"}
    evidence = {mark for cells in columns.values() if len(cells.marks) == 1 for mark in cells.marks}
    settled = reading.decimal or (next(iter(evidence)) if len(evidence) == 1 else None)
    for place, cells in columns.items():
        values = cells.labels() if trimmed(names[int(place)]) in reading.text else cells.logicals()
        if values is None:
            mark = _decimal_mark(cells, settled, names[int(place)], reading, delimiter)
            values = cells.numbers(mark) if mark else cells.labels()
        frame[place] = values
    return frame


def _decimal_mark(cells: _Cells, settled: str | None, name: str, reading: Reading, delimiter: str) -> str | None:
    """None for labels. `1,234` alone is open to two readings, so the file's other numbers decide."""
    if reading.decimal:
        return reading.decimal if reading.decimal in cells.marks else None
    if len(cells.marks) < 2 or cells.example is None:
        return min(cells.marks, default=None)
    if settled or ("." in cells.example and delimiter != ";"):
        return settled or "."
    doubt = f"`{cells.example}` in `{name}` may have decimals or thousands"
    advice = f"Say which mark is the decimal one, as in {option('decimal', ',')}."
    if delimiter == ";":
        reading.warn(f"{doubt}, and decimals were guessed. {advice}")
        return "," if "," in cells.example else "."
    reading.warn(f"{doubt}, so the column was left as text. {advice}")
    return None


def tidy_labels(column: pd.Series[Any], reading: Reading) -> pd.Series[Any]:
    """Trims labels, or merges those that differ only by case or spaces into the commonest spelling."""
    is_factor = isinstance(column.dtype, pd.CategoricalDtype)
    counts = column.value_counts()
    if not all(isinstance(label, str) for label in counts.index):
        return column
    groups = defaultdict(list)
    for label in counts.index:
        key = trimmed(label) if reading.labels == "trim" else twin_key(label) if reading.labels == "merge" else label
        groups[key].append(label)
    spelt = {
        label: group[0] if reading.labels == "keep" else trimmed(group[0])
        for group in groups.values()
        for label in group
    }
    if reading.labels == "trim" and (
        twins := next((group for key, group in groups.items() if key and len(group) > 1), None)
    ):
        reading.warn(
            f"`{column.name}` has the labels {listing(twins)}, which differ only by spaces at their ends and were "
            "merged. "
            f"To keep them apart, give {option('labels', 'keep')}."
        )
    kept = {old: new for old, new in spelt.items() if new and new not in reading.na}
    if all(kept.get(label) == label for label in spelt):
        return column
    changed = column.astype(object).map(kept)
    if not is_factor:
        return changed
    levels = dict.fromkeys(kept[level] for level in column.cat.categories if level in kept)
    return changed.astype(pd.CategoricalDtype(list(levels), column.cat.ordered))
