"""Find the line on which a TOML file sets a key.

tomllib keeps no positions, so this searches the text. The search can miss, and is used only for error messages.
"""

import re

KeyPath = tuple[str | int, ...]  # keys and list indices from the top of a file, such as ("check", 1, "min")

_STRING_VALUE = re.compile(r'=[ \t]*(""".*?"""|"[^"\n]*")', re.DOTALL)
# The rest of a list that has its items on the following lines, up to the line with its closing bracket.
_LINES_OF_A_LIST = re.compile(r"[ \t]*(?:#[^\n]*)?\r?\n(?P<items>.*?)^[ \t]*\]", re.DOTALL | re.MULTILINE)
_LINE_OF_AN_INLINE_TABLE = re.compile(r"^[ \t]*\{", re.MULTILINE)


def line_number(text: str, path: KeyPath) -> int | None:
    """The line of the last key of a path, counted from 1, or None if it is not found.

    Each key is searched for from the line of the key above it.
    """
    if not path:
        return None
    text = _without_string_values(text)
    position = 0
    parent = ""
    for key, following in zip(path, [*path[1:], None], strict=True):
        if isinstance(key, int):  # An index is searched for together with the key of its list, just before it.
            continue
        if isinstance(following, int):
            next_position = _item_position(text, position, parent, key, following)
        else:
            next_position = _key_position(text, position, parent, key)
        if next_position is None:
            return None
        position = next_position
        parent = key
    return text.count("\n", 0, position) + 1


def _without_string_values(text: str) -> str:
    """A word in a description is not a key. The line breaks are kept."""
    return _STRING_VALUE.sub(lambda match: "=" + "\n" * match[0].count("\n"), text)


def _key_position(text: str, start: int, parent: str, key: str) -> int | None:
    """The start of the next line that has this key in a header, in a dotted key or before an equals sign."""
    header = rf"^[ \t]*\[+{_header_name(parent, key)}\b"
    assignment = rf"{_up_to_key(key)}[=.]"
    match = re.compile(f"{header}|{assignment}", re.MULTILINE).search(text, start)
    return match.start() if match else None


def _item_position(text: str, start: int, parent: str, key: str, index: int) -> int | None:
    """The start of the line of one item of a list, or of the list's own line if its items have no line each."""
    header = rf"^[ \t]*\[\[{_header_name(parent, key)}[ \t]*\]\]"
    inline_list = rf"{_up_to_key(key)}=[ \t]*\["
    first = re.compile(f"(?P<header>{header})|{inline_list}", re.MULTILINE).search(text, start)
    if first is None:
        return _key_position(text, start, parent, key)
    if first["header"]:
        items = list(re.compile(header, re.MULTILINE).finditer(text, start))
    else:
        lines = _LINES_OF_A_LIST.match(text, first.end())
        items = list(_LINE_OF_AN_INLINE_TABLE.finditer(text, *lines.span("items"))) if lines else []
    return items[index].start() if index < len(items) else first.start()


def _header_name(parent: str, key: str) -> str:
    """A pattern for the name in a header, such as `time` or `check.case`."""
    return rf"[ \t]*(?:{re.escape(parent)}\.)?{re.escape(key)}"


def _up_to_key(key: str) -> str:
    """A pattern from the start of a line to the end of a key that is not in a comment. The key may be quoted."""
    return rf"""^[^#\n]*?(?<!\w){re.escape(key)}["']?[ \t]*"""
