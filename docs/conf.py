"""The site. Its source is the whole checkout, so that a link works here as it does on GitHub."""

import shutil
from pathlib import Path

from sphinx.application import Sphinx

import qiskit_aequo

ROOT = Path(__file__).resolve().parent.parent
# These pages open the guide and the how-to section. The others follow by name.
FIRST_PAGES = ["options", "shots", "migrating", "devices"]
FIRST_HOW_TOS = ["hamiltonians", "vqe"]

project = "qiskit-aequo"
release = qiskit_aequo.__version__
author = "The qiskit-aequo contributors"
copyright = author

extensions = [
    "myst_nb",
    "qiskit_sphinx_theme",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.napoleon",
    "sphinx_copybutton",
]
root_doc = "README"
include_patterns = ["README.md", "CHANGELOG.md", "CONTRIBUTING.md", "docs/**", "tutorials/*.ipynb"]
exclude_patterns = ["docs/site/templates"]
templates_path = [str(ROOT / "docs/site/templates")]

nitpicky = True
nitpick_ignore_regex = [
    ("py:(class|exc|data|obj)", r"(?!qiskit_aequo\.\w+$).*"),  # foreign and internal types
    ("py:meth", r"\w+"),  # a class's first line is also shown in a table, outside its scope
]

smartquotes_action = "D"  # dashes only: quotes in types stay straight
myst_enable_extensions = ["dollarmath"]  # $...$ and $$...$$, which GitHub renders too
myst_heading_anchors = 3
nb_execution_mode = "off"  # the tests run the tutorials; the published site is built with "force"
nb_execution_timeout = 300
nb_execution_raise_on_error = True
nb_merge_streams = True

autosummary_ignore_module_all = False
autodoc_member_order = "bysource"
autodoc_typehints = "description"
autodoc_typehints_description_target = "documented_params"
autodoc_type_aliases = {"ArrayLike": "ArrayLike"}  # or its whole definition is printed
napoleon_use_ivar = True
add_module_names = False
toc_object_entries_show_parents = "hide"
copybutton_exclude = ".linenos, .gp, .go"

html_theme = "qiskit-ecosystem"
html_title = f"{project} {release}"
html_static_path = ["site/static"]
html_css_files = ["site.css"]
html_copy_source = False


def _toctree(entries: list[str], caption: str = "") -> str:
    options = [":hidden:", ":glob:", *([f":caption: {caption}"] if caption else [])]
    return "\n".join(["", "```{toctree}", *options, "", *entries, "```", ""])


def _pages(folder: str, first: list[str]) -> list[str]:
    others = {page.stem for page in (ROOT / folder).glob("*.md")} - {*first, "benchmarks"}
    return [f"{folder}/{page}" for page in (*first, *sorted(others))]


def _add_navigation(app: Sphinx, name: str, source: list[str]) -> None:
    """Append the tables of contents, which GitHub would show as code if the pages held them."""
    if name == root_doc:
        reference = ["docs/site/api", "docs/benchmarks", "docs/reference/*"]
        source[0] += _toctree(["Overview <self>", "docs/site/tutorials"])
        source[0] += _toctree(_pages("docs/howto", FIRST_HOW_TOS), "How to")
        source[0] += _toctree(_pages("docs", FIRST_PAGES), "Guide")
        source[0] += _toctree(
            [*reference, "Release notes <CHANGELOG>", "CONTRIBUTING"], "Reference"
        )
    elif name == "docs/benchmarks":
        source[0] += _toctree(["results/*"])


def _add_front_page(app: Sphinx, error: Exception | None) -> None:
    if error is None and app.builder.name == "html":
        shutil.copyfile(app.outdir / f"{root_doc}.html", app.outdir / "index.html")


def setup(app: Sphinx) -> None:
    app.connect("source-read", _add_navigation)
    app.connect("build-finished", _add_front_page)
