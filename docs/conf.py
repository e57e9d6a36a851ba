"""Sphinx's settings for the site."""

from sgeregressor import __version__

project, release = "sgeregressor", __version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.autosummary", "numpydoc"]
templates_path = ["_templates"]
myst_heading_anchors = 3
default_role = "py:obj"

autodoc_typehints = "none"  # the docstrings give the types in words
numpydoc_show_class_members = False

html_theme, html_title = "furo", f"sgeregressor {release}"
html_show_copyright = False
html_static_path, html_css_files = ["_static"], ["tables.css"]
