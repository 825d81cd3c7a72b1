"""Sphinx's settings, for `make docs`. The build uses no network."""

from riaft_dist import __version__

project = "riaft-dist"
release = __version__

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_heading_anchors = 4  # links to headings are written as for plain Markdown
smartquotes = False  # it would turn a flag's two hyphens into a dash

default_role = "literal"  # `name` in a docstring is code, as in Markdown
autodoc_member_order = "bysource"
maximum_signature_line_length = 88
python_use_unqualified_type_names = True
strip_signature_backslash = True  # or napoleon loses the last underscore of sigma_
napoleon_google_docstring = False
napoleon_use_ivar = True  # a dataclass's fields are described once, under Attributes

html_show_copyright = False
html_theme_options = {"page_width": "1100px"}
