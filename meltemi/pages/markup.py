"""Sections as HTML, and the scripts and styles that go with them."""

from functools import cache
from importlib.resources import files
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from meltemi.formats import SYNTHETIC_WARNING
from meltemi.pages.view import View

# Plotly writes styles of its own, and images of a chart to download. Nothing may come from another host.
POLICY = (
    "default-src 'none'; style-src 'self' 'unsafe-inline'; img-src data: blob:; base-uri 'none'; form-action 'none'"
)
STATIC = {"page.css": "text/css", "page.js": "text/javascript", "plotly.js": "text/javascript"}


@cache
def static(name: str) -> str:
    """One of `STATIC`. plotly.js comes with Plotly's Python package, which need not be imported for that."""
    if name != "plotly.js":
        return (files(__package__) / "static" / name).read_text(encoding="utf-8")
    package = find_spec("plotly")
    assert package and package.origin
    return (Path(package.origin).parent / "package_data" / "plotly.min.js").read_text(encoding="utf-8")


def render(template: str, view: View, **content: Any) -> str:
    warning = SYNTHETIC_WARNING if view.project.synthetic else None
    return (
        _templates()
        .get_template(template)
        .render(project=view.project.folder.resolve().name, synthetic=warning, **content)
    )


@cache
def _templates() -> Environment:
    templates = Environment(
        loader=PackageLoader(__package__),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    templates.filters["kind"] = lambda block: type(block).__name__
    return templates
