"""Understand texts that name a meter as well as a quantity, such as the headers of a wide table.

The known words are taken off both ends of a text, and what lies between them is the meter's name. All the texts are
judged together, since a meter may be called P1, T1 or House A.
"""

import re
from collections.abc import Iterable, Sequence

from feederproof.estimators.contract import QUANTITIES
from feederproof.harness.files.tables.phase_names import label_of
from feederproof.harness.files.tables.quantity_names import Meaning, meaning_of_terms, tariff_register_meaning
from feederproof.harness.files.tables.vocabulary import PHASE, TOKEN, WORDS, Term, expand_codes, terms_in

# The suffix is a number, or one letter that stands alone. Every text matches.
_STEM_AND_SUFFIX = re.compile(r"(.*?)(\d+|(?<=[\W_])[^\W\d_])?", re.DOTALL)
_KNOWN_PREFIX = re.compile(r"(?i)sensor\.|l[123][\W_]|phase")  # No meter's name starts like this.


def meanings_with_meters(texts: Sequence[str]) -> list[Meaning]:
    """The meaning of each text, with the meter's name as its remainder."""
    registers = _tariff_registers(texts)
    others = [text for text in texts if text not in registers]
    meanings = dict(zip(others, _meanings_without_tariffs(others), strict=True)) | registers
    return [meanings[text] for text in texts]


def _tariff_registers(texts: Sequence[str]) -> dict[str, Meaning]:
    """The texts that name a tariff register of a meter that another text names too. In "T1 kWh", T1 is the meter."""
    registers = {}
    for text in texts:
        meaning = tariff_register_meaning(text, _meaning_of_ends)
        if meaning is not None:
            registers[text] = meaning
    if not registers:
        return {}
    others = [text for text in texts if text not in registers]
    meters = {meaning.remainder for meaning in _meanings_without_tariffs(others)}
    return {text: meaning for text, meaning in registers.items() if meaning.remainder in meters}


def _meanings_without_tariffs(texts: Sequence[str]) -> list[Meaning]:
    meanings = [
        _dotted_meaning(text) or _meaning_of_ends(text, ends_in_name)
        for text, ends_in_name in zip(texts, _ends_in_meter_number(texts), strict=True)
    ]
    most_name_a_quantity = 2 * sum(bool(meaning.quantity) for meaning in meanings) > len(meanings)
    if most_name_a_quantity:
        return meanings

    # Most of the texts are bare names, so a known word in one of them may be part of the name too.
    bare_names = {meaning.remainder for meaning in meanings if _names_only_meter_and_phase(meaning)}
    endings_are_phases = _endings_are_phases(meanings)

    def is_all_name(text: str, meaning: Meaning) -> bool:
        if meaning.phase and not meaning.quantity and not endings_are_phases:
            return True
        if meaning.remainder:
            return meaning.remainder not in bare_names
        return len(text) < 3  # such as P1

    return [
        Meaning(remainder=text) if is_all_name(text, meaning) and not _dotted_meaning(text) else meaning
        for text, meaning in zip(texts, meanings, strict=True)
    ]


def _names_only_meter_and_phase(meaning: Meaning) -> bool:
    return meaning == Meaning(phase=meaning.phase, remainder=meaning.remainder)


def _ends_in_meter_number(texts: Sequence[str]) -> list[bool]:
    """Whether each text's suffix counts meters and not phases, as in columns that end in 1 to 9, or in A to F."""
    splits = [_stem_and_suffix(text) for text in texts]
    # If "House 4" exists, whose 4 can be no phase, then the 1 of "House 1" is none either.
    counting_stems = {stem for stem, suffix in splits if suffix and not PHASE.fullmatch(suffix) and suffix not in WORDS}
    return [bool(suffix) and stem in counting_stems for stem, suffix in splits]


def _stem_and_suffix(text: str) -> tuple[str, str]:
    split = _STEM_AND_SUFFIX.fullmatch(expand_codes(text))
    assert split is not None
    stem, suffix = split.groups(default="")
    return stem, suffix.lower()


def _endings_are_phases(meanings: Sequence[Meaning]) -> bool:
    """The name "Green St" is no phase of "Green", unless most names end in a phase or some meter has several."""
    channels = {(meaning.remainder, meaning.phase) for meaning in meanings if meaning.phase}
    meters = {meter for meter, _ in channels}
    return len(channels) > len(meters) or 2 * len(channels) > len(meanings)


def _dotted_meaning(text: str) -> Meaning | None:
    """The meaning of the form bus.phase or bus.phase.kw, in which a bus may have any name."""
    bus, _, phase = text.rpartition(".")
    quantity = ""
    if phase.lower() in QUANTITIES:
        quantity = phase.lower()
        bus, _, phase = bus.rpartition(".")
    if not bus or (phase and not label_of(phase)):
        return None
    ends_in_quantity = bus.rpartition(".")[2].lower() in QUANTITIES  # as in n1.voltage.a
    if ends_in_quantity or expand_codes(text) != text:  # An OBIS code has dots too.
        return None
    return Meaning(quantity, phase, remainder=bus.strip())


def _meaning_of_ends(text: str, ends_in_name: bool = False) -> Meaning:
    """Take the known words off both ends of a text. With `ends_in_name`, its last token belongs to the meter's name."""
    text = expand_codes(text)
    tokens = list(TOKEN.finditer(text))
    token_terms = _terms_beside_a_name([token[0] for token in tokens])
    if ends_in_name:
        token_terms[-1] = None
    first_unknown = token_terms.index(None) if None in token_terms else len(tokens)
    leading = token_terms[:first_unknown]

    # The name is tokens[start:end]. Its first words are taken off only in a text that names a quantity or has a prefix.
    terms: list[Term] = []
    start = 0
    if any(map(_names_quantity, leading)) or _KNOWN_PREFIX.match(text):
        start = _take_known_tokens(leading, terms)
    end = len(tokens) - _take_known_tokens(reversed(token_terms[start:]), terms)
    # If it is the last words that name the quantity, as in "Avg m7 Voltage", the first ones are taken off after all.
    if start == 0 and first_unknown < end and _names_quantity(terms):
        start = _take_known_tokens(leading, terms)
    if start >= end:
        return meaning_of_terms(terms)

    name_start = tokens[start].start() if start else 0
    name_end = tokens[end - 1].end() if end < len(tokens) else len(text)
    return meaning_of_terms(terms, remainder=_balance_brackets(text[name_start:name_end]))


def _terms_beside_a_name(tokens: Sequence[str]) -> list[list[Term] | None]:
    """The terms of each token. A number belongs to the name, except in "phase 1" or a final "voltage 1"."""
    token_terms = [terms_in(token) for token in tokens]
    for k, token in enumerate(tokens):
        if not token.isdigit():
            continue
        follows_phase = k > 0 and tokens[k - 1].lower() in ("phase", "ph")
        follows_quantity = k > 0 and _names_quantity(token_terms[k - 1])
        is_last = k == len(tokens) - 1
        if not (follows_phase or (follows_quantity and is_last)):
            token_terms[k] = None
    return token_terms


def _take_known_tokens(token_terms: Iterable[list[Term] | None], taken: list[Term]) -> int:
    """Add the tokens' terms to `taken`, up to an unknown token or a second phase. Return the number of tokens added."""
    count = 0
    for terms in token_terms:
        if terms is None or (_names_phase(terms) and _names_phase(taken)):
            break
        taken.extend(terms)
        count += 1
    return count


def _names_quantity(terms: list[Term] | None) -> bool:
    return terms is not None and any(term.quantity for term in terms)


def _names_phase(terms: list[Term]) -> bool:
    return any(term.phase for term in terms)


def _balance_brackets(name: str) -> str:
    """Cutting a name out of its text may have parted a pair of brackets."""
    if "(" not in name:
        return name.rstrip(")]")
    unclosed_count = name.count("(") - name.count(")")
    return name + ")" * unclosed_count
