"""Computes R expressions on a table by walking their trees."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from gformula.design import operators
from gformula.design.arguments import Arguments, one_column
from gformula.design.functions import FUNCTIONS
from gformula.design.labels import refuse_numbers_as_text
from gformula.design.table import View
from gformula.design.values import Value, constant, with_levels
from gformula.errors import GFormulaError, counted
from gformula.estimate.sums import Array
from gformula.language.deparse import deparse, name_text
from gformula.language.nodes import Call, Chain, Constant, Group, Name, Node, Number, String, Unary, names_in, walk
from gformula.language.signatures import bind

BUILT_IN = {"T": constant(1, "logical"), "F": constant(0, "logical"), "pi": constant(np.pi)}
_CONSTANTS = {"TRUE": 1.0, "FALSE": 0.0, "NA": np.nan}
_KIND_WORDS = {"number": "numbers", "logical": "TRUE and FALSE", "text": "labels", "factor": "labels"}
# These say what the text is meant to be, so it is not questioned.
_CONVERSIONS = {"factor", "as.factor", "ordered", "as.ordered", "as.numeric", "as.double", "as.integer"}
_CONVERSIONS |= {"as.logical", "as.character", "is.na", "interaction", "relevel"}


class Scope:
    """Rows of a table, with what expressions have learnt: the columns' types, means, knots and levels.

    Given the `memory` of a fit, expressions mean on new rows what they meant there.
    """

    def __init__(self, view: View, memory: dict[str, Any] | None = None, tolerant: bool = False) -> None:
        self.view, self.tolerant = view, tolerant
        self.memory: dict[str, Any] = {} if memory is None else memory
        self._variables: dict[Node, Value] = {}

    def variable(self, node: Node, as_labels: bool = False) -> Value:
        """A value for each row. It may be missing, but not infinite or undefined.

        `as_labels` is for a place that takes any text, however like numbers it looks.
        """
        if node not in self._variables:
            value = self.evaluate(node, as_labels)
            if not value.per_row:
                if len(value.data) != 1:
                    raise GFormulaError(f"`{deparse(node)}` is a list, not a value for each row.", node.span)
                value = replace(value, data=value.data.repeat(self.view.n), per_row=True)
            if not value.is_finite:
                self._refuse_undefined(node, value)
            self._variables[node] = value
        return self._variables[node]

    def numbers(self, node: Node) -> Array:
        value = self.variable(node)
        try:
            return operators.numbers(one_column(value))
        except GFormulaError as error:
            raise error.within(f"`{deparse(node)}`", node.span) from None

    def evaluate(self, node: Node, as_labels: bool = False) -> Value:
        with np.errstate(all="ignore"):
            return self._value(node, as_labels)

    def missing(self, node: Node, value: Value | None = None) -> Array | None:
        """Rows where the expression has no value for want of an input; None if there can be none."""
        if not isinstance(node, Name) and any(part == Constant("NA") for part in walk(node)):
            return (value or self.evaluate(node)).missing & np.ones(self.view.n, bool)
        columns = map(self._column, [node] if isinstance(node, Name) else names_in(node))
        lacking = [mask for column in columns if not column.is_finite and (mask := column.missing).any()]
        if not lacking:
            return None
        missing: Array = np.any(lacking, axis=0)
        return missing if isinstance(node, Name) else missing & (value or self.evaluate(node)).missing

    def _refuse_undefined(self, node: Node, value: Value) -> None:
        infinite = np.isinf(np.atleast_2d(value.data)).any(axis=0)
        missing = self.missing(node, value)
        faulty = infinite if infinite.any() else value.missing & (True if missing is None else ~missing)
        if not faulty.any():
            return
        row = int(faulty.argmax())
        columns = {name.text: self._column(name) for name in names_in(node) if name.text in self.view.table}
        inputs = ", ".join(f"{name_text(name)} = {column.shown(row)}" for name, column in columns.items())
        where = "" if isinstance(node, Name) or not inputs else f", where {inputs}"
        advice = "Correct those values or make them missing" + (", or change the expression" if where else "")
        if value.kind == "factor":
            advice = "Its levels or breaks must cover every value"
        raise GFormulaError(
            f"`{deparse(node)}` is {'infinite' if infinite.any() else 'undefined'} in "
            f"{counted(int(faulty.sum()), 'row')}, first in {self.view.row_name(row)}{where}. {advice}.",
            node.span,
        )

    def _column(self, name: Name) -> Value:
        key = f"column {name.text}"
        fitted: Value | None = self.memory.get(key)
        is_built_in = not fitted.per_row if fitted else name.text in BUILT_IN and name.text not in self.view.table
        value = BUILT_IN[name.text] if is_built_in else self.view.column(name)
        if fitted is None:
            levels = value.levels if value.kind == "factor" else ()
            self.memory[key] = Value(value.kind, np.empty(0), levels, value.ordered, value.per_row)
            return value
        if (fitted.kind, fitted.levels) == (value.kind, value.levels) or fitted.kind == value.kind == "text":
            return value if value.ordered == fitted.ordered else replace(value, ordered=fitted.ordered)
        if value.missing.all():
            return replace(fitted, data=value.data)
        if _KIND_WORDS[fitted.kind] != _KIND_WORDS[value.kind]:
            raise GFormulaError(
                f"`{name.text}` holds {_KIND_WORDS[value.kind]} here, but held {_KIND_WORDS[fitted.kind]} "
                "in the fit. Give it the same type.",
                name.span,
            )
        if fitted.kind == "text":
            return replace(value, kind="text", ordered=False)
        return replace(with_levels(value, fitted.levels, name.text), ordered=fitted.ordered)

    def _value(self, node: Node, converted: bool = False) -> Value:
        try:
            return self._computed(node, converted)
        except GFormulaError as error:
            if error.span or error.message.startswith("in `"):
                raise
            place = error if isinstance(node, Name) else error.within(f"in `{deparse(node)}`")
            raise GFormulaError(place.message, node.span) from None

    def _computed(self, node: Node, converted: bool) -> Value:
        match node:
            case Name(text):
                value = self._column(node)
                if value.kind == "text" and not converted and f"levels {text}" not in self.memory:
                    refuse_numbers_as_text(value, name_text(text))
                    self.memory[f"levels {text}"] = True
                return value
            case Number(number):
                return constant(number)
            case String(text):
                return Value("text", np.zeros(1), (text,), per_row=False)
            case Constant(text) if text in _CONSTANTS:
                return constant(_CONSTANTS[text], "logical")
            case Group(inner):
                return self._value(inner, converted)
            case Unary(operator, operand):
                return operators.unary(operator, self._value(operand))
            case Chain(operands, signs):
                # A comparison with a label shows that the column is known to hold text.
                labelled = any(isinstance(part, String) for part in walk(operands[-1]))
                converted = labelled and signs in (("==",), ("!=",), ("%in%",))
                value = self._value(operands[0], converted)
                for sign, operand in zip(signs, operands[1:]):
                    value = operators.binary(sign, value, self._value(operand))
                return value
            case Call():
                named, rest = bind(node)
                converted = converted or node.name in _CONVERSIONS
                values = {key: self._value(part, converted) for key, part in named.items()}
                others = [self._value(part, converted) for part in rest]
                return FUNCTIONS[node.name](Arguments(node, values, others, self.memory, self.tolerant))
        raise GFormulaError(f"`{deparse(node)}` is not a value. Remove it.", node.span)
