"""What an audit changes in each meter's record, with all that follows from it.

A finding, a filled blank or a verified value states one thing. A meter that moves to another transformer also takes
that transformer's feeder and, if it has only one, its phase. Where the record still disagrees with the other meters of
its transformer, the audit cannot say which is right, and notes that.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from feederproof.estimators.contract import HIGH_CONFIDENCE
from feederproof.harness.files.records.phase_cells import Phases
from feederproof.harness.files.records.table import feeders_by_transformer
from feederproof.harness.work_list.verified import RECORD_KINDS

_Transformer = tuple[str | None, str]  # its feeder and its name, since two feeders may use the same names


class MeterConnection(NamedTuple):
    """Where a meter is connected. None stands for a blank."""

    phase: str | None = None  # a letter for each phase, as in "a" or "acb"
    transformer: str | None = None
    feeder: str | None = None

    @property
    def full_transformer(self) -> _Transformer | None:
        """The transformer together with its feeder, or None if the transformer is blank."""
        return (self.feeder, self.transformer) if self.transformer else None


class Cause(NamedTuple):
    """Why a value changes, as changes.csv reports it."""

    source: str  # "finding", "filled", "verified", or "follows" and the kind of value from which it follows
    confidence: float | None

    def consequence(self, kind: str) -> "Cause":
        """Return the cause of a change that follows from this one, which changed a value of this kind."""
        return Cause(f"follows {kind}", self.confidence)


@dataclass
class Correction:
    """The connection of one meter after the audit, and why it differs from the record."""

    connection: MeterConnection
    causes: dict[str, Cause] = field(default_factory=dict)  # by kind, for each value that was stated or follows
    unresolved: set[str] = field(default_factory=set)  # kinds whose value is wrong, with no right one known
    notes: dict[str, Cause] = field(default_factory=dict)  # by their text

    def change(self, kind: str, value: str, cause: Cause) -> None:
        """Set the phase, the transformer or the feeder."""
        self.connection = self.connection._replace(**{kind: value})
        self.causes[kind] = cause


_PhasesByTransformer = dict[_Transformer | None, dict[str, str]]  # the phase of each of its meters


def corrections_of(document: Mapping[str, Any], on_record: Mapping[str, MeterConnection]) -> dict[str, Correction]:
    """Return a correction for each meter that an audit's document says anything about.

    Args:
        on_record: The connection of each meter before the audit.
    """
    corrections = _direct_corrections(document, on_record)
    misassigned = {
        meter: correction
        for meter, correction in corrections.items()
        if correction.connection.transformer != on_record.get(meter, MeterConnection()).transformer
    }

    feeders_of = feeders_by_transformer((record.transformer, record.feeder) for record in on_record.values())
    for correction in misassigned.values():
        _take_feeder_of_transformer(correction, feeders_of)

    low_confidence_meters = {item["subject"] for item in document["doubts"] if item["kind"] in ("phase", "transformer")}
    unreliable_meters = low_confidence_meters | misassigned.keys()
    phase_of = _phases_of_one_phase_transformers(_phases_by_transformer(on_record, corrections), unreliable_meters)
    for correction in misassigned.values():
        transformer_phase = phase_of.get(correction.connection.full_transformer)
        if transformer_phase:
            _take_phase_of_transformer(correction, transformer_phase)

    _note_disagreements(corrections, on_record)
    return corrections


def _direct_corrections(document: Mapping[str, Any], on_record: Mapping[str, MeterConnection]) -> dict[str, Correction]:
    """Apply the values that the document states, without what follows from them."""
    corrections: dict[str, Correction] = {}
    for item, cause in _statements(document):
        kind = item["kind"]
        meter = item["subject"]
        value = item["found"]
        correction = corrections.setdefault(meter, Correction(on_record.get(meter, MeterConnection())))
        if value is None:
            correction.unresolved.add(kind)
            correction.notes[f"the {kind} is wrong; the right one is not known"] = cause
        elif kind == "phase":
            correction.change(kind, phase_letters(value), cause)
        else:
            correction.change(kind, value, cause)
    return corrections


def _statements(document: Mapping[str, Any]) -> Iterator[tuple[Mapping[str, Any], Cause]]:
    """Verified values come last, so that they prevail."""
    for finding in document["findings"]:
        if finding["kind"] in RECORD_KINDS and finding["confidence"] >= HIGH_CONFIDENCE:
            yield finding, Cause("finding", finding["confidence"])
    for filled_blank in document["filled"]:
        yield filled_blank, Cause("filled", filled_blank["confidence"])
    for verified_value in document.get("verified", ()):
        yield verified_value, Cause("verified", 1.0)


def _take_feeder_of_transformer(correction: Correction, feeders_of: Mapping[str, set[str]]) -> None:
    """The meter's own feeder stands if it was stated, or if several feeders have a transformer of that name."""
    feeders = feeders_of.get(correction.connection.transformer or "", set())
    if "feeder" in correction.causes or len(feeders) != 1:
        return
    (feeder,) = feeders
    if feeder != correction.connection.feeder:
        correction.change("feeder", feeder, correction.causes["transformer"].consequence("transformer"))


def _take_phase_of_transformer(correction: Correction, transformer_phase: str) -> None:
    """The meter's own phase stands if it was stated, or if the meter has three."""
    meter_phase = correction.connection.phase
    if "phase" in correction.causes or not meter_phase or not _is_one_phase(meter_phase):
        return
    if sorted(meter_phase) != sorted(transformer_phase):
        correction.change("phase", transformer_phase, correction.causes["transformer"].consequence("transformer"))


def _phases_of_one_phase_transformers(
    phases_by_transformer: _PhasesByTransformer, unreliable_meters: Collection[str]
) -> dict[_Transformer | None, str]:
    """Return the transformers that more likely have one phase than three, with that phase.

    The n meters of a one-phase transformer are all on one phase with probability 1, and those of a three-phase one
    with probability 3 ** (1 - n). So where they are, the posterior odds of one phase are the prior odds over the
    latter, and are at least 1 if the prior odds are at least that probability.
    """
    reliable_phases = {}
    for transformer, phase_of_meter in phases_by_transformer.items():
        reliable_phases[transformer] = [
            phase for meter, phase in phase_of_meter.items() if meter not in unreliable_meters
        ]
    prior_odds = _prior_odds_of_one_phase(reliable_phases.values())

    phase_of = {}
    for transformer, phases in reliable_phases.items():
        common_phase = _common_phase(phases)
        likelihood_if_three_phase = 3.0 ** (1 - len(phases))
        if common_phase and prior_odds >= likelihood_if_three_phase:
            phase_of[transformer] = common_phase
    return phase_of


def _prior_odds_of_one_phase(phases_of_transformers: Iterable[list[str]]) -> float:
    """Return the odds that a transformer has one phase and not three, from those that have several one-phase meters.

    Each count starts at 1, so that the odds are even where there are no such transformers.
    """
    one_phase_count = 1
    three_phase_count = 1
    for phases in phases_of_transformers:
        single_phases = [phase for phase in phases if _is_one_phase(phase)]
        if len(single_phases) < 2:
            continue
        if _common_phase(single_phases) is None:
            three_phase_count += 1
        else:
            one_phase_count += 1
    return one_phase_count / three_phase_count


def _is_one_phase(phase: str) -> bool:
    """A connection across a pair of phases is a one-phase connection too."""
    return len(phase) < 3


def _common_phase(phases: Collection[str]) -> str | None:
    """Return the one phase, or the one pair of phases, that these meters all have."""
    if len({phase_key(phase) for phase in phases}) != 1:
        return None
    phase = min(phases)  # A pair may be spelt in both orders.
    return phase if _is_one_phase(phase) else None


def _phases_by_transformer(
    on_record: Mapping[str, MeterConnection], corrections: Mapping[str, Correction]
) -> _PhasesByTransformer:
    """Group the meters' phases as they are after the corrections, without the meters whose record stays wrong."""
    connections = dict(on_record)
    connections |= {meter: correction.connection for meter, correction in corrections.items()}
    phases: _PhasesByTransformer = defaultdict(dict)
    for meter, connection in connections.items():
        is_unresolved = meter in corrections and corrections[meter].unresolved
        if connection.transformer and connection.phase and not is_unresolved:
            phases[connection.full_transformer][meter] = connection.phase
    return phases


def _note_disagreements(corrections: Mapping[str, Correction], on_record: Mapping[str, MeterConnection]) -> None:
    """Note each corrected meter that differs in phase or feeder from the meters that stay on its transformer."""
    phases_by_transformer = _phases_by_transformer(on_record, corrections)
    # These keep at least one of the meters that the records put on them.
    transformers_in_use = {
        record.full_transformer
        for meter, record in on_record.items()
        if meter not in corrections or corrections[meter].connection.full_transformer == record.full_transformer
    }
    for meter, correction in corrections.items():
        before = on_record.get(meter, MeterConnection())
        after = correction.connection
        if after == before or not after.transformer or correction.unresolved:
            continue
        first_cause = next(iter(correction.causes.values()))
        keeps_transformer = after.transformer == before.transformer

        phase_of_meter = phases_by_transformer[after.full_transformer]
        others_phase = _common_phase({phase for other, phase in phase_of_meter.items() if other != meter})
        # A three-phase meter that stays shows that its transformer has three phases.
        shows_three_phases = keeps_transformer and len(after.phase or "") == 3
        if others_phase and after.phase and sorted(after.phase) != sorted(others_phase) and not shows_three_phases:
            note = f"the other meters of transformer {after.transformer} are on phase {others_phase.upper()}"
            correction.notes[note] = first_cause

        changes_feeder = before.feeder and before.feeder != after.feeder
        if keeps_transformer and changes_feeder and before.full_transformer in transformers_in_use:
            note = f"other meters of transformer {after.transformer} are on feeder {before.feeder}"
            correction.notes[note] = first_cause


def phase_letters(words: str) -> str:
    """Return a finding's phases, which have a word for each, as a record has them, with a letter for each.

    So "a c b" becomes "acb". So does "ab ca bc" of a three-wire meter, because a pair goes by its first letter. A
    single word, such as "a" or "ab", stays as it is.
    """
    phases = words.split()
    if len(phases) > 1:
        return "".join(phase[0] for phase in phases)
    return words


def phase_key(phase: str | None) -> Phases | None:
    """Return a key that is equal for two spellings of one connection.

    "ca" is the same as "ac". But "acb" is not "abc", because the order of three says which channel has which.
    """
    if not phase:
        return None
    if len(phase) == 2:
        return tuple(sorted(phase))
    return tuple(phase)
