"""Settings of the documentation site. From the top folder: ``sphinx-build -W docs build/site``."""

import re

import lattice_sampler

project = "lattice_sampler"
release = lattice_sampler.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "numpydoc"]

html_theme = "furo"
html_title = f"{project} {release}"
html_show_copyright = False
html_show_sourcelink = False
smartquotes = False  # Quoted words in docstrings are Python strings.

# Headings get the same anchors as in the repository, so that one link works in both places.
myst_heading_anchors = 4
# In a docstring, a name in single backticks becomes a link if it is documented.
default_role = "py:obj"
autodoc_typehints = "none"
autodoc_member_order = "bysource"
toc_object_entries_show_parents = "hide"
numpydoc_show_class_members = False


def link_names(app, page, source):
    """Link the names in the tables of api.md to the reference, which only the site has."""
    if page == "api":
        link = r"| {py:obj}`\1 <lattice_sampler.\1>` |"
        source[0] = re.sub(r"^\| `([\w.]+)` \|", link, source[0], flags=re.MULTILINE)


def skip_metadata_routing(app, what, name, member, skip, options):
    """Leave out the methods such as `set_fit_request` that scikit-learn adds to estimators."""
    return True if re.fullmatch(r"set_\w+_request", name) else None


def setup(app):
    app.connect("source-read", link_names)
    app.connect("autodoc-skip-member", skip_metadata_routing)
