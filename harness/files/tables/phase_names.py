"""The names that utilities give the three phases.

The spellings of one table are read together, because B is the second phase among A, B and C, but the third (blue) among
R, Y and B. A *leg* is one half of a split-phase service.
"""

import re
from collections import Counter
from collections.abc import Iterable, Mapping

from feederproof.estimators.labels import UNKNOWN

# An alphabet gives the phase for which each letter or digit stands.
_USUAL_ALPHABET = dict(zip("abc123rst", "abcabcabc", strict=True))
_COLOUR_ALPHABET = _USUAL_ALPHABET | {"y": "b", "w": "b", "b": "c"}  # red, yellow or white, and blue
_UVW_ALPHABET = _USUAL_ALPHABET | {"u": "a", "v": "b", "w": "c"}
_ALL_LETTERS = {*_COLOUR_ALPHABET, *_UVW_ALPHABET}

_COLOURS = {"red": "1", "yellow": "2", "white": "2", "blue": "3"}
_PAIRS = {"ab": "ab", "ba": "ab", "bc": "bc", "cb": "bc", "ca": "ca", "ac": "ca"}
# A leg is written as a1, or as ab2 on a transformer across two phases.
_LEG = re.compile(f"(?P<primary>a|b|c|{'|'.join(_PAIRS)})(?P<number>[12])")
_WHOLE_NUMBER = re.compile(r"(\d+)([.,]0+)?(e\+?0+)?")  # such as 1, 1.0 or 1.000e+00
_THREE_PHASE = re.compile(r"3[ -]?(ph?|phase)|three[ -]?phase")
_BLANK = {"", "0", "-", "na", "n/a", "nan", "none", "null", "unknown"}
_NO_PHASE = "x"

_MIN_METERS_FOR_COUNT = 10  # Chance may keep fewer meters off one phase.
_MAX_SHARE_ON_ONE_PHASE = 0.8  # No real phase has more of the meters.


def label_of(text: str, alphabet: Mapping[str, str] = _USUAL_ALPHABET) -> str | None:
    """The label that a spelling such as A, 1, L1, A-N or BA stands for. A text that is no label gives None."""
    word = text.strip().lower()
    if word.startswith(UNKNOWN):
        return word
    letters = _phase_letters(word)
    leg = _LEG.fullmatch(letters)
    if leg:
        primary = _PAIRS.get(leg["primary"], leg["primary"])
        return primary + leg["number"]
    phases = "".join(alphabet.get(letter, _NO_PHASE) for letter in letters)
    return phases if phases in ("a", "b", "c") else _PAIRS.get(phases)


def labels_of(spellings: Iterable[str]) -> dict[str, str]:
    """A label for each spelling in an export. What is not understood becomes an unknown label of its own."""
    words = {text: text.strip().lower() for text in spellings}
    alphabet = _alphabet(words.values())
    labels = {}
    for text, word in words.items():
        if word in _BLANK:
            labels[text] = UNKNOWN
        else:
            labels[text] = label_of(word, alphabet) or UNKNOWN + word
    return labels


def phases_of(spellings: Iterable[str]) -> dict[str, tuple[str, ...] | None]:
    """The phases that each spelling in a table of records lists. One that is not understood gives None."""
    words = {text: text.strip().lower() for text in spellings}
    alphabet = _alphabet(words.values())
    return {text: _listed_phases(word, alphabet) for text, word in words.items()}


def _listed_phases(word: str, alphabet: Mapping[str, str]) -> tuple[str, ...] | None:
    if word in _BLANK or word == UNKNOWN:
        return ()
    if _THREE_PHASE.fullmatch(word):
        return ("a", "b", "c")
    letters = _phase_letters(word)
    leg = _LEG.fullmatch(letters)
    if leg:
        letters = leg["primary"]
    phases = tuple(alphabet.get(letter, _NO_PHASE) for letter in letters)
    has_repeats = len(set(phases)) < len(phases)
    if not phases or _NO_PHASE in phases or has_repeats:
        return None
    return phases


def are_phase_counts(meters: Mapping[str, int]) -> bool:
    """Whether these spellings, each with its number of meters, count phases rather than name them."""
    meter_counts = Counter[str]()
    for text, count in meters.items():
        if text.lower() not in _BLANK:
            meter_counts[_phase_letters(text.lower())] += count
    total = sum(meter_counts.values())
    if total < _MIN_METERS_FOR_COUNT or not meter_counts.keys() <= set("123"):
        return False
    # Counts are mostly 1 and seldom 2, whereas the phases 1, 2 and 3 are about equally common.
    return "2" not in meter_counts or meter_counts.get("1", 0) > _MAX_SHARE_ON_ONE_PHASE * total


def _phase_letters(word: str) -> str:
    """A letter or digit for each phase that a lower-case word names. For example, "phase l1-n" gives "1"."""
    number = _WHOLE_NUMBER.fullmatch(word)
    if number:
        word = number[1]
    word = re.sub("|".join(_COLOURS), lambda colour: _COLOURS[colour[0]], word)
    word = re.sub(r"phase|^ph|[\s_,;+/&-]", "", word)
    return re.sub(r"l(?=\d)|(?<=.)n$", "", word)  # the L of a line, and the N of the neutral


def _alphabet(words: Iterable[str]) -> dict[str, str]:
    """The alphabet in which these lower-case spellings are written."""
    letters: set[str] = set()
    for word in words:
        word_letters = set(_phase_letters(word))
        if word_letters <= _ALL_LETTERS:
            letters |= word_letters
    # The letters a, c, s, t, u and v belong to other alphabets, and b may belong to either.
    has_only_colours = bool(letters & set("ryw")) and not letters & set("acstuv")
    if set("ry") <= letters or has_only_colours:
        return _COLOUR_ALPHABET
    if set("uvw") <= letters:
        return _UVW_ALPHABET
    return _USUAL_ALPHABET
