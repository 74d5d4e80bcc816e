"""The phases, transformers and feeders that crews have inspected. The audit takes them as facts."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace

from feederproof.estimators.contract import MeterRecord
from feederproof.harness.files.records.id_spelling import match_spellings
from feederproof.harness.files.records.phase_cells import Phases

RECORD_KINDS = ("phase", "transformer", "feeder")  # of the records that a crew can verify, and that the audit corrects
VERIFIED_COLUMNS = {kind: f"verified_{kind}" for kind in RECORD_KINDS}  # the work list's column for each


@dataclass(frozen=True)
class VerifiedValues:
    """The values that crews have verified, and the notes on the file that gave them."""

    values: dict[tuple[str, str], str] = field(default_factory=dict)  # by kind and meter; phases as in "a b c"
    notes: list[str] = field(default_factory=list)
    # Other meters whose names differ from a verified one's only as 029 does from 29. They must not get its values.
    namesakes: frozenset[str] = frozenset()

    def for_meters(self, meters: Collection[str], keep_others: bool = False) -> "VerifiedValues":
        """Return the values of these meters, spelt as they are. With `keep_others`, the rest stay too."""
        verified_meters = {meter for _, meter in self.values}
        candidates = {meter for meter in meters if meter not in self.namesakes}
        spelling_of = match_spellings(verified_meters, candidates)
        values = {}
        for (kind, meter), value in self.values.items():
            spelling = spelling_of.get(meter, meter)
            if keep_others or spelling in meters:
                values[kind, spelling] = value
        return replace(self, values=values)

    def phases(self) -> dict[str, Phases]:
        """Return the verified phases, by meter."""
        return {meter: tuple(value.split()) for (kind, meter), value in self.values.items() if kind == "phase"}

    def apply_to(self, records: Mapping[str, MeterRecord]) -> dict[str, MeterRecord]:
        """Return the records with the verified transformers and feeders. A new transformer brings its position."""
        position_of = {
            record.transformer: record.transformer_position
            for record in records.values()
            if record.transformer_position
        }
        new_records = dict(records)
        for (kind, meter), value in self.values.items():
            record = new_records.get(meter, MeterRecord())
            if kind == "transformer" and value != record.transformer:
                new_records[meter] = record._replace(transformer=value, transformer_position=position_of.get(value))
            elif kind == "feeder":
                new_records[meter] = record._replace(feeder=value)
        return new_records
