"""Pages that work offline: a template, with plotly.js and every figure inside."""

from html import escape
from typing import Any, NamedTuple

import jinja2

from feederproof.errors import counted

# Okabe and Ito's colours, which stay apart for colour-blind readers. Dashes and symbols say the same again.
BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY, GREY = (
    "#0072B2",
    "#D55E00",
    "#009E73",
    "#E69F00",
    "#CC79A7",
    "#56B4E9",
    "#8a939b",
)
SERIES = (BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY)
SYMBOLS = ("circle", "square", "diamond", "triangle-up", "cross", "triangle-down", "star")


class Figure(NamedTuple):
    """plotly.js traces and layout. The title and caption are plain text."""

    title: str
    data: list[dict[str, Any]]
    layout: dict[str, Any]
    caption: str = ""


def label(text: object) -> str:
    """Plotly reads tags in names and hover text, so a user's text goes through here."""
    return escape(str(text), quote=False).replace("%{", "%&#123;")


def _plotly_js() -> str:
    from plotly.offline import get_plotlyjs

    return get_plotlyjs()


def render(template: str, **context: Any) -> str:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("feederproof.harness.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    return environment.get_template(template).render(plotly=_plotly_js, counted=counted, **context)
