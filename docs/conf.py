"""Sphinx's settings. `make docs` builds from the repository's root, so that links work in both."""

import re
import subprocess
import sys

from docutils import nodes
from sphinx.application import Sphinx
from sphinx.util.docutils import SphinxDirective
from sphinx.util.inspect import TypeAliasForwardRef

import streaks
from streaks.cli.main import COMMANDS

project = "streaks"
release = streaks.__version__
root_doc = "README"
include_patterns = ["README.md", "docs/**", "fits_samples/README.md"]
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme = "furo"
html_show_copyright = False
myst_heading_anchors = 3
default_role = "code"
napoleon_use_ivar = True
autodoc_member_order = "bysource"
autodoc_typehints = "description"
autodoc_typehints_description_target = "documented"
autodoc_preserve_defaults = True
# Spelt out, these fill several lines each.
autodoc_type_aliases = {
    name: name for name in ("ArrayLike", "Floats", "Ints", "Bools", "Shape", "Thetas")
}
TypeAliasForwardRef.__repr__ = lambda alias: alias.name  # or Sphinx shows this class in unions


class CommandHelp(SphinxDirective):
    """A section for each command, holding what its --help prints."""

    def run(self) -> list[nodes.Node]:
        sections: list[nodes.Node] = []
        for words in ([], *([command] for command in COMMANDS)):
            call = [sys.executable, "-m", "streaks", *words, "--help"]
            text = subprocess.check_output(call, text=True)
            name = " ".join(["streaks", *words])
            parts = nodes.title(text=name), nodes.literal_block(text, text, language="text")
            sections.append(nodes.section("", *parts, ids=[nodes.make_id(name)]))
        return sections


def _add_contents(_: Sphinx, page: str, source: list[str]) -> None:
    """The README's table of pages is the only list of them."""
    if page == root_doc:
        table = source[0].partition("\n## Docs\n")[2]
        pages = dict.fromkeys(re.findall(r"\]\(([\w/-]+\.(?:md|rst))\)", table))
        source[0] += "\n".join(["", "```{toctree}", ":hidden:", *pages, "```"])


def setup(app: Sphinx) -> None:
    app.add_directive("command-help", CommandHelp)
    app.connect("source-read", _add_contents)
