"""Flags that say whether a reading was measured or estimated."""

import re
from collections.abc import Mapping

from feederproof.harness.files.tables.headers import plain_header

# E stands for estimated and S for substituted. Either may be followed by the number of a method, as in S14.
_NOT_MEASURED = re.compile(
    r"[es]\d*|est|sub|(estimat|substitut|interpolat|invalid|suspect|error|fail|missing|bad|edited).*"
)
_MEASURED = {"", "a", "act", "actual", "ok", "good", "valid", "validated", "measured", "raw", "normal", "0", "false"}
_YES = {"1", "y", "yes", "true", "x"}
_NO = {"0", "n", "no", "false"}
_MAX_CODE_LENGTH = 3  # A longer flag is a word, such as "estimated", and speaks for itself.


def is_measured(header: str, flag: str) -> bool | None:
    """Whether a flag under this header marks a measured reading. An unknown flag gives None."""
    word = flag.lower()
    if word in _YES or word in _NO:
        question = plain_header(header)
        if question.endswith("valid"):
            return word in _YES
        if question.endswith("estimated"):
            return word in _NO
    if _NOT_MEASURED.fullmatch(word):
        return False
    if word in _MEASURED:
        return True
    return None


def holds_quality_flags(header: str, meters_with_flag: Mapping[str, set[str]]) -> bool:
    """Whether a column's cells confirm that it holds quality flags.

    Some rows must be good. A letter under a header such as "status" may mean anything, so it also has to come and go
    beside a flag for a measured reading.

    Args:
        header: The column's header.
        meters_with_flag: For each distinct cell of the column, the meters that have it in some row.
    """
    bad_flags = [flag for flag in meters_with_flag if is_measured(header, flag) is False]
    good_flags = [flag for flag in meters_with_flag if is_measured(header, flag) is True]
    if len(bad_flags) == len(meters_with_flag):
        return False
    has_clear_header = re.search("quality|valid|estimated", plain_header(header))
    if has_clear_header or any(len(flag) > _MAX_CODE_LENGTH for flag in bad_flags):
        return True

    meters_with_bad = {meter for flag in bad_flags for meter in meters_with_flag[flag]}
    meters_with_good = {meter for flag in good_flags for meter in meters_with_flag[flag]}
    most_flags_are_known = 2 * (len(bad_flags) + len(good_flags)) > len(meters_with_flag)
    return most_flags_are_known and bool(meters_with_bad & meters_with_good)
