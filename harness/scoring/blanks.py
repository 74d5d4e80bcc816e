"""Score the values that an estimator gives for blank records."""

from collections import Counter
from collections.abc import Sequence

from feederproof.estimators.contract import Finding
from feederproof.estimators.labels import UNKNOWN
from feederproof.harness.scoring.phases import phase_words
from feederproof.harness.scoring.shares import percentages
from feederproof.harness.simulation.meters.answer_key import AnswerKey


def blank_metrics(filled: Sequence[Finding], key: AnswerKey) -> dict[str, float]:
    """For phases and for transformers, the share of blanks that are filled, and the share of values that are right.

    A second value for one blank is wrong, and so is a value for a record that is not blank.
    """
    true_phases = true_phases_of_blanks(key)
    # A transformer with no other meter cannot be named, so its blank is not asked for.
    meter_count = Counter(key.transformer_of.values())
    can_be_named = {bus for bus in key.blank_transformers if meter_count[key.transformer_of[bus]] > 1}
    return {
        **_metrics_of_kind("phase", filled, true_phases, set(true_phases), key),
        **_metrics_of_kind("transformer", filled, key.blank_transformers, can_be_named, key),
    }


def true_phases_of_blanks(key: AnswerKey) -> dict[str, str]:
    """For each bus whose labels are all blank, its true phases as a finding spells them, such as "b a"."""
    true_phases = {}
    for bus, phase_by_label in key.phases.items():
        if all(label.startswith(UNKNOWN) for label in phase_by_label):
            distinct_phases = dict.fromkeys(phase_by_label[label] for label in sorted(phase_by_label))
            true_phases[bus] = " ".join(distinct_phases)
    return true_phases


def _metrics_of_kind(
    kind: str, filled: Sequence[Finding], true_value: dict[str, str], buses_to_fill: set[str], key: AnswerKey
) -> dict[str, float]:
    """`true_value` has the right value of each blank record, by bus."""
    proposals = [(key.bus_of[finding.subject], _value(finding)) for finding in filled if finding.kind == kind]
    filled_buses = {bus for bus, _ in proposals}
    right_proposals = set(proposals) & true_value.items()  # Both are pairs of a bus and a value.
    return percentages(
        {
            f"{kind}_filled_percent": (len(filled_buses & buses_to_fill), len(buses_to_fill)),
            f"{kind}_filled_right_percent": (len(right_proposals), len(proposals)),
        }
    )


def _value(finding: Finding) -> str | None:
    if finding.kind == "phase" and finding.found:
        return " ".join(phase_words(finding.found))
    return finding.found
