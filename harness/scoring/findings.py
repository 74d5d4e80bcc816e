"""Score an estimate's findings against the errors that were injected."""

from collections.abc import Sequence
from statistics import fmean
from typing import NamedTuple, get_args

from feederproof.estimators.contract import Finding, FindingKind
from feederproof.harness.files.results import Bins
from feederproof.harness.scoring.calibration import calibration_bins
from feederproof.harness.scoring.dates import MAX_DATE_ERROR_DAYS, days_apart
from feederproof.harness.scoring.phases import phase_words
from feederproof.harness.scoring.shares import Counts, WeightedShare, percentages
from feederproof.harness.simulation.meters.answer_key import AnswerKey, InjectedError

Subject = tuple[str, str]  # one record: its kind, and the model's name of its bus or switch


class FindingScore(NamedTuple):
    """The score of an estimate's `findings`."""

    metrics: dict[str, float]
    false_findings: list[Subject]
    missed_errors: list[Subject]  # the injected errors that no finding detects
    calibration: Bins


class Verdict(NamedTuple):
    """Whether one finding is right."""

    subject: Subject
    finding: Finding
    is_right: bool


def verdicts(findings: Sequence[Finding], key: AnswerKey) -> list[Verdict]:
    """Judge each finding, in order. A finding is right if its record is wrong and it names no wrong value.

    An error is detected once, by the first right finding. Any further one sends a crew out for nothing, and is false.
    """
    detected: set[Subject] = set()
    all_verdicts = []
    for finding in findings:
        name = finding.subject if finding.kind == "switch" else key.bus_of[finding.subject]
        if _gives_true_terminal_order(finding, name, key):
            continue
        subject: Subject = (finding.kind, name)
        if finding.kind == "foreign" and ("feeder", name) in key.injected:
            # To call a meter foreign is to say that its feeder record is wrong, without naming the right feeder.
            subject = ("feeder", name)
            finding = finding._replace(found=None)
        is_new_error = subject in key.injected and subject not in detected
        is_right = is_new_error and _names_no_wrong_value(finding, key.injected[subject])
        if is_right:
            detected.add(subject)
        all_verdicts.append(Verdict(subject, finding, is_right))
    return all_verdicts


def score_findings(findings: Sequence[Finding], key: AnswerKey) -> FindingScore:
    """The precision and recall of each kind of finding, the false findings, and the accuracy of the dates."""
    all_verdicts = verdicts(findings, key)
    right_findings = {verdict.subject: verdict.finding for verdict in all_verdicts if verdict.is_right}
    false_findings = [verdict.subject for verdict in all_verdicts if not verdict.is_right]
    missed_errors = key.injected.keys() - right_findings

    metrics: dict[str, float] = {}
    for kind in get_args(FindingKind):
        metrics |= percentages(_counts_of_kind(kind, right_findings, false_findings, key))
    metrics |= percentages({"accused_percent": _falsely_flagged_counts(false_findings, key)})
    metrics["false_findings"] = len(false_findings)
    metrics["false_findings_per_1000_meters"] = WeightedShare.of(len(false_findings), len(key.bus_of), per=1000)
    metrics |= _date_metrics(right_findings, key)

    calibration = calibration_bins((verdict.is_right, verdict.finding.confidence) for verdict in all_verdicts)
    return FindingScore(metrics, sorted(false_findings), sorted(missed_errors), calibration)


def _gives_true_terminal_order(finding: Finding, bus: str, key: AnswerKey) -> bool:
    """Whether the finding gives the true phases of the terminals of a meter that is recorded only as ABC.

    Such a record says that the meter has all three phases, but not which terminal is on which. It is therefore not
    wrong, and a finding that supplies the order is neither right nor false.
    """
    if finding.kind != "phase" or finding.found is None or bus not in key.unordered:
        return False
    true_order = [phase for _, phase in sorted(key.phases[bus].items())]
    return phase_words(finding.found) == true_order


def _names_no_wrong_value(finding: Finding, error: InjectedError) -> bool:
    if finding.found is None:
        return True
    if error.right_value is None:
        # A clock error, for example, has no value to compare. An unrecorded transformer has no name, so any is wrong.
        return finding.kind != "transformer"
    if finding.kind == "phase":
        return phase_words(finding.found) == error.right_value.split()
    return finding.found == error.right_value


def _counts_of_kind(
    kind: str, right_findings: dict[Subject, Finding], false_findings: list[Subject], key: AnswerKey
) -> Counts:
    """The counts for precision and recall, and for the share of right findings that also name the right value."""
    detected = [(its_kind, name) for its_kind, name in right_findings if its_kind == kind]
    false_count = sum(its_kind == kind for its_kind, _ in false_findings)
    error_count = sum(its_kind == kind for its_kind, _ in key.injected)
    with_right_value = [subject for subject in detected if key.injected[subject].right_value is not None]
    named_count = sum(right_findings[subject].found is not None for subject in with_right_value)
    return {
        f"{kind}_precision_percent": (len(detected), len(detected) + false_count),
        f"{kind}_recall_percent": (len(detected), error_count),
        f"{kind}_named_percent": (named_count, len(with_right_value)),
    }


def _falsely_flagged_counts(false_findings: list[Subject], key: AnswerKey) -> tuple[int, int]:
    """The counts for `accused_percent`: the falsely flagged meters, among all those whose records are right."""
    with_error = {name for kind, name in key.injected if kind != "switch"}
    with_false_finding = {name for kind, name in false_findings if kind != "switch"}
    with_right_records = set(key.bus_of.values()) - with_error
    return len(with_right_records & with_false_finding), len(with_right_records)


def _date_metrics(right_findings: dict[Subject, Finding], key: AnswerKey) -> dict[str, float]:
    """How well the findings date the connections that changed during the period."""
    true_dates = {subject: error.since for subject, error in key.injected.items() if error.since}
    errors_in_days = []
    for subject, true_date in true_dates.items():
        finding = right_findings.get(subject)
        if finding and finding.since:
            errors_in_days.append(days_apart(finding.since, true_date))
    right_count = sum(days <= MAX_DATE_ERROR_DAYS for days in errors_in_days)
    metrics = percentages({"dated_percent": (right_count, len(true_dates))})
    if errors_in_days:
        metrics["date_error_days"] = fmean(errors_in_days)
    return metrics
