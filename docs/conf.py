"""The Sphinx site. Building it and reading it need no network, no LaTeX and no Node."""

import sys
from pathlib import Path

from sparcom import __version__

sys.path.insert(0, str(Path(__file__).parent / "_ext"))

project = "sparcom-ops"
release = version = __version__

extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.napoleon",
    "sphinx.ext.viewcode",
    "sphinx_gallery.gen_gallery",
    "docstrings",
    "svg_math",
]
exclude_patterns = ["_build", "_ext"]
templates_path = ["_ext/templates"]
default_role = "py:obj"

myst_enable_extensions = ["colon_fence", "deflist", "dollarmath"]
myst_heading_anchors = 3

autodoc_inherit_docstrings = False
autodoc_member_order = "bysource"
autodoc_typehints = "none"  # the docstrings give the types
napoleon_google_docstring = False
napoleon_use_ivar = True
napoleon_use_rtype = False

sphinx_gallery_conf = {
    "examples_dirs": "../tutorials",
    "gallery_dirs": "gallery",
    "filename_pattern": r"\.py$",
    "within_subsection_order": "FileNameSortKey",
    "abort_on_example_error": True,
    "download_all_examples": False,
    "remove_config_comments": True,
    "write_computation_times": False,
}

html_theme = "furo"
html_title = project
html_math_renderer = "svg"
html_show_copyright = False
html_static_path = ["_static"]
html_css_files = ["site.css"]
