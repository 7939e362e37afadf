"""Sphinx's settings, for `make docs`. The site needs no server, and loads nothing from outside."""

import re
from pathlib import Path

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.application import Sphinx
from sphinx.writers.html5 import HTML5Translator

import dolfinx_iso

DOCS = Path(__file__).parent

project = html_title = "dolfinx_iso"
release = dolfinx_iso.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme = "furo"
html_theme_options = {"light_css_variables": {"code-font-size": "72%"}}  # fits 100 columns
html_math_renderer = "mathml"
html_show_copyright = html_copy_source = False
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
default_role = "literal"  # the docstrings mark code as Markdown does
add_module_names = False
autodoc_typehints = "none"
autodoc_preserve_defaults = True
autodoc_member_order = "bysource"
toc_object_entries_show_parents = "hide"


def write_demo_pages(app: Sphinx) -> None:
    """A page for each demo's code, in a folder that git ignores."""
    (DOCS / "_demos").mkdir(exist_ok=True)
    for demo in DOCS.parent.glob("demos/*.py"):
        title = f"demos/{demo.name}"
        page = f":orphan:\n\n{title}\n{'=' * len(title)}\n\n.. literalinclude:: ../../{title}\n"
        (DOCS / "_demos" / f"{demo.stem}.rst").write_text(page, encoding="utf-8")


def relink(app: Sphinx, name: str, source: list[str]) -> None:
    """The pages link to files as they lie in the repository."""
    if name == "index":
        readme = (DOCS.parent / "README.md").read_text(encoding="utf-8")
        readme = re.sub(r"\]\((?!\w+:|#)", "](../", readme).replace("](../docs/", "](")
        source[0] = readme + source[0]
    source[0] = re.sub(r"\]\(\.\./demos/(\w+)\.py\)", r"](_demos/\1.rst)", source[0])


def write_formula(html: HTML5Translator, node: nodes.Element) -> None:
    """As MathML, which browsers show without a script."""
    is_block = isinstance(node, nodes.math_block)
    formula = convert(node.astext(), display="block" if is_block else "inline")
    html.body.append(f'<p class="math-wrapper">{formula}</p>' if is_block else formula)
    raise nodes.SkipNode


def setup(app: Sphinx) -> None:
    """Sphinx calls this."""
    app.connect("builder-inited", write_demo_pages)
    app.connect("source-read", relink)
    app.add_html_math_renderer("mathml", (write_formula, None), (write_formula, None))
