"""Write equations as MathML when the site is built. Sphinx's own way loads MathJax from the network."""

import re

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.application import Sphinx
from sphinx.util import logging
from sphinx.writers.html5 import HTML5Translator

_NUMBER = re.compile(r"\\tag\{(.*?)\}")
_CORRECTIONS = {
    "<mi>&#x0007E;</mi>": "<mo>∼</mo>",
    "\\_": "_",
    "<mo>&#x02016;": '<mo stretchy="false">‖',
}
"""What latex2mathml gives, and what was meant."""
_FUNCTION = re.compile(r"<mi>(log|cos|sin|exp|tanh)</mi>(?=<m[is])")


def _mathml(node: nodes.Element, latex: str, display: str) -> str:
    markup = convert(latex.replace("{aligned}", "{align*}"), display=display)
    for converted, meant in _CORRECTIONS.items():
        markup = markup.replace(converted, meant)
    markup = _FUNCTION.sub(r'<mo lspace="0.17em" rspace="0.17em">\1</mo>', markup)
    if unknown := re.findall(r"\\[^<\s]+", markup):  # latex2mathml passes these through as text
        logging.getLogger(__name__).warning(f"MathML has no form for {', '.join(unknown)}", location=node)
    return markup


def _inline(page: HTML5Translator, node: nodes.math) -> None:
    page.body.append(_mathml(node, node.astext(), "inline"))
    raise nodes.SkipNode


def _block(page: HTML5Translator, node: nodes.math_block) -> None:
    numbers = "".join(f"<span>({number})</span>" for number in _NUMBER.findall(node.astext()))
    equation = _mathml(node, _NUMBER.sub("", node.astext()), "block")
    page.body.append(f'<div class="equation"><div>{equation}</div>{numbers}</div>')
    raise nodes.SkipNode


def setup(app: Sphinx) -> dict[str, bool]:
    app.add_html_math_renderer("mathml", (_inline, None), (_block, None))
    return {"parallel_read_safe": True}
