"""Write phases as a table of records writes them, so that a corrected cell looks like its neighbours."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence

from feederproof.estimators.labels import WYE
from feederproof.harness.files.records.phase_cells import Phases, read_phases

# Each gives its names for the phases a, b and c.
_ALPHABETS = (("red", "yellow", "blue"), ("red", "white", "blue"), "abc", "123", "rst", "ryb", "rwb", "uvw")
_WORDS_FOR_PHASE = "phase|fase|ph"  # The letters in these name no phase.


class PhaseSpelling:
    """A table's way of writing phases, which extends by analogy to those that none of its rows has."""

    def __init__(self, cells: Iterable[tuple[Phases, str]], codes: Mapping[str, str]) -> None:
        """`cells` are the phases and the text of each row, and `codes` are those of --phase-codes or ArcFM."""
        self._codes = codes
        self._usual_text: dict[Phases, str] = {}
        for (phases, text), _ in Counter(cells).most_common():
            if phases:
                self._usual_text.setdefault(phases, text)
        # A code that no row has is still the way to write its phases.
        for code, phases_of_code in read_phases(codes, codes).items():
            if phases_of_code:
                self._usual_text.setdefault(phases_of_code, code)

    @property
    def texts(self) -> set[str]:
        """The table's usual text for each set of phases that it has."""
        return set(self._usual_text.values())

    def of(self, phases: Phases) -> str:
        """Return the text with which the table would write these phases."""
        if phases in self._usual_text:
            return self._usual_text[phases]
        # The order of three phases says which channel has which, so it is kept where it can be. The order of two
        # does not matter, and a code cannot express any order.
        if self._codes or len(phases) == 2:
            for example, text in self._usual_text.items():
                if sorted(example) == sorted(phases):
                    return text
        for text in self._analogies(phases):
            read_back = read_phases({text, *self.texts}, self._codes)[text]
            if read_back == phases:
                return text
        return "".join(phases).upper()

    def _analogies(self, phases: Phases) -> list[str]:
        """Return texts that may spell these phases: L3 if the table has L1, and then L3L1 for two phases."""
        examples = {example: text for example, text in self._usual_text.items() if len(example) == len(phases)}
        analogies = []
        for alphabet in sorted(_ALPHABETS, key=self._example_count, reverse=True):
            for example, text in examples.items():
                analogy = _substitute_phases(text, example, phases, alphabet)
                if analogy:
                    analogies.append(analogy)
        if len(phases) > 1:
            single_phases = [self.of((phase,)) for phase in phases]
            analogies += ["".join(single_phases), " ".join(single_phases)]
        return analogies

    def _example_count(self, alphabet: Sequence[str]) -> int:
        """Count the table's usual texts that are written in this alphabet."""
        count = 0
        for example, text in self._usual_text.items():
            if _substitute_phases(text, example, example, alphabet):
                count += 1
        return count


def _substitute_phases(text: str, old_phases: Phases, new_phases: Phases, alphabet: Sequence[str]) -> str | None:
    """Put new phases into a text that spells the old ones. Return None if the text does not use this alphabet."""
    name_of = dict(zip(WYE, alphabet, strict=True))
    parts = re.split(f"({_WORDS_FOR_PHASE}|{'|'.join(alphabet)})", text, flags=re.IGNORECASE)
    name_indices = [index for index, part in enumerate(parts) if part.lower() in name_of.values()]
    names_in_text = [parts[index].lower() for index in name_indices]
    if names_in_text != [name_of[phase] for phase in old_phases]:
        return None
    for index, phase in zip(name_indices, new_phases, strict=True):
        parts[index] = _in_case_of(parts[index], name_of[phase])
    return "".join(parts)


def _in_case_of(example: str, word: str) -> str:
    if example.isupper():
        return word.upper()
    if example.istitle():
        return word.title()
    return word
