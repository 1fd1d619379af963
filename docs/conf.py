"""Sphinx settings."""

from sm_nagmm import __version__

project, release = "sm_nagmm", __version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "numpydoc"]
exclude_patterns = ["_build"]
html_theme, html_show_copyright = "furo", False
myst_heading_anchors = 3
autodoc_typehints, autodoc_member_order = "none", "bysource"
numpydoc_show_class_members = False
