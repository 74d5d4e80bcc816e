"""Count an estimator's mistakes on one random utility, and add up the counts of several."""

import time
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from statistics import fmean

from feederproof.errors import FeederproofError
from feederproof.estimators.contract import Estimate, Estimator
from feederproof.harness.estimation.running import estimate
from feederproof.harness.files.results import Outcome, TopologyTotals, UtilityTotals
from feederproof.harness.properties.utility import DrawnUtility, answer_score, estimator_score
from feederproof.harness.scoring.budget import is_over_budget
from feederproof.harness.scoring.calibration import pooled_bins
from feederproof.harness.scoring.forms import with_all_forms
from feederproof.harness.scoring.phases import confidently_broken_label_count
from feederproof.harness.scoring.score import Score
from feederproof.harness.scoring.topology_limits import is_beaten

STAGE = "utilities"  # under which the time is recorded

# The counts of one utility are the metrics of an `Outcome`, under these names.
UNSUITABLE = "unsuitable"  # 1, and the only count, if the utility cannot be simulated
METERS = "meters"
FALSE_FINDINGS = "false"
INJECTED = "injected "  # followed by a kind of error
FOUND = "found "  # the same
# These are there only with meters on the primary. The errors are topology errors, in percent.
ERROR = "error"
VOLTAGE_ONLY_ERROR = "voltage error"  # with kW and kvar withheld
CHOW_LIU_ERROR = "chow-liu error"
WRONG_PHASES = "wrong phases"  # meters. This and the next are absent if the estimator gives no phases.
LABELS_BROKEN = "sure labels broken"  # right labels that were changed with high confidence

_NO_EDGES_ERROR_PERCENT = 100  # Every true edge is missing.


def count_mistakes(utility: DrawnUtility, estimator: str | Estimator) -> Outcome:
    """Run an estimator on a utility, and return the counts that `tally` adds up.

    The outcome has a note if the estimator refused to answer by voltage alone.
    """
    clock = time.monotonic()
    if not utility.is_solvable():
        return Outcome(metrics={UNSUITABLE: 1})
    answer = estimate(utility.readings, estimator)
    score = answer_score(utility, answer)
    counts = _finding_counts(utility, score)
    notes: list[str] = []
    if utility.primary_metered:
        counts |= _phase_counts(utility, answer, score)
        counts[ERROR] = _error_percent(score)
        counts[CHOW_LIU_ERROR] = _error_percent(estimator_score(utility, "chow-liu"))
        voltage_only_answer, notes = _answer_by_voltage_alone(utility, estimator)
        counts[VOLTAGE_ONLY_ERROR] = _error_percent(answer_score(utility, voltage_only_answer))
    seconds = {STAGE: time.monotonic() - clock}
    return Outcome(metrics=counts, finding_calibration=score.finding_calibration, notes=notes, seconds=seconds)


def _finding_counts(utility: DrawnUtility, score: Score) -> dict[str, float]:
    key = utility.observed.key
    counts: dict[str, float] = {METERS: len(key.bus_of), FALSE_FINDINGS: len(score.mistakes.false_findings)}
    injected_by_kind = Counter(kind for kind, _ in key.injected)
    for kind, injected in injected_by_kind.items():
        recall_percent = score.metrics.get(f"{kind}_recall_percent", 0)  # An estimator that gives no answer finds none.
        counts[INJECTED + kind] = injected
        counts[FOUND + kind] = round(injected * recall_percent / 100)
    return counts


def _phase_counts(utility: DrawnUtility, answer: Estimate, score: Score) -> dict[str, float]:
    if "phase_percent" not in score.metrics:
        return {}
    observed = utility.observed
    buses_with_wrong_label = {bus for bus, *_ in score.mistakes.wrong_labels}
    return {
        WRONG_PHASES: len(buses_with_wrong_label),
        LABELS_BROKEN: confidently_broken_label_count(with_all_forms(answer, observed.readings), observed.key),
    }


def _answer_by_voltage_alone(utility: DrawnUtility, estimator: str | Estimator) -> tuple[Estimate, list[str]]:
    """Return the answer and any notes. An estimator that needs kW has an empty answer, and its error as a note."""
    try:
        return estimate(replace(utility.readings, kw=None, kvar=None), estimator), []
    except FeederproofError as error:
        first_line, _, _ = str(error).partition("\n")
        return Estimate(), [first_line]


def _error_percent(score: Score) -> float:
    return score.metrics.get("error_percent", _NO_EDGES_ERROR_PERCENT)


def tally(outcomes: Sequence[Outcome]) -> UtilityTotals:
    """Add up the outcomes of `count_mistakes` on some utilities that could be simulated.

    In the totals, `over_budget` counts the utilities with many high-confidence false findings. `topology.beaten`
    counts those on which chow-liu, or the same estimator without kW and kvar, is clearly better.
    """
    total = Counter[str]()
    for outcome in outcomes:
        total.update({name: round(count) for name, count in outcome.metrics.items()})
    kinds = sorted(name.removeprefix(INJECTED) for name in total if name.startswith(INJECTED))
    # No answer on one utility must not hide the false findings on the others.
    calibrations = [outcome.finding_calibration for outcome in outcomes if outcome.finding_calibration]
    topology = _topology_tally([outcome.metrics for outcome in outcomes]) if ERROR in total else None
    return UtilityTotals(
        draws=len(outcomes),
        meters=total[METERS],
        false_findings=total[FALSE_FINDINGS],
        found={kind: (total[FOUND + kind], total[INJECTED + kind]) for kind in kinds},
        calibration=pooled_bins(calibrations),
        over_budget=sum(is_over_budget(outcome.finding_calibration, outcome.metrics[METERS]) for outcome in outcomes),
        topology=topology,
    )


def _topology_tally(utilities: Sequence[Mapping[str, float]]) -> TopologyTotals:
    """If an estimator gives phases on only some utilities, every meter of the others counts as wrong."""
    gives_phases = any(WRONG_PHASES in counts for counts in utilities)
    wrong_phases = sum(counts.get(WRONG_PHASES, counts[METERS]) for counts in utilities)
    beaten = sum(is_beaten(counts[ERROR], counts[VOLTAGE_ONLY_ERROR], counts[CHOW_LIU_ERROR]) for counts in utilities)
    return TopologyTotals(
        error_percent=fmean(counts[ERROR] for counts in utilities),
        voltage_error_percent=fmean(counts[VOLTAGE_ONLY_ERROR] for counts in utilities),
        chow_liu_error_percent=fmean(counts[CHOW_LIU_ERROR] for counts in utilities),
        exact=sum(counts[ERROR] == 0 for counts in utilities),
        beaten=beaten,
        wrong_phases=round(wrong_phases) if gives_phases else None,
        sure_labels_broken=round(sum(counts.get(LABELS_BROKEN, 0) for counts in utilities)),
    )
