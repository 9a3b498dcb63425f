"""Sphinx's settings. The pages are plain Markdown, and what only the site needs is added here."""

import inspect
import re
from pathlib import Path

from sphinx.application import Sphinx

import waldmap

project = "waldmap"
release = waldmap.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]

myst_heading_anchors = 4
smartquotes_action = "D"  # dashes only: quotes are often part of a value
default_role = "literal"
autodoc_member_order = "bysource"
autodoc_typehints = "none"  # the docstrings give the types in words
napoleon_use_ivar = True
napoleon_use_rtype = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"waldmap {release}"
html_static_path = ["site.css"]
html_css_files = ["site.css"]
html_show_copyright = False
html_copy_source = False


def contents(index: str) -> str:
    """The navigation: each heading of the index, with the pages in the table below it."""
    trees = []
    for section in index.split("\n## ")[1:]:
        caption = section.partition("\n")[0]
        pages = "\n".join(re.findall(r"^\| \[.*?\]\((.*?)\.md\)", section, re.M))
        trees.append(f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n\n{pages}\n```\n")
    return "".join(trees)


def docstrings() -> str:
    public = {name: getattr(waldmap, name) for name in waldmap.__all__}
    functions = [name for name in public if inspect.isfunction(public[name])]
    classes = [name for name in public if inspect.isclass(public[name])]
    sections = {
        "Functions": [f".. autofunction:: waldmap.{name}" for name in functions],
        # Users never construct these, so their signatures are left out.
        "Classes": [f".. autoclass:: waldmap.{name}()\n   :members:" for name in classes],
    }
    return "".join(
        f"\n## {title}\n\n```{{eval-rst}}\n" + "\n\n".join(entries) + "\n```\n"
        for title, entries in sections.items()
    )


def complete(app: Sphinx, page: str, source: list[str]) -> None:
    if page == "index":
        source[0] += contents(source[0])
    elif page == "reference/python":
        source[0] += docstrings()
    elif page == "changelog":
        source[0] = (Path(app.srcdir).parent / "CHANGELOG.md").read_text("utf-8")


def setup(app: Sphinx) -> None:
    app.connect("source-read", complete)
