"""The headers of the columns that say whose reading a row holds, of what, and when.

The headers of the reading columns themselves are understood by `quantity_names`.
"""

import re
from collections.abc import Mapping, Sequence
from fnmatch import fnmatchcase

from feederproof.harness.files.tables.options import FileOptions

Roles = dict[str, list[int]]  # for each role, the columns that could play it

TIME_ROLES = ("timestamp", "date", "time")
_SYNONYMS = {
    "timestamp": "timestamp datetime dateandtime ts dt readtime readingtime readdatetime intervaltime localtime utc "
    "zeitstempel zeitpunkt horodatage lastchanged lastupdated measuredat readat epoch unixtime start end",
    "date": "date day readdate readingdate datum fecha",
    "time": "time timeofday hour he interval period zeit uhrzeit hora heure",
    "bus": "bus meter servicepoint sdp usagepoint nmi mpan esiid ean zähler zaehler zählpunkt compteur contador",
    # A device names the meter only in a table that has no bus column.
    "device": "node device asset entity serial customer home house household premise site sensor id name",
    "phase": "phase ph phaselabel phasecode phasing label recordedphase fase",
    "quantity": "quantity type uom unit units unitofmeasure field register obis obiscode measurement measure metric "
    "parameter variable channel readingtype readtype direction statistic aggregation tag einheit",
    "quality": "quality flag flags qualityflag qualitycode qualitymethod dataquality readquality status validity "
    "estimated isestimated valid isvalid",
    "value": "value val reading state result wert valeur valor readvalue readingvalue",
}
_ROLE_OF_WORD = {word: role for role, words in _SYNONYMS.items() for word in words.split()}
_QUALIFIER = re.compile(  # as in "Meter No"
    r"(?<=..)(id|no|nr|num|number|nummer|name|serial|serialnumber|serialno|code|ref|identifier|utc|local)$"
)
_TIME_PHRASE = re.compile(  # as in "Interval Start Time"
    r"(interval|period|read|reading|usage|delivery|trading|settlement|measurement|sample|local|utc|start|"
    r"begin|beginning|starting|end|ending|from|to|date|time|stamp|hour|day|of){2,4}"
)
_PHASE_SUFFIX = re.compile(r"\.(\d|[abc]{1,2})$")


def plain_header(name: str) -> str:
    """A header without case, spaces, punctuation or a unit in brackets."""
    without_unit = re.sub(r"(?<=\S)\s*[(\[].*?[)\]]", "", name.lower())
    return re.sub(r"[\W_]+", "", without_unit)


def is_data_column(name: str) -> bool:
    """Whether a column has a header, and is not the unnamed index that pandas stores in a Parquet file."""
    return bool(name) and not name.startswith("__index")


def role_of(name: str) -> str | None:
    """The role that a header suggests, if any."""
    if _PHASE_SUFFIX.search(name.lower()):  # It is a channel of a wide table, such as "t.a".
        return None
    word = plain_header(name)
    if _TIME_PHRASE.fullmatch(word) and re.search("date|time|hour|start|begin|end", word):
        return "timestamp"
    return _ROLE_OF_WORD.get(word) or _ROLE_OF_WORD.get(_QUALIFIER.sub("", word))


def find_roles(header: Sequence[str], options: FileOptions) -> Roles:
    """The columns that could play each role. A role that the user has assigned takes no other column."""
    user_patterns = options.named_columns
    roles_assigned_by_user = set(user_patterns)
    if "timestamp" in user_patterns:
        roles_assigned_by_user.update(TIME_ROLES)

    roles: Roles = {}
    for column, name in enumerate(header):
        role = _user_role(name, user_patterns)
        if role is None:
            role = role_of(options.translate(name))
            if role is None or role in roles_assigned_by_user:
                continue
        roles.setdefault(role, []).append(column)
    return roles


def columns_with(roles: Roles, role_names: Sequence[str]) -> list[int]:
    """The columns that could play any of these roles."""
    return [column for role in role_names for column in roles.get(role, ())]


def header_matches(name: str, pattern: str) -> bool:
    """Whether a header is the one that the user named. Case does not matter, and * stands for any text."""
    name = name.lower()
    pattern = pattern.strip().lower()
    return name == pattern or ("*" in pattern and fnmatchcase(name, pattern))


def _user_role(name: str, user_patterns: Mapping[str, list[str]]) -> str | None:
    for role, patterns in user_patterns.items():
        if any(header_matches(name, pattern) for pattern in patterns):
            return role
    return None
