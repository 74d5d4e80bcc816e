"""Read a cell that holds a coordinate in any number format, or a point in well-known text (WKT)."""

import re
import unicodedata
from collections.abc import Iterable
from typing import NamedTuple

_NUMBER = r"[-+]?[\d.]+(?:[eE][-+]?\d+)?"
_WKT_POINT = re.compile(
    rf"(?i)(?:SRID=(?P<srid>\d+);)?\s*(?:MULTI)?POINT\s*Z?M?\s*\(+\s*(?P<x>{_NUMBER})\s+(?P<y>{_NUMBER})[^)]*\)+"
)
_GROUPING_SIGN = {".": ",", ",": "."}  # that goes with each decimal sign


class WktPoint(NamedTuple):
    """The coordinates of a point as text, and its coordinate system if it names one."""

    x: str
    y: str
    crs: str | None


def read_wkt_point(text: str) -> WktPoint | None:
    """Read a text such as "SRID=32617;POINT (500000 10)". Return None if it is no point."""
    match = _WKT_POINT.fullmatch(text)
    if match is None:
        return None
    crs = f"EPSG:{match['srid']}" if match["srid"] else None
    return WktPoint(match["x"], match["y"], crs)


def decimal_sign(cells: Iterable[str]) -> str | None:
    """Return the decimal sign of a table's coordinates, or None if all are as ambiguous as 1,234."""
    for text in cells:
        for sign in (".", ","):
            if re.search(_PROOF_OF_DECIMAL_SIGN[sign], text):
                return sign
    return None


def _proof_of_decimal_sign(sign: str) -> str:
    """Return a pattern for the numbers that can only have this decimal sign. The examples are for a point."""
    grouping = _GROUPING_SIGN[sign]
    other_sign_groups_digits = rf"[{grouping}]\d{{3}}[{grouping}{sign}]\d"  # 1,234,567 or 1,234.5
    no_group_follows = rf"[{sign}](\d\d?|\d{{4,}})$"  # 1.5 or 1.2345
    no_group_precedes = rf"\d{{4}}[{sign}]"  # 1234.567
    return f"{other_sign_groups_digits}|{no_group_follows}|{no_group_precedes}"


_PROOF_OF_DECIMAL_SIGN = {sign: _proof_of_decimal_sign(sign) for sign in _GROUPING_SIGN}


def read_number(text: str, decimal: str | None) -> float:
    """Read a number, or raise `ValueError`. If `decimal` is None, the last point or comma is the decimal sign."""
    is_plain = decimal != "," and text.replace(".", "", 1).isdigit()
    if is_plain:  # Nearly all are, and this takes a tenth of the time.
        return float(text)
    text = unicodedata.normalize("NFKC", text)
    text = re.sub(r"[\s'\u2019\u00b0]", "", text)  # spaces, apostrophes and the degree sign
    text = text.replace("\N{MINUS SIGN}", "-")
    text = re.sub(r"^\((.*)\)$|^(.*\d)-$", r"-\1\2", text)  # Accounting formats write -5 as (5) or 5-.
    is_grouped_integer = decimal and re.fullmatch(rf"[-+]?\d{{1,3}}([{_GROUPING_SIGN[decimal]}]\d{{3}})+", text)
    if is_grouped_integer:
        return float(re.sub("[.,]", "", text))
    with_last_sign_only = re.sub(r"[.,](?=.*[.,])", "", text)
    return float(with_last_sign_only.replace(",", "."))
