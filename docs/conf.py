"""Settings for the manual as a site: sphinx-build -W docs build/site. The site needs no network and no server."""

import re

from pygments.lexers import CppLexer
from sphinx.application import Sphinx

from fe_ll import __version__

project = "fe_ll"
release = __version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
root_doc = "index"
html_theme = "furo"
html_show_copyright = False
highlight_language = "none"
myst_heading_anchors = 3  # so that links to headings are the same as in plain Markdown

default_role = "code"  # `name` in a docstring is code, as in Markdown
autodoc_member_order = "bysource"
autodoc_typehints = "none"  # the docstrings say in words what each argument takes
napoleon_use_ivar = True


def keep_formulas(app: Sphinx, what: str, name: str, documented: object, options: object, lines: list[str]) -> None:
    """Keep |m| and m* in a docstring as they are. reStructuredText would read them as markup."""
    for number, line in enumerate(lines):
        lines[number] = re.sub(r"(`[^`]*`)|([|*])", lambda found: found[1] or "\\" + found[2], line)


def setup(app: Sphinx) -> None:
    app.add_lexer("geo", CppLexer)  # Gmsh's language looks like C++
    app.connect("autodoc-process-docstring", keep_formulas, priority=100)  # before Napoleon adds markup of its own
