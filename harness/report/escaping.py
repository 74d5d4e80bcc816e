"""Escape a user's text, such as a bus name, so that each output format shows it literally."""

import html
import re

# An underscore inside a word, as in error_percent, starts no emphasis.
_MARKDOWN_SYNTAX = re.compile(r"[\\`*\[\]<>|&~$]|(?<!\w)_|_(?!\w)")
_FORBIDDEN_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def markdown_text(text: str) -> str:
    """Return the text on one line, with a backslash before anything that Markdown or HTML would interpret."""
    one_line = " ".join(text.split())
    return _MARKDOWN_SYNTAX.sub(r"\\\g<0>", one_line)


def plotly_text(text: object) -> str:
    """Escape the tags and the %{...} placeholders that Plotly interprets in names and hover text."""
    return html.escape(str(text), quote=False).replace("%{", "%&#123;")


def xml_text(text: str) -> str:
    """Replace each character that XML cannot hold with a question mark."""
    return _FORBIDDEN_IN_XML.sub("?", text)
