"""Flags that say whether a reading was measured or estimated."""

import re
from collections.abc import Mapping

from feederproof.harness.files.tables.headers import plain

_NOT_MEASURED = re.compile(
    r"[es]\d*|est|sub|(estimat|substitut|interpolat|invalid|suspect|error|fail|missing|bad|edited).*"
)
_MEASURED = {"", "a", "act", "actual", "ok", "good", "valid", "validated", "measured", "raw", "normal", "0", "false"}
_YES, _NO = {"1", "y", "yes", "true", "x"}, {"0", "n", "no", "false"}


def is_measured(column: str, flag: str) -> bool | None:
    word, name = flag.lower(), plain(column)
    if word in _YES | _NO and name.endswith(("estimated", "valid")):
        return (word in _YES) == name.endswith("valid")
    return False if _NOT_MEASURED.fullmatch(word) else True if word in _MEASURED else None


def flags_quality(column: str, meters: Mapping[str, set[str]]) -> bool:
    """Whether a column's flags bear its header out. `meters` holds those that have each flag.

    Some rows must be good. A letter under a header such as "status" may mean anything, so it also has to come and go
    beside a flag for a measured reading.
    """
    verdicts = {flag: is_measured(column, flag) for flag in meters}
    bad, good = ([flag for flag in meters if verdicts[flag] is verdict] for verdict in (False, True))
    if len(bad) == len(meters):
        return False
    if re.search("quality|valid|estimated", plain(column)) or any(len(flag) > 3 for flag in bad):
        return True
    both = set[str]().union(*(meters[flag] for flag in bad)) & set[str]().union(*(meters[flag] for flag in good))
    return bool(both) and 2 * (len(bad) + len(good)) > len(meters)
