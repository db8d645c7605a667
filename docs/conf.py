"""Sphinx's settings for the manual. `make docs` builds it."""

import re
from importlib import metadata
from pathlib import Path

from docutils.nodes import Element, Text, document, field_body
from pygments.lexers import TextLexer
from sphinx.addnodes import pending_xref
from sphinx.application import Sphinx
from sphinx.environment import BuildEnvironment
from sphinx.util import logging
from sphinx.util.nodes import make_refnode

from sccs_core.report.figures.style import ACCENT

project = "sccs-core"
release = metadata.version(project)
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx_click"]

# Headings get the anchors that a code host gives them, so one link works in both places.
myst_heading_anchors = 4
# Quotes and dashes stay as they are typed, since readers copy options like --cores.
smartquotes = False
highlight_language = "none"

default_role = "py:obj"
add_module_names = False
autodoc_member_order = "bysource"
autodoc_typehints = "none"
napoleon_google_docstring = False
napoleon_use_param = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"{project} manual"
html_theme_options = {
    "light_css_variables": dict.fromkeys(
        ("color-brand-primary", "color-brand-content", "color-brand-visited"), ACCENT
    )
}
html_static_path = ["_static"]
html_css_files = ["manual.css"]
html_copy_source = False
html_show_copyright = False
html_use_index = False
html_domain_indices = False
# A summary is fetched from its page, which a browser refuses for a site that is opened as files.
html_show_search_summary = False

_REMOTE = re.compile(
    r"""(?:\bsrc=|<link[^>]*\bhref=|\burl\(|@import )["']?((?:https?:)?//[^"')\s]+)"""
)


def refuse_remote_files(app: Sphinx, error: Exception | None) -> None:
    """The manual is read on closed networks, so it may load nothing from another host."""
    for path in Path(app.outdir).rglob("*"):
        if path.suffix in (".html", ".css"):
            for address in _REMOTE.findall(path.read_text("utf-8")):
                logging.getLogger(__name__).warning("%s loads %s", path.name, address)


def link_exported_name(
    app: Sphinx, env: BuildEnvironment, node: pending_xref, text: Element
) -> Element | None:
    """Let a docstring name a public function or class without its package."""
    objects = env.domains.python_domain.objects
    for package in ("sccs_core", "sccs_core.compat"):
        if found := objects.get(f"{package}.{node['reftarget']}"):
            return make_refnode(app.builder, node["refdoc"], found.docname, found.node_id, text)
    return None


def set_dashes(app: Sphinx, page: document) -> None:
    """Sphinx parts a parameter from its description by two hyphens, for smart quotes to mend."""
    for body in page.findall(field_body):
        for text in list(body.findall(Text)):
            text.parent.replace(text, Text(text.replace(" -- ", " \N{EN DASH} ")))


def setup(app: Sphinx) -> None:
    app.add_lexer("csv", TextLexer)
    app.connect("doctree-read", set_dashes)
    app.connect("missing-reference", link_exported_name)
    app.connect("build-finished", refuse_remote_files)
