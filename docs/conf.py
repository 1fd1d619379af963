"""Sphinx settings."""

from sm_nagmm import __version__

project = "sm_nagmm"
release = __version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "numpydoc"]
exclude_patterns = ["_build"]
html_theme = "furo"
html_show_copyright = False
myst_heading_anchors = 3
# GitHub renders both $...$ and fenced math blocks, so the pages read the same there.
myst_enable_extensions = ["dollarmath"]
myst_fence_as_directive = ["math"]
autodoc_typehints = "none"
autodoc_member_order = "bysource"
numpydoc_show_class_members = False
