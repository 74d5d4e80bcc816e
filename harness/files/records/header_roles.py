"""The headers under which a table of records may give each role, such as XFMR_ID for the transformer.

The patterns match a header in lower case and without separators.
"""

import re
from collections.abc import Sequence

from feederproof.harness.files.tables.headers import plain_header

_ID = "(id|no|nr|num|number|name|code|ref|key|guid|globalid|facilityid|oid|objectid|serial|serialnumber)?"
_TRANSFORMER = "(service|distribution|dist|parent|supply)?(transformer?|xfmr|xfrmr|xformer|trafo)"
_SHORT_TRANSFORMER = "(tx|dt|dtr|trf)"
_ANY_TRANSFORMER = f"({_TRANSFORMER}|{_SHORT_TRANSFORMER})"

_BEFORE_AXIS = "(meter|point|coord|coordinate|gps|gis|utm|pos|location|shape)?"
_AFTER_AXIS = "(coord|coordinate|dd|deg|wgs84|utm|m|ft)?"
_X = f"{_BEFORE_AXIS}(x|easting|east){_AFTER_AXIS}"
_Y = f"{_BEFORE_AXIS}(y|northing|north){_AFTER_AXIS}"
_LONGITUDE = f"{_BEFORE_AXIS}(lon|long|lng|longitude){_AFTER_AXIS}"
_LATITUDE = f"{_BEFORE_AXIS}(lat|latitude){_AFTER_AXIS}"

# For each role, the likelier headers come first. The roles take their columns in this order.
# `layers.read_layer` gives the points of a GIS layer headers such as geometry_x, which come before any of its fields.
HEADER_PATTERNS = {
    "phase": (
        "phase",
        "(recorded|connected|service|meter|gis)?(phases?|phasing|ph|phs|fase)(code|label|id|name|desig.*|conn.*)?",
    ),
    "transformer": ("transformer", _TRANSFORMER + "id", _TRANSFORMER + _ID, _SHORT_TRANSFORMER + _ID),
    "bus": ("bus", "bus(id|name)", "node(id)?"),
    "feeder": ("feeder", "feederid", "(feeder|fdr)" + _ID, "circuit", "(circuit|ckt)" + _ID),
    "x": ("geometryx", "x", _X),
    "y": ("geometryy", "y", _Y),
    "lon": ("geometrylon", "lon", _LONGITUDE),
    "lat": ("geometrylat", "lat", _LATITUDE),
    "transformer_x": (_ANY_TRANSFORMER + _ID + _X,),
    "transformer_y": (_ANY_TRANSFORMER + _ID + _Y,),
    "transformer_lon": (_ANY_TRANSFORMER + _ID + _LONGITUDE,),
    "transformer_lat": (_ANY_TRANSFORMER + _ID + _LATITUDE,),
    "meter": (
        "meter",
        "meterid",
        "(meter|mtr)" + _ID,
        "serial(no|number)?",
        "(servicepoint|usagepoint|sdp|nmi|mpan|esiid|ean)" + _ID,
        "(device|customer|premise)" + _ID,
        "id",
        "name",
    ),
}
# A column with no role may still describe one of these, if a word of its header begins so.
_SUBJECT_PATTERNS = {
    "phase": "(phas|fase|phs?$|phcode)",
    "transformer": f"({_TRANSFORMER}|{_SHORT_TRANSFORMER}|kva|pole|bank|structure)",
    "feeder": "(feeder|fdr|circuit|ckt|substation)",
}
_MAX_SEARCHED_COLUMNS = 500  # A table of readings may have one for each of many thousand meters.


def header_rank(role: str, name: str) -> int | None:
    """Return how well a column's name fits a role: 0 is the best, and None means that it does not fit."""
    plain_name = plain_header(name)
    for rank, pattern in enumerate(HEADER_PATTERNS[role]):
        if re.fullmatch(pattern, plain_name):
            return rank
    return None


def roles_in(header: Sequence[str]) -> list[str]:
    """Return the roles that some name in this header fits."""
    names = header[:_MAX_SEARCHED_COLUMNS]
    roles = []
    for role in HEADER_PATTERNS:
        if any(header_rank(role, name) is not None for name in names):
            roles.append(role)
    return roles


def starts_with_transformer(name: str) -> bool:
    """Whether a column's name begins with a word for a transformer, as XFMR_SHAPE does."""
    return bool(re.match(_ANY_TRANSFORMER, plain_header(name)))


def subjects_of(name: str) -> list[str]:
    """Return what a column may describe, going by its name: "transformer" for XFMR_KVA, "feeder" for SUBSTATION."""
    words = re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+", name)
    from_each_word = ["".join(words[start:]).lower() for start in range(len(words))]
    subjects = []
    for subject, pattern in _SUBJECT_PATTERNS.items():
        if any(re.match(pattern, text) for text in from_each_word):
            subjects.append(subject)
    return subjects
