"""How to read a data file, where the file does not say."""

from __future__ import annotations

from dataclasses import dataclass, field

from gformula.errors import GFormulaError, listing

CHOICES = {"decimal": (".", ","), "labels": ("trim", "merge", "keep"), "duplicates": ("error", "number")}


@dataclass(frozen=True)
class Reading:
    name: str
    sheet: str | int | None = None
    object_name: str | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    header: int | None = None
    na: tuple[str, ...] = ()
    text: tuple[str, ...] = ()
    labels: str = "trim"
    duplicates: str = "error"
    value_labels: bool = True
    warnings: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        for option, choices in CHOICES.items():
            if getattr(self, option) not in (*choices, None):
                raise GFormulaError(f"`{option}` takes {listing(choices, 'or')}, not `{getattr(self, option)}`.")
        if self.delimiter is not None and (len(self.delimiter) != 1 or self.delimiter in '"\r\n'):
            raise GFormulaError(f"`delimiter` is one character, or `tab`, not `{self.delimiter}`.")
        if self.header is not None and (not isinstance(self.header, int) or self.header < 1):
            raise GFormulaError(f"`header` is the number of a line, counted from 1, not `{self.header}`.")

    def error(self, message: str) -> GFormulaError:
        return GFormulaError(f"{self.name}: {message}")

    def warn(self, message: str) -> None:
        self.warnings.append(f"{self.name}: {message}")


def option(name: str, value: str) -> str:
    """An option as Python and report blocks take it, and as the command line does."""
    return f'`{name}="{value}"` (`--{name} "{value}"` on the command line)'
