"""Sphinx's settings. The site takes nothing from a network, and its API pages come from the docstrings."""

import sys
from pathlib import Path

import lqa

sys.path.insert(0, str(Path(__file__).parent))

project, release = "lqa", lqa.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "numpydoc", "api_pages"]
myst_heading_anchors = 3
smartquotes = False
default_role = "py:obj"

autodoc_typehints = "none"  # the docstrings give the types in words
autodoc_member_order = "groupwise"
numpydoc_show_class_members = False
numpydoc_class_members_toctree = False
toc_object_entries_show_parents = "hide"

html_theme, html_title = "furo", f"lqa {release}"
html_static_path, html_css_files = ["static"], ["manual.css"]
html_copy_source = html_show_copyright = False
