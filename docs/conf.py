"""The manual as a site: `sphinx-build -W -c docs . build/site`, from the top of the repository.

The pages are plain Markdown that reads well on a code host, so all that only the site needs is here.
"""

import os
import re
from pathlib import Path

from sphinx.application import Sphinx

import wdsmodels

ROOT = Path(__file__).parents[1]
EXECUTED_LESSONS = os.environ.get("WDSMODELS_EXECUTED_LESSONS")  # where tests/test_course.py has left them

# The sidebar. A page that is not listed fails the build.
SECTIONS = {
    "Start": "Overview</README> installing glossary",
    "Placing sensors": "commands siting failures evaluation results",
    "Problems": "problems/localisation problems/calibration problems/*",
    "Using readings": "inputs operation calibrating monitoring leaks assimilation estimation",
    "Python": "api extending contests reference",
    "Methods": "hydraulics scaling heuristics proofs certificates methods/*",
    "Course": "teaching /formulations/README /heuristics/README",
    "Measurements": "limits benchmarks /reports/README",
    "Project": "references architecture /CONTRIBUTING",
}
CHILDREN = {"formulations/README": "*", "heuristics/README": "*", "reports/README": "* full/* equal/*"}

project, release, author = "wdsmodels", wdsmodels.__version__, "The wdsmodels maintainers"
root_doc = "docs/index"
include_patterns = [
    *("README.md", "CONTRIBUTING.md", "docs/**.md", "docs/*.rst", "reports/**.md"),
    *(f"{part}/*.{suffix}" for part in ("formulations", "heuristics") for suffix in ("md", "ipynb")),
]
exclude_patterns = [".*", "build", "reports/quick", "reports/*/README.md"]
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx.ext.viewcode", "sphinx-mathjax-offline"]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
nb_execution_mode = "off" if EXECUTED_LESSONS else "force"
nb_execution_timeout = 300
nb_execution_raise_on_error = True
nb_merge_streams = True
highlight_language = "text"

default_role = "code"
autodoc_typehints = "none"  # the docstrings say what each takes, in words
autodoc_member_order = "bysource"
napoleon_use_ivar = True
viewcode_follow_imported_members = True

html_theme = "furo"
html_title = f"wdsmodels {release}"
html_static_path = ["_static"]
html_css_files = ["site.css"]
html_show_copyright = html_copy_source = False


def toctree(entries: str, caption: str = "") -> str:
    options = [":hidden:", ":glob:", *[f":caption: {caption}"] * bool(caption)]
    return "\n".join(["\n```{toctree}", *options, *entries.split(), "```\n"])


def adapt(app: Sphinx, name: str, source: list[str]) -> None:
    path = Path(app.env.doc2path(name))
    if path.suffix == ".ipynb" and EXECUTED_LESSONS:
        source[0] = Path(EXECUTED_LESSONS, f"{name}.ipynb").read_text("utf-8")
    if path.suffix == ".md":  # a code host can show a folder, and a site cannot
        link = re.compile(r"\[([^]]+)\]\(([^)#]+)\)")
        source[0] = link.sub(lambda found: found[1 if (path.parent / found[2]).is_dir() else 0], source[0])
    if name == root_doc:
        source[0] += "".join(toctree(entries, caption) for caption, entries in SECTIONS.items())
    if name in CHILDREN:
        source[0] += toctree(CHILDREN[name])


def keep_bars(app: Sphinx, kind: str, name: str, thing: object, options: object, lines: list[str]) -> None:
    """In a docstring, |x| is an absolute value, and not a substitution."""
    lines[:] = [line if ">>>" in line else line.replace("|", r"\|") for line in lines]


def write_front_door(app: Sphinx, failure: Exception | None) -> None:
    if not failure:
        redirect = f'<!doctype html><meta http-equiv="refresh" content="0; url={root_doc}.html">'
        Path(app.outdir, "index.html").write_text(redirect, "utf-8")


def setup(app: Sphinx) -> None:
    app.connect("source-read", adapt)
    app.connect("autodoc-process-docstring", keep_bars)
    app.connect("build-finished", write_front_door)
