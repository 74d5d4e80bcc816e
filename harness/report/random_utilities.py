"""Tables of the nightly's random utilities, which are the same in the terminal, in Markdown and on the page."""

from collections.abc import Mapping
from typing import NamedTuple

from feederproof.errors import count_and_noun
from feederproof.harness.files.results import RandomUtilityResults, UtilityTotals, WorstUtility
from feederproof.harness.report.calibration import filled_bins
from feederproof.harness.report.wording import percent_text
from feederproof.harness.scoring.calibration import high_confidence_metrics
from feederproof.harness.scoring.topology_limits import BEATEN_POINTS, confident_false_per_1000


class UtilityTable(NamedTuple):
    """A table about random utilities, with its cells as text."""

    title: str
    header: list[str]
    rows: list[list[str]]


class Replay(NamedTuple):
    """A random utility on which the estimator did badly, and the command that runs it again."""

    description: str
    command: str


def utilities_title(utilities: RandomUtilityResults) -> str:
    """Return the heading above the tables of a suite of random utilities."""
    place = "on the primary" if utilities.primary_metered else "at the customers"
    return f"Random utilities with meters {place}"


def counts_over_all(utilities: RandomUtilityResults) -> UtilityTotals:
    """Return the counts over all the utilities, which are stored before those of each condition."""
    return next(iter(utilities.by_condition.values()))


def utility_tables(utilities: RandomUtilityResults) -> list[UtilityTable]:
    """Return the tables of a suite of random utilities.

    A table by condition starts with all the utilities, and goes on from the hardest condition to the easiest.
    A utility has several conditions, and counts under each.
    """
    if not utilities.by_condition:
        return []
    total = counts_over_all(utilities)
    conditions = list(utilities.by_condition)[1:]
    conditions.sort(key=lambda condition: -_error_rate(utilities.by_condition[condition]))
    by_condition = {"all utilities": total} | {condition: utilities.by_condition[condition] for condition in conditions}
    if utilities.primary_metered:
        return [_accuracy_table(by_condition), _comparison_table(by_condition)]
    return [_findings_table(by_condition), _recall_table(total), _calibration_table(total)]


def worst_utilities(utilities: RandomUtilityResults) -> list[Replay]:
    """Describe each of the worst utilities, and then its shrunk version if it has one."""
    replays = []
    for utility in utilities.worst:
        conditions = _conditions_text(utility.conditions)
        description = f"{_mistakes_text(utility)} among {utility.meters:,} meters, with {conditions}."
        replays.append(Replay(description, utility.replay))
        if utility.replay_shrunk:
            replays.append(Replay(f"The same shrunk to {_conditions_text(utility.causes)}.", utility.replay_shrunk))
    return replays


def _accuracy_table(by_condition: Mapping[str, UtilityTotals]) -> UtilityTable:
    header = [
        "Condition",
        "Utilities",
        "Topology error %",
        "Exact %",
        "Phases right %",
        "Correct labels changed with high confidence",
        "High-confidence false findings per 1,000 meters",
    ]
    rows = []
    for condition, counts in by_condition.items():
        topology = counts.topology
        assert topology
        if topology.wrong_phases is None:
            phase_cells = ["-", "-", "-"]
        else:
            phases_right = _percentage(counts.meters - topology.wrong_phases, counts.meters)
            phase_cells = [phases_right, f"{topology.sure_labels_broken:,}", f"{confident_false_per_1000(counts):.2f}"]
        error = percent_text(topology.error_percent)
        exact = _percentage(topology.exact, counts.draws)
        rows.append([condition, f"{counts.draws:,}", error, exact, *phase_cells])
    return UtilityTable("Accuracy with kW and kvar", header, rows)


def _comparison_table(by_condition: Mapping[str, UtilityTotals]) -> UtilityTable:
    header = [
        "Condition",
        "With kW and kvar %",
        "Voltage alone %",
        "chow-liu %",
        f"Utilities where either is over {BEATEN_POINTS} points better %",
    ]
    rows = []
    for condition, counts in by_condition.items():
        topology = counts.topology
        assert topology
        errors = (topology.error_percent, topology.voltage_error_percent, topology.chow_liu_error_percent)
        rows.append([condition, *map(percent_text, errors), _percentage(topology.beaten, counts.draws)])
    return UtilityTable("Topology error against voltage alone and chow-liu", header, rows)


def _findings_table(by_condition: Mapping[str, UtilityTotals]) -> UtilityTable:
    header = [
        "Condition",
        "Utilities",
        "Meters",
        "False per 1,000 meters",
        "Phase recall %",
        "Transformer recall %",
        "High-confidence right %",
        "Utilities with many false",
    ]
    rows = [
        [
            condition,
            f"{counts.draws:,}",
            f"{counts.meters:,}",
            f"{_false_findings_per_1000_meters(counts):.1f}",
            _recall(counts, "phase"),
            _recall(counts, "transformer"),
            _high_confidence_precision(counts),
            f"{counts.over_budget:,}",
        ]
        for condition, counts in by_condition.items()
    ]
    return UtilityTable("By condition", header, rows)


def _recall_table(total: UtilityTotals) -> UtilityTable:
    rows = [[kind, f"{injected:,}", _recall(total, kind)] for kind, (_, injected) in total.found.items()]
    return UtilityTable("Recall by kind", ["Kind", "Injected", "Found %"], rows)


def _calibration_table(total: UtilityTotals) -> UtilityTable:
    rows = [
        [
            f"{each.min_confidence:g}",
            f"{each.statement_count:,}",
            percent_text(each.confidence_percent),
            percent_text(each.right_percent),
        ]
        for each in filled_bins(total.calibration)
    ]
    return UtilityTable("Calibration", ["Confidence from", "Findings", "Stated %", "Right %"], rows)


def _conditions_text(conditions: list[str]) -> str:
    return ", ".join(conditions) or "no special condition"


def _mistakes_text(utility: WorstUtility) -> str:
    if not utility.topology:
        return f"{utility.false_findings:,} false"
    error = f"A topology error of {percent_text(utility.topology.error_percent)}%"
    if utility.topology.wrong_phases is None:
        return error
    wrong_phases = count_and_noun(utility.topology.wrong_phases, "wrong phase")
    return f"{error}, {wrong_phases} and {count_and_noun(utility.false_findings, 'false finding')}"


def _error_rate(counts: UtilityTotals) -> float:
    return counts.topology.error_percent if counts.topology else _false_findings_per_1000_meters(counts)


def _false_findings_per_1000_meters(counts: UtilityTotals) -> float:
    return 1000 * counts.false_findings / counts.meters


def _recall(counts: UtilityTotals, kind: str) -> str:
    detected, injected = counts.found.get(kind, (0, 0))
    return _percentage(detected, injected)


def _high_confidence_precision(counts: UtilityTotals) -> str:
    precision = high_confidence_metrics(counts.calibration, "findings").get("sure_findings_right_percent")
    return "-" if precision is None else percent_text(precision)


def _percentage(part: int, whole: int) -> str:
    return percent_text(100 * part / whole) if whole else "-"
