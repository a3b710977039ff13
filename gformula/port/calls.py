"""What a call in a script gives. Anything that is not listed here or in the function tables is unknown."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import replace
from operator import attrgetter
from typing import Any

from gformula.language.nodes import Argument, Call, Constant, Name, Namespaced, Node, walk
from gformula.language.signatures import match_arguments
from gformula.port import formulas, tables, vectors
from gformula.port.follow import Follower, Given, Returned, is_fit
from gformula.port.syntax import Assign, Function
from gformula.port.values import (
    NULL,
    Closure,
    Column,
    Lost,
    Scope,
    Table,
    Unknown,
    Value,
    Vector,
    as_column,
    known,
    scalar,
    texts,
    vector,
)

_FUNCTIONS = vectors.FUNCTIONS | formulas.FUNCTIONS
_WRAPPERS = {"suppressWarnings", "suppressMessages", "invisible", "try", "tryCatch", "print", "identity"}
_CHANGE_IN_PLACE = {"setnames", "set", "setnafill", "fix"}
_RUN_UNSEEN_CODE = {"source", "sys.source", "load", "eval", "list2env"}
_MAPS = {"lapply": "X FUN", "sapply": "X FUN", "map": ".x .f"}


def called(follower: Follower, call: Call, scope: Scope) -> Value:
    own = (
        None
        if isinstance(call.function, Namespaced)
        else scope.find(call.name)
        if call.name
        else follower.value(call.function, scope)
    )
    if isinstance(own, Closure) and not is_fit(call):
        return _applied(follower, own, call, scope)
    if call.name in _SPECIAL:
        return _SPECIAL[call.name](follower, call, scope)
    if call.name in _WRAPPERS and call.children:
        return follower.value(call.children[0], scope)
    if tables.is_reader(call.name):
        return tables.read_table(call, scope, follower.value)
    if any(
        isinstance(part, Assign) or is_fit(part)
        for child in call.children
        if not isinstance(child, Function)
        for part in walk(child)
    ):
        return follower.uncertain(call, scope, f"is set inside `{call.name}()`")
    first = follower.value(call.children[0], scope) if call.children else NULL
    if call.name in _CHANGE_IN_PLACE and call.children:
        follower.assign(call.children[0], Unknown(f"is changed by `{call.name}()`", call.span), scope, call.span)
    if isinstance(first, Table) and call.name not in ("c", "list"):
        return tables.verb(first, call, scope, follower.value)
    values = [
        (a.name, follower.value(a.value, scope) if index else first)
        for index, a in enumerate(a for a in call.arguments if a.value)
        if a.value
    ]
    return _builtin(call, values)


def _builtin(call: Call, values: list[tuple[str | None, Value]]) -> Value:
    if call.name == "list":
        return Vector(tuple(value for _, value in values), tuple(name for name, _ in values), True)
    match call.name, values:
        case "rep", [(_, Vector((float(),)) as number), (_, Unknown())]:
            return as_column(number)
    if any(isinstance(value, Column) for _, value in values) and call.name != "predict":
        return tables.column_call(call, values)
    if call.name == "c":
        return vectors.combine(values)
    if call.name not in _FUNCTIONS:
        raise Lost(f"is made by `{call.name}()`, which is not followed")
    parameters, function = _FUNCTIONS[call.name]
    named, rest = _matched(_with_values(call, values), parameters.split(), attrgetter("value"))
    return function(rest, **named) if "..." in parameters else function(**named)


def _with_values(call: Call, values: list[tuple[str | None, Value]]) -> Call:
    return replace(call, arguments=tuple(Argument(name, Given(value, span=call.span)) for name, value in values))


def _matched(call: Call, parameters: list[str], value_of: Callable[[Node], Any]) -> tuple[dict[str, Any], list[Any]]:
    named, rest = match_arguments(call, parameters)
    return {name: value_of(node) for name, node in named.items()}, [value_of(node) for node in rest]


def _applied(follower: Follower, closure: Closure, call: Call, scope: Scope) -> Value:
    parameters = closure.function.parameters
    named, _ = _matched(call, [str(p.name) for p in parameters], lambda node: follower.value(node, scope))
    inner = Scope(closure.scope, variables=named | {"...": Unknown("is passed on with `...`", call.span)})
    for parameter in parameters:
        if parameter.name and parameter.name not in inner.variables:
            missing = Unknown("is an argument that was not given", call.span)
            inner.variables[parameter.name] = follower.value(parameter.value, inner) if parameter.value else missing
    try:
        result = follower.value(closure.function.parts[0], inner)
    except Returned as returned:
        result = returned.value
    return inner.variables.get("return", result)


def _mapped(follower: Follower, call: Call, scope: Scope) -> Value:
    if call.name in _MAPS:
        named, _ = match_arguments(call, _MAPS[call.name].split())
        function, sequences = (named[_MAPS[call.name].split()[1]], [Argument(None, named[_MAPS[call.name].split()[0]])])
    else:
        first, *others = (argument for argument in call.arguments if argument.name not in ("SIMPLIFY", "USE.NAMES"))
        if first.value is None or first.name not in (None, "f", "FUN") or any(a.name == "MoreArgs" for a in others):
            raise Lost(f"is made by `{call.name}()` in a way that is not followed")
        function, sequences = first.value, others
    inputs = [vector(follower.value(argument.value or Constant("NULL"), scope)) for argument in sequences]
    results = tuple(
        follower.value(
            _with_values(Call(function, (), span=call.span), [(a.name, value) for a, value in zip(sequences, row)]),
            scope,
        )
        for row in vectors.recycled([sequence.elements for sequence in inputs])
    )
    simple = all(isinstance(result, Vector) and len(result.items) == 1 and not result.is_list for result in results)
    if call.name == "sapply" and simple:
        return vectors.combine([(None, result) for result in results])
    return Vector(results, inputs[0].names if len(inputs[0].items) == len(results) else (), True)


def _fit(follower: Follower, call: Call, scope: Scope) -> Value:
    follower.note(call, scope)
    raise Lost("is the result of a fit")


def _do_call(follower: Follower, call: Call, scope: Scope) -> Value:
    named, _ = match_arguments(call, ["what", "args"])
    what = named["what"]
    function = (
        what if isinstance(what, Name | Namespaced | Function) else Name(scalar(follower.value(what, scope), str))
    )
    inner, arguments = Call(function, (), span=call.span), follower.value(named["args"], scope)
    if is_fit(inner) and not isinstance(arguments, Vector):
        return _fit(follower, _with_values(inner, [("...", arguments)]), scope)
    return follower.value(_with_values(inner, list(zip(vector(arguments).labels, vector(arguments).elements))), scope)


def _with(follower: Follower, call: Call, scope: Scope) -> Value:
    named, _ = match_arguments(call, ["data", "expr"])
    table = tables.as_table(follower.value(named["data"], scope), call.span)
    inner = Scope(scope, table)
    result = follower.value(named["expr"], inner)
    for name, value in inner.variables.items():
        table = tables.stored(table, name, value, named["expr"].span)
    return result if call.name == "with" else table


def _attach(follower: Follower, call: Call, scope: Scope) -> Value:
    if call.name == "attach":
        follower.attached.append(tables.as_table(follower.value(call.children[0], scope), call.span))
    else:
        follower.attached[-1:] = []
    return NULL


def _assign(follower: Follower, call: Call, scope: Scope) -> Value:
    name = follower.value(call.children[0], scope)
    if len(call.children) == 2 and isinstance(name, Vector):
        scope.variables[scalar(name, str)] = follower.value(call.children[1], scope)
        return NULL
    return _unseen(follower, call, scope)


def _unseen(follower: Follower, call: Call, scope: Scope) -> Value:
    changes_coding = call.name == "options" and any(a.name in ("contrasts", "na.action") for a in call.arguments)
    if changes_coding or (call.name != "options" and follower.top.variables):
        follower.unseen.append(call.span)
    raise Lost(f"is made by `{call.name}()`, which is not followed")


def _return(follower: Follower, call: Call, scope: Scope) -> Value:
    raise Returned(follower.value(call.children[0], scope) if call.children else NULL)


def _timed(follower: Follower, call: Call, scope: Scope) -> Value:
    follower.value(call.children[0], scope)
    raise Lost(f"is made by `{call.name}()`")


def _glm(follower: Follower, call: Call, scope: Scope) -> Value:
    named, _ = _matched(call, ["formula", "family", "data"], lambda node: known(follower.value(node, scope)))
    return formulas.logistic(scope, **named)


def _glue(follower: Follower, call: Call, scope: Scope) -> Value:
    (pattern,) = call.children
    pieces = re.split(r"\{([\w.]+)\}", scalar(follower.value(pattern, scope), str))
    if any("{" in piece for piece in pieces):
        raise Lost("has code inside `glue()`, which is not followed")
    columns = [
        texts(follower.value(Name(piece), scope)) if index % 2 else [piece] for index, piece in enumerate(pieces)
    ]
    return Vector(tuple("".join(row) for row in vectors.recycled(columns)))


_SPECIAL: dict[str, Callable[[Follower, Call, Scope], Value]] = {
    **dict.fromkeys((*_MAPS, "Map", "mapply"), _mapped),
    **dict.fromkeys(("with", "within"), _with),
    **dict.fromkeys(("attach", "detach"), _attach),
    **dict.fromkeys((*_RUN_UNSEEN_CODE, "options"), _unseen),
    **dict.fromkeys(("system.time", "capture.output"), _timed),
    "DTRreg": _fit,
    "do.call": _do_call,
    "assign": _assign,
    "return": _return,
    "glm": _glm,
    "glue": _glue,
    "case_when": lambda follower, call, scope: tables.case_when(call, scope, follower.value),
    "local": lambda follower, call, scope: follower.value(call.children[0], Scope(scope)),
    "get": lambda follower, call, scope: follower.value(
        Name(scalar(follower.value(call.children[0], scope), str), span=call.span), scope
    ),
}
