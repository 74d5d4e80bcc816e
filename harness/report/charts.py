"""The colours, styles and parts that all charts share. Charts are plain dicts in the format of plotly.js."""

from typing import Any, NamedTuple

Trace = dict[str, Any]

# These are Okabe and Ito's colours, which colour-blind readers can tell apart.
BLUE = "#0072B2"
VERMILION = "#D55E00"
GREEN = "#009E73"
ORANGE = "#E69F00"
PURPLE = "#CC79A7"
SKY = "#56B4E9"
GREY = "#8a939b"
BLACK = "#000"

_SERIES_COLOURS = (BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY)
_SERIES_SYMBOLS = ("circle", "square", "diamond", "triangle-up", "cross", "triangle-down", "star")
_SERIES_DASHES = ("solid", "dash", "dot", "dashdot")


class Figure(NamedTuple):
    """One chart on a page. The title and caption are plain text, while a user's text in the rest needs escaping."""

    title: str
    traces: list[Trace]
    layout: dict[str, Any]
    caption: str = ""


def series_style(number: int) -> dict[str, Any]:
    """Return the line and marker of a chart's series, counted from 0.

    Symbols repeat what the colours say, and the dash pattern changes each time that the colours run out.
    """
    colour_cycle, colour_number = divmod(number, len(_SERIES_COLOURS))
    colour = _SERIES_COLOURS[colour_number]
    dash = _SERIES_DASHES[colour_cycle % len(_SERIES_DASHES)]
    symbol = _SERIES_SYMBOLS[number % len(_SERIES_SYMBOLS)]
    return {"line": {"color": colour, "dash": dash}, "marker": {"color": colour, "symbol": symbol, "size": 8}}


def axis(title: str, **settings: Any) -> dict[str, Any]:
    """Return the layout of an axis with this title and any other settings of plotly.js."""
    return {"title": {"text": title}, **settings}


def dashed_vertical_line(x: float) -> dict[str, Any]:
    """Return a shape that marks this value over the whole height of a chart."""
    line = {"color": GREY, "dash": "dash"}
    return {"type": "line", "yref": "paper", "y0": 0, "y1": 1, "line": line, "x0": x, "x1": x}
