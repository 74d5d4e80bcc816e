"""Score one trial: compare each part of an estimate with the ground truth."""

from dataclasses import dataclass, field
from typing import Any

from feederproof.estimators.contract import Estimate, Readings
from feederproof.harness.files.results import Bins, Curve, TrialMistakes
from feederproof.harness.scoring.blanks import blank_metrics
from feederproof.harness.scoring.edges import score_edges
from feederproof.harness.scoring.events import event_metrics
from feederproof.harness.scoring.findings import score_findings, verdicts
from feederproof.harness.scoring.forms import with_all_forms
from feederproof.harness.scoring.phases import label_calibration, score_phases
from feederproof.harness.scoring.precision_recall import curves
from feederproof.harness.scoring.shares import WeightedShare
from feederproof.harness.scoring.transformers import group_metrics
from feederproof.harness.scoring.triplets import triplet_metrics
from feederproof.harness.scoring.visits import visit_metrics
from feederproof.harness.simulation.feeder.truth import Truth
from feederproof.harness.simulation.meters.answer_key import AnswerKey


@dataclass(frozen=True)
class Score:
    """The score of one estimate.

    Attributes:
        metrics: by the names in docs/scoring.md. A metric that is undefined is left out.
        mistakes: the wrong edges, labels and findings, in the model's own bus names.
        calibration: of the edges' confidences. Like the next two, it is empty if the estimate states none.
        label_calibration: of the changed labels' confidences.
        finding_calibration: of the findings' confidences.
        weights: the denominator of each metric that is a share, for pooling trials.
        curves: precision against recall, by kind of finding.
    """

    metrics: dict[str, float]
    mistakes: TrialMistakes
    calibration: Bins
    label_calibration: Bins
    finding_calibration: Bins
    weights: dict[str, float] = field(default_factory=dict)
    curves: dict[str, Curve] = field(default_factory=dict)


def score_answer(answer: Estimate, readings: Readings, truth: Truth, key: AnswerKey, seed: int) -> Score:
    """Score an estimator's answer to these readings, in whichever form it was given.

    Args:
        truth: the true topology.
        key: the true phases and transformers, the injected errors, and the bus behind each opaque name.
        seed: that of the trial. It picks the triples of meters that are scored on a large feeder.
    """
    estimate = with_all_forms(answer, readings)
    result = score(estimate, truth, key, seed)
    if estimate.findings is not None and readings.records:
        result.metrics.update(visit_metrics(verdicts(estimate.findings, key), readings.records))
    return result


def score(estimate: Estimate, truth: Truth, key: AnswerKey, seed: int) -> Score:
    """Score each part of an estimate as it stands. A part that is left out has no metric.

    Most callers need `score_answer`, which has the same arguments and first derives the parts that follow from others.
    """
    metrics: dict[str, float] = {}
    mistakes: dict[str, Any] = {}

    edge_bins: Bins = []
    if estimate.edges is not None and truth.edges:  # The truth of a recorded feeder may lack the topology.
        edge_score = score_edges(estimate.edges, estimate.edge_confidence, truth, key)
        metrics |= edge_score.metrics
        mistakes["false_edges"] = edge_score.false_edges
        mistakes["missing_edges"] = edge_score.missing_edges
        edge_bins = edge_score.calibration

    label_bins: Bins = []
    if estimate.phases is not None:
        phase_score = score_phases(estimate.phases, key)
        metrics |= phase_score.metrics
        mistakes["wrong_labels"] = phase_score.wrong_channels
        mistakes["corrected_buses"] = phase_score.corrected_buses
        if estimate.phase_confidence is not None:
            label_bins = label_calibration(estimate.phases, estimate.phase_confidence, key)

    if estimate.transformers is not None:
        metrics |= group_metrics(estimate.transformers, estimate.phases, key)

    if estimate.network is not None:  # It may name unmetered junctions, and so says more than the edges.
        metrics |= triplet_metrics(estimate.network, None, truth, key, seed)
    elif estimate.edges is not None:
        metrics |= triplet_metrics(estimate.edges, estimate.root, truth, key, seed)

    finding_bins: Bins = []
    curve_by_kind = {}
    if estimate.findings is not None:
        finding_score = score_findings(estimate.findings, key)
        metrics |= finding_score.metrics
        mistakes["false_findings"] = finding_score.false_findings
        mistakes["missed_findings"] = finding_score.missed_errors
        finding_bins = finding_score.calibration
        low_confidence_findings = estimate.doubts or ()
        curve_by_kind = curves([*estimate.findings, *low_confidence_findings], key)

    if estimate.events is not None:
        metrics |= event_metrics(estimate.events, key.switching_dates)
    if estimate.filled is not None:
        metrics |= blank_metrics(estimate.filled, key)

    weights = {name: value.weight for name, value in metrics.items() if isinstance(value, WeightedShare)}
    for name in weights:  # The weights are now stored apart, so each share becomes a plain number.
        metrics[name] = float(metrics[name])
    return Score(
        metrics=metrics,
        mistakes=TrialMistakes(seed=seed, **mistakes),
        calibration=edge_bins,
        label_calibration=label_bins,
        finding_calibration=finding_bins,
        weights=weights,
        curves=curve_by_kind,
    )
