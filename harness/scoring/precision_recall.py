"""Precision against recall, as the confidence that a finding needs is lowered.

A `Curve` holds counts, so that trials can be pooled. Each of its *levels* is a confidence, the number of findings that
have it, and the number of right ones among them.
"""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from feederproof.estimators.contract import Finding
from feederproof.harness.files.results import Curve
from feederproof.harness.scoring.findings import verdicts
from feederproof.harness.simulation.meters.answer_key import AnswerKey

CURVE_KINDS = ("phase", "transformer")  # of finding, which have a curve
_LEVELS = 1000  # Confidences are rounded down to this many levels, which bounds the size of the results.
# In floating point, a confidence times `_LEVELS` may fall just short of a whole number, and would then be rounded down
# to the level below. It is first rounded to this many decimals.
_DECIMALS = 6


class Point(NamedTuple):
    """What acting on every finding of at least this confidence would give."""

    threshold: float
    precision_percent: float
    recall_percent: float


def curves(findings: Sequence[Finding], key: AnswerKey) -> dict[str, Curve]:
    """The curve of each kind that has errors or findings. `findings` include the low-confidence ones, in any order."""
    most_confident_first = sorted(findings, key=lambda finding: -finding.confidence)
    all_verdicts = verdicts(most_confident_first, key)
    curve_by_kind = {}
    for kind in CURVE_KINDS:
        of_kind = [verdict for verdict in all_verdicts if verdict.subject[0] == kind]
        error_count = sum(subject[0] == kind for subject in key.injected)
        if error_count or of_kind:
            # Each finding starts as a level of its own, and pooling merges those of equal confidence.
            levels = [(_level(verdict.finding.confidence), 1, int(verdict.is_right)) for verdict in of_kind]
            curve_by_kind[kind] = pooled_curve([Curve(errors=error_count, levels=levels)])
    return curve_by_kind


def pooled_curve(curves_of_trials: Iterable[Curve]) -> Curve:
    """The counts of several trials together, with the highest confidence first."""
    error_count = 0
    findings_at = Counter[float]()
    right_findings_at = Counter[float]()
    for curve in curves_of_trials:
        error_count += curve.errors
        for confidence, count, right_count in curve.levels:
            findings_at[confidence] += count
            right_findings_at[confidence] += right_count
    highest_first = sorted(findings_at, reverse=True)
    levels = [(confidence, findings_at[confidence], right_findings_at[confidence]) for confidence in highest_first]
    return Curve(errors=error_count, levels=levels)


def precision_recall_points(curve: Curve) -> list[Point]:
    """A point for each level of confidence. There are none if no record was wrong, since recall is then undefined."""
    if not curve.errors:
        return []
    curve_points = []
    findings_so_far = 0
    right_so_far = 0
    for confidence, count, right_count in curve.levels:
        findings_so_far += count
        right_so_far += right_count
        precision = 100 * right_so_far / findings_so_far
        recall = 100 * right_so_far / curve.errors
        curve_points.append(Point(confidence, precision, recall))
    return curve_points


def _level(confidence: float) -> float:
    return math.floor(round(confidence * _LEVELS, _DECIMALS)) / _LEVELS
