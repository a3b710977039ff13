"""Canonical text that keeps the comments, each with the statement, clause or option that it was beside."""

from __future__ import annotations

import re
from bisect import bisect

from gformula.language.lines import comments
from gformula.language.parser import parse, read_statements, source_of
from gformula.language.printer import Comments, Place, spec_text


def format_spec(text: str, name: str = "spec") -> str:
    spec, source = parse(text, name=name), source_of(text, name)
    places: dict[int, Place] = {}
    for statement in read_statements(source):
        places[statement.span.start] = (statement.head, "")
        spans = [(option.name, option.span) for option in statement.options]
        spans += [(clause.name, clause.span) for clause in statement.clauses]
        spans += [("outcome", statement.outcome.span)] if statement.outcome else []
        places |= {span.start: (statement.head, part) for part, span in spans if span}
    starts = sorted(places)
    last_gap = max((gap.start() for gap in re.finditer(r"\n[ \t]*\n", source.text[: starts[0]])), default=-1)

    found = Comments()
    for offset, comment in comments(source.text):
        following = bisect(starts, offset)
        if source.text[source.text.rfind("\n", 0, offset) + 1 : offset].strip():
            place = places[starts[following - 1]]
            (found.beside if place[1] else found.above)[place].append(comment)
        elif offset < last_gap:
            found.top.append(comment)
        elif following < len(starts):
            found.above[places[starts[following]]].append(comment)
        else:
            found.bottom.append(comment)
    return spec_text(spec, found) + "\n"
