"""Sphinx's settings for the documentation site, which `make docs` builds from the repository's own pages."""

import shutil
import sys
from pathlib import Path

from sphinx.application import Sphinx

import abpc_gym

sys.path.insert(0, str(Path(__file__).parent / "_extensions"))

project, release = "abpc-gym", abpc_gym.__version__
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx_copybutton", "mathml", "notation"]
root_doc = "README"
include_patterns = [
    "README.md",
    "docs/**",
    "envs/*.md",
    "agents/*.md",
    "examples/lessons/*",
    "examples/assignment/*.md",
]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
nb_execution_mode = "off"  # the tests run the notebooks
default_role = "py:obj"
autodoc_typehints = "none"  # ArrayLike expands to several lines, and the docstrings give the shapes
autodoc_member_order = "bysource"
napoleon_use_ivar = True
napoleon_attr_annotations = False
napoleon_use_param = False
napoleon_use_rtype = False

html_theme = "furo"
html_title = f"abpc-gym {release}"
html_math_renderer = "mathml"
html_static_path = ["_static"]
html_css_files = ["site.css"]
html_show_copyright = html_show_sphinx = html_copy_source = False

CONTENTS = {
    "Start": ["docs/getting-started", "docs/glossary"],
    "Guides": ["docs/guides/own-agent", "docs/guides/meta-rl", "docs/guides/own-plant", "docs/guides/hardware"],
    "Environments": ["envs/README", "docs/environments", "docs/families", "docs/wrappers", "docs/own-plants"],
    "Logs": ["docs/files", "docs/identification", "docs/priors"],
    "Agents": [
        "agents/abpc",
        "agents/auto-abpc",
        "docs/supervision",
        "agents/rl",
        "agents/meta-rl",
        "agents/baselines",
        "docs/tuning",
    ],
    "Comparing": ["docs/benchmark", "docs/scenarios", "docs/report", "docs/statistics"],
    "Results": ["docs/leaderboard", "docs/leaderboard-classic", "docs/leaderboard-field", "docs/paper", "docs/speed"],
    "The method": ["docs/method", "docs/auto-method"],
    "Teaching": ["docs/playground", "examples/lessons/README", "examples/assignment/README", "docs/grading"],
    "Reference": ["docs/api", "docs/upgrading", "docs/architecture"],
}
"""The sidebar. It is kept here, so that the pages stay plain Markdown that reads as well in the repository."""
BELOW = {
    "envs/README": ["[A-Q]*", "Random*", "[S-Z]*"],
    "examples/lessons/README": ["[0-9]_*", "[0-9][0-9]_*"],
    "docs/api": ["api/*"],
}
"""The pages that the sidebar shows under another."""


def _toctree(pages: list[str], caption: str = "") -> str:
    options = [":hidden:", ":glob:", *([f":caption: {caption}"] if caption else [])]
    return "\n".join(["\n\n```{toctree}", *options, "", *pages, "```"])


def _add_contents(app: Sphinx, page: str, source: list[str]) -> None:
    if page == root_doc:
        source[0] += "".join(_toctree(pages, caption) for caption, pages in CONTENTS.items())
    elif page in BELOW:
        source[0] += _toctree(BELOW[page])


def _write_index(app: Sphinx, error: Exception | None) -> None:
    if error is None:
        shutil.copyfile(app.outdir / f"{root_doc}.html", app.outdir / "index.html")


def setup(app: Sphinx) -> None:
    app.connect("source-read", _add_contents)
    app.connect("build-finished", _write_index)
