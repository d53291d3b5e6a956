"""Show a docstring's y_k and u_{k−1} with subscripts, and warn of any markup that a page would show raw."""

import re

from docutils import nodes
from sphinx.application import Sphinx
from sphinx.util import logging

_SUBSCRIPT = re.compile(r"(?<!\w)([^\W\d_])_(?:\{([^}]+)\}|([^\W_])(?!\w))")
_RAW = re.compile(r"`|_\{|\^\{|\\[A-Za-z_]|\$\$|\]\(|\|--|\w\*\*")
_AS_WRITTEN = (nodes.literal, nodes.FixedTextElement, nodes.math, nodes.comment, nodes.raw)


def _is_prose(text: nodes.Text) -> bool:
    parent = text.parent
    while parent is not None and not isinstance(parent, _AS_WRITTEN):
        parent = parent.parent
    return parent is None


def _with_subscripts(text: str) -> list[nodes.Node]:
    found: list[nodes.Node] = []
    end = 0
    for match in _SUBSCRIPT.finditer(text):
        found += [nodes.Text(text[end : match.end(1)]), nodes.subscript(text=match[2] or match[3])]
        end = match.end()
    return [*found, nodes.Text(text[end:])]


def _finish(app: Sphinx, tree: nodes.document, page: str) -> None:
    for text in list(filter(_is_prose, tree.findall(nodes.Text))):
        pieces = _with_subscripts(text.astext())
        if any(_RAW.search(piece.astext()) for piece in pieces):
            logging.getLogger(__name__).warning(f"This shows raw markup: {text.astext()!r}", location=page)
        if len(pieces) > 1:
            text.parent.replace(text, pieces)


def _check_attribute(app: Sphinx, kind: str, name: str, thing: object, options: object, lines: list[str]) -> None:
    if kind == "property" and any(line.startswith(":type:") for line in lines):
        logging.getLogger(__name__).warning(f"The docstring of {name} has a colon, so its start is shown as a type.")


def setup(app: Sphinx) -> dict[str, bool]:
    app.connect("doctree-resolved", _finish)
    app.connect("autodoc-process-docstring", _check_attribute, priority=600)  # after Napoleon
    return {"parallel_read_safe": True}
