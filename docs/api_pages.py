"""A Sphinx extension. It writes a page for each public name, and links the manual's mentions of them to those pages.

So the manual stays plain Markdown, which reads as well in the repository as on the site.
"""

import importlib
import inspect
from pathlib import Path
from typing import Any

from docutils import nodes
from sphinx import addnodes

from lqa._assessment.result import Assessment
from lqa._assessment.validation.result import Validation
from lqa._export.loaded import LoadedFit, LoadedSmurfFit
from lqa._methods.result import MethodResult
from lqa._selection.stability import StabilitySelection
from lqa.causal._bootstrap import Bootstrap
from lqa.causal._result import OutcomeAdaptiveLasso

MODULES = ("lqa", "lqa.smurf", "lqa.causal", "lqa.sklearn")
# Functions return these, but no module exports them.
RESULTS = {
    "lqa": (Assessment, Validation, LoadedFit, LoadedSmurfFit, MethodResult, StabilitySelection),
    "lqa.causal": (OutcomeAdaptiveLasso, Bootstrap),
}
# In the manual's text these mostly name an argument or a field.
AMBIGUOUS = {"penalty", "coefficients", "coef", "deviance", "fitted", "residuals", "resid", "nobs", "predict", "plot"}
# Members that come from other packages.
FOREIGN = "Mapping, BaseEstimator, UserWarning, Warning, BaseException, object"
ROUTED = ("fit", "predict", "predict_proba", "score", "decision_function")
ROUTING = ", ".join(["get_metadata_routing", *(f"set_{name}_request" for name in ROUTED)])


def documented() -> dict[str, tuple[str, Any]]:
    """Each name's module and value. What lqa.smurf shares with lqa is lqa's."""
    found: dict[str, tuple[str, Any]] = {}
    for path in MODULES:
        module = importlib.import_module(path)
        own = {name: getattr(module, name) for name in module.__all__}
        for name, value in (own | {result.__name__: result for result in RESULTS.get(path, ())}).items():
            found.setdefault(name, (path, value))
    return found


def page_name(name: str, module: str) -> str:
    """Penalty and penalty must differ on a file system that ignores case."""
    return f"{module}.{name}" + "-class" * (name == "Penalty")


def page_text(name: str, module: str, value: Any) -> str:
    title = f"{name}\n{'=' * len(name)}\n\n.. currentmodule:: {module}\n\n"
    if not inspect.isclass(value):
        return f"{title}.. autofunction:: {name}\n"
    is_result = "Parameters\n" not in value.__doc__
    options = f"   :members:\n   :inherited-members: {FOREIGN}\n   :exclude-members: {ROUTING}\n"
    if value in RESULTS.get(module, ()):
        title += "Functions return this class. It cannot be imported.\n\n"
    return f"{title}.. autoclass:: {name}{'()' * is_result}\n{options}"


def write_pages(app: Any) -> None:
    folder, pages = Path(app.srcdir, "api"), {}
    for module in MODULES:
        own = {name: value for name, (path, value) in documented().items() if path == module}
        for name, value in own.items():
            vars(importlib.import_module(module)).setdefault(name, value)  # so that autodoc finds a result's class
            pages[page_name(name, module)] = page_text(name, module, value)
        listed = "".join(f"   {page_name(name, module)}\n" for name in sorted(own, key=str.casefold))
        pages[module] = f"{module}\n{'=' * len(module)}\n\n.. toctree::\n   :maxdepth: 1\n\n{listed}"
    folder.mkdir(exist_ok=True)
    for old in folder.glob("*.rst"):
        old.unlink()
    for name, text in pages.items():
        (folder / f"{name}.rst").write_text(text, "utf-8")


def link_names(app: Any, document: Any) -> None:
    page, known = app.env.docname, documented()
    for literal in [] if page.startswith("api/") else list(document.findall(nodes.literal)):
        name, is_free = literal.astext(), isinstance(literal.parent, nodes.paragraph)
        if is_free and name in known and (page == "reference" or name not in AMBIGUOUS):
            target = f"{known[name][0]}.{name}"
            link = addnodes.pending_xref("", literal.deepcopy(), refdomain="py", reftype="obj", reftarget=target)
            link["refwarn"], link["refdoc"] = True, page
            literal.replace_self(link)


def setup(app: Any) -> None:
    app.connect("builder-inited", write_pages)
    app.connect("doctree-read", link_names)
