"""A report as one HTML page that needs no network and no other file."""

from __future__ import annotations

import base64
import mimetypes
import re
from html import escape
from itertools import pairwise
from typing import Any
from urllib.parse import unquote

from gformula.errors import GFormulaError
from gformula.files import read_bytes
from gformula.render.report import Report, markdown_parser
from gformula.report import html

_COMMENT = re.compile(r"<!--.*?-->", re.S)
_PLAIN_TAG = re.compile(r"&lt;(br ?/?|/?su[bp])&gt;")
_FIELD = re.compile(r"""^(title|author|date):[ \t]*["']?(.+?)["']?[ \t]*$""", re.M)


def page(report: Report) -> str:
    parser = markdown_parser()
    tokens = parser.parse("\n".join(report.lines))
    for token in tokens:
        if token.type == "fence" and token.map[0] in report.shown:
            token.type, token.content = (
                "html_block",
                html.section(report.shown[token.map[0]], report.heading_level(token.map[0])),
            )
        elif token.type == "html_block":
            text = _as_text(token.content).strip()
            token.content = f"<p>{text}</p>\n" if text else ""
        for child in token.children or ():
            if child.type == "html_inline":
                child.content = _as_text(child.content)
            elif child.type == "image" and not child.attrs["src"].startswith("data:"):
                with report.at(token.map[0]):
                    child.attrs["src"] = _embedded(report, unquote(child.attrs["src"]))
    fields = dict(_FIELD.findall(report.front_matter))
    top = f"<h1>{html.escaped(fields['title'])}</h1>\n" if "title" in fields else ""
    if byline := [fields[name] for name in ("author", "date") if name in fields]:
        top += f"<p>{html.escaped(', '.join(byline))}</p>\n"
    body = parser.renderer.render(tokens, parser.options, {})
    footer = f"<footer>{html.escaped(report.provenance)}</footer>\n"
    return html.page(fields.get("title") or _first_heading(tokens) or report.path.stem, top + body + footer)


def _as_text(markup: str) -> str:
    """A report may come from someone else, so its own HTML is shown, not run."""
    return _PLAIN_TAG.sub(r"<\1>", escape(_COMMENT.sub("", markup)))


def _embedded(report: Report, name: str) -> str:
    path = report.local(name)
    kind = mimetypes.guess_type(path)[0] or ""
    if not kind.startswith("image/"):
        raise GFormulaError(f"`{name}` is not an image that a page can show. Save it as PNG, JPEG or SVG.")
    return f"data:{kind};base64,{base64.b64encode(read_bytes(path)).decode()}"


def _first_heading(tokens: list[Any]) -> str:
    inline = next((after for token, after in pairwise(tokens) if token.type == "heading_open"), None)
    return "".join(child.content for child in inline.children) if inline else ""
