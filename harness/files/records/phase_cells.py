"""Read the cells of a column of phases, which may hold letters, words or a GIS's numeric codes."""

from collections import Counter
from collections.abc import Collection, Mapping

from feederproof.harness.files.records.id_spelling import canonical_id
from feederproof.harness.files.tables.phase_names import phases_of

Phases = tuple[str, ...]  # those of one meter, such as ("a",) or ("a", "c", "b"); empty if they are unknown

# ArcFM is a GIS for utilities. It stores phases as the sum of 4 for A, 2 for B and 1 for C.
ARCFM_CODES = {"4": "A", "2": "B", "1": "C", "6": "AB", "5": "AC", "3": "BC", "7": "ABC"}
_MIN_PHASE_SHARE = 0.1  # of the meters. A code with fewer may stand for "unknown".


def has_arcfm_codes(cell_counts: Mapping[str, int]) -> bool:
    """Whether a column has only ArcFM's codes, and more of 4 (A) than of 3, which would be C among 1, 2 and 3."""
    code_counts = _code_counts(cell_counts)
    return code_counts.keys() <= {"0", *ARCFM_CODES} and code_counts["4"] > code_counts["3"]


def may_count_from_zero(cell_counts: Mapping[str, int]) -> bool:
    """Whether a column may number the phases 0, 1 and 2. Its 0 is then either a phase or an unknown one."""
    code_counts = _code_counts(cell_counts)
    zero_is_common = code_counts["0"] > _MIN_PHASE_SHARE * code_counts.total()
    return code_counts.keys() <= {"0", "1", "2"} and zero_is_common and len(code_counts) > 1


def _code_counts(cell_counts: Mapping[str, int]) -> Counter[str]:
    """Spellings of one code, such as 4 and 4.0, count together."""
    counts = Counter[str]()
    for text, count in cell_counts.items():
        if text:
            counts[canonical_id(text)] += count
    return counts


def read_phases(texts: Collection[str], codes: Mapping[str, str]) -> dict[str, Phases | None]:
    """Return the phases that each text names, or None for a text that is not understood.

    Args:
        texts: The distinct cells of a column. They are read together, because B is the third phase beside R and Y.
        codes: What each code stands for, as in {"4": "A"}. A code prevails over a text's usual meaning.
    """
    phases_of_meaning = phases_of(codes.values())
    phases_of_code = {canonical_id(code.strip()): phases_of_meaning[meaning] for code, meaning in codes.items()}
    usual_phases = phases_of(texts)
    return {text: phases_of_code.get(canonical_id(text), usual_phases[text]) for text in texts}
