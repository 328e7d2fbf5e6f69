"""Sphinx settings. Build with: sphinx-build doc doc/_build/html"""

import importlib.resources
import inspect
import logging
import os

import otslra

project = "otslra"
author = "the otslra authors"
copyright = author
release = otslra.__version__

extensions = [
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.mathjax",
    "numpydoc",
    "sphinx_gallery.gen_gallery",
]
templates_path = ["_templates"]
exclude_patterns = ["_build", "_templates"]
default_role = "literal"

html_theme = "furo"
html_title = f"otslra {release}"

autodoc_typehints = "none"
numpydoc_show_class_members = False


def own_methods(name):
    """The public methods of a class that this package wrote, without those inherited from OpenTURNS."""
    members = inspect.getmembers(getattr(otslra, name), inspect.isroutine)
    return [
        method
        for method, function in members
        if (method == "__call__" or not method.startswith("_"))
        and getattr(function, "__module__", "").startswith("otslra")
    ]


autosummary_context = {"methods_of": {name: own_methods(name) for name in otslra.__all__}}

# Formulas need no network: the manual carries MathJax, in the one file that holds its fonts too.
mathjax_path = "tex-svg-full.js"
html_static_path = [
    str(importlib.resources.files("sphinx-mathjax-offline") / "static/mathjax" / mathjax_path),
    "tables.css",
]
html_css_files = ["tables.css"]

logging.getLogger("skfem").setLevel(logging.WARNING)  # or every assembly fills the log of a build

sphinx_gallery_conf = {
    "examples_dirs": "../examples",
    "gallery_dirs": "auto_examples",
    "filename_pattern": r"[/\\](plot_\w+|quickstart)\.py$",
    "ignore_pattern": r"(^|[/\\])(?!plot_|quickstart)\w+\.py$",
    "within_subsection_order": "FileNameSortKey",
    "download_all_examples": False,
    "remove_config_comments": True,
    "ignore_repr_types": r"matplotlib\.",  # a block that ends with a legend would print its address
    "plot_gallery": os.environ.get("OTSLRA_GALLERY", "1"),  # 0 builds the pages without running them
}
