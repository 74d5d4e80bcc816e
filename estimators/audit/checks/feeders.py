"""Find the groups whose voltage follows another feeder's load, and not that of their recorded feeder.

Each feeder is audited on its own, and leaves small summary statistics: its currents, its sequence-impedance model, and
the voltages of the *suspect* groups, which do not clearly follow its load. The usual regression is then made for each
suspect against each other feeder's currents.
"""

import base64
import io
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, softmax

from feederproof.estimators.audit.likelihood.primary import LoadedPrimary
from feederproof.estimators.audit.likelihood.sensitivities import (
    CONNECTIONS,
    current_weights,
    fit_sensitivities,
    sequence_currents,
)
from feederproof.estimators.audit.likelihood.sequence_model import AT_SOURCE, SequenceModel, log_likelihood
from feederproof.estimators.audit.parameters import Parameters
from feederproof.estimators.audit.search.phases import Phases
from feederproof.estimators.audit.search.secondary import SecondaryFit
from feederproof.estimators.contract import Finding, Floats, Ints
from feederproof.estimators.numerics.division import finite_log, ratio
from feederproof.estimators.numerics.rows import Rows, unit_rows
from feederproof.estimators.numerics.sampling import seconds_of
from feederproof.estimators.numerics.statistics import MIN_INCREMENTS, tempered_probability

_MAX_CANDIDATES = 8  # feeders whose voltages are most alike. A busbar has fewer.


class FeederStatistics(NamedTuple):
    """What the test of wrong feeders needs of one feeder. It is all arrays, so that it can be stored and sent."""

    seconds: Ints  # (samples,)
    half_currents: Rows  # (2, TERMS, samples): of two halves of its transformers
    largest_load_share: Floats  # (): of the load's variance, that of the largest group
    reference: Rows  # (samples,)
    model_mean: Floats  # (4, TERMS), as in `SequenceModel`
    model_covariance: Floats
    distance_shares: Floats
    phase_sequence: Ints  # ()
    suspect_voltage: Rows  # (suspects, samples)
    suspect_reference: Rows  # each without its own transformer
    suspect_log_odds: Floats  # (suspects,): of following no load of this feeder
    meters: np.ndarray  # the name of the meter of each segment that is in a suspect group
    meter_suspect: Ints  # and which suspect that is

    @classmethod
    def of(cls, secondary: SecondaryFit, phases: Phases) -> "FeederStatistics":
        """From one feeder's fits, which must have had kW."""
        segments = secondary.segments
        parameters = secondary.parameters
        primary = phases.primary
        fit = phases.fit
        assert isinstance(primary, LoadedPrimary)
        foreign_log_odds = -fit.on_feeder_log_odds
        is_tested = fit.sensitivities.rank > 0
        suspects = np.flatnonzero(is_tested & (foreign_log_odds > parameters.suspect_log_odds))
        listed = np.flatnonzero(np.isin(secondary.group, suspects) & segments.is_current)

        # A doubtful group may be another feeder's, and so is part of neither the reference nor the currents. Where
        # most are doubtful, the feeder has too little load to show more, and the surer half stands for it.
        limit = max(parameters.excluded_log_odds, np.median(foreign_log_odds[is_tested].tolist() or [0]))
        is_ours = ~is_tested | (foreign_log_odds <= limit)
        reference_weight = is_ours * fit.reference_weight
        scaled = ratio(reference_weight, reference_weight.max()).astype(np.float32)
        to_currents = current_weights(fit.belief.connection, fit.model.phase_sequence)
        # The transformers go to each half in turn, by the size of their load.
        rank = np.argsort(np.argsort(-np.bincount(primary.transformer, primary.load_squares * is_ours), kind="stable"))
        halves = [is_ours & (rank[primary.transformer] % 2 == parity) for parity in (0, 1)]
        return cls(
            seconds=seconds_of(segments.readings),
            half_currents=np.array([sequence_currents(to_currents[half], primary.load[half]) for half in halves]),
            largest_load_share=ratio(primary.load_squares[is_ours].max(), primary.load_squares[is_ours].sum()),
            reference=ratio(scaled @ primary.voltage, scaled @ primary.is_read),
            model_mean=fit.model.mean.mean(axis=0),
            model_covariance=fit.model.covariance.mean(axis=0),
            distance_shares=fit.model.distance_shares,
            phase_sequence=np.array(fit.model.phase_sequence),
            suspect_voltage=primary.voltage[suspects],
            suspect_reference=primary.reference(reference_weight)[suspects],
            suspect_log_odds=foreign_log_odds[suspects],
            meters=np.array(segments.meter_names)[segments.meter[listed]],
            meter_suspect=np.searchsorted(suspects, secondary.group[listed]),
        )

    def as_text(self) -> str:
        """The arrays as a compressed NumPy archive, in base64."""
        file = io.BytesIO()
        np.savez_compressed(file, **self._asdict())
        return base64.b64encode(file.getvalue()).decode("ascii")

    @classmethod
    def from_text(cls, text: str) -> "FeederStatistics":
        """The inverse of `as_text`."""
        return cls(**np.load(io.BytesIO(base64.b64decode(text)), allow_pickle=False))


def wrong_feeders(feeders: Mapping[str, FeederStatistics], parameters: Parameters) -> Iterator[Finding]:
    """A finding for each meter that is likelier on another feeder than on its recorded one."""
    for name, recorded in feeders.items():
        candidates = _most_alike(name, feeders) if len(recorded.meters) else []
        if not candidates:
            continue
        log_prior = np.log(parameters.wrong_feeder_share / len(candidates))
        elsewhere = [
            _log_ratio(recorded, feeders[other], parameters) + recorded.suspect_log_odds + log_prior
            for other in candidates
        ]
        as_recorded = np.zeros(len(recorded.suspect_log_odds))
        probability = softmax([*elsewhere, as_recorded], axis=0)[:-1]
        by_meter: dict[str, Floats] = {}  # the least over its phases, for each candidate
        for meter, suspect in zip(recorded.meters.tolist(), recorded.meter_suspect, strict=True):
            by_meter[meter] = np.minimum(by_meter.get(meter, 1), probability[:, suspect])
        for meter, chances in by_meter.items():
            if chances.max() > 0.5:
                yield Finding(
                    "feeder", meter, name, candidates[chances.argmax()], float(tempered_probability(chances.max()))
                )


def _common_samples(recorded: FeederStatistics, candidate: FeederStatistics) -> tuple[Ints, Ints]:
    """The places of the times that both feeders have, among the samples of each."""
    return np.intersect1d(recorded.seconds, candidate.seconds, assume_unique=True, return_indices=True)[1:]


def _most_alike(name: str, feeders: Mapping[str, FeederStatistics]) -> list[str]:
    """The other feeders whose reference voltages correlate best with this one's."""
    recorded = feeders[name]
    correlation = {}
    for other, candidate in feeders.items():
        recorded_samples, candidate_samples = _common_samples(recorded, candidate)
        if other != name and len(recorded_samples) >= MIN_INCREMENTS:
            correlation[other] = unit_rows(recorded.reference[recorded_samples]) @ unit_rows(
                candidate.reference[candidate_samples]
            )
    return sorted(correlation, key=lambda other: -correlation[other])[:_MAX_CANDIDATES]


def _log_ratio(recorded: FeederStatistics, candidate: FeederStatistics, parameters: Parameters) -> Floats:
    """(suspects,): the log-likelihood of following the candidate feeder's load, against following none of it.

    A suspect that is on its recorded feeder may also follow that load, if one of the candidate's meters is misassigned
    and lies beside it. It then follows that meter's half of the load, and not the other half. So the weaker half speaks
    against that:

        ratio  =  1 / (1 / ratio for the whole load  +  p / ratio for the weaker half)

    p is the chance of such a meter. Only one with much of the load could mislead, so p grows with the largest share.
    """
    candidate_samples = _common_samples(recorded, candidate)[1]
    halves = candidate.half_currents[..., candidate_samples]
    every_suspect = np.arange(len(recorded.suspect_voltage))
    log_ratio = _follows_log_ratio(recorded, candidate, every_suspect, halves.sum(axis=0), parameters)
    likely = np.flatnonzero(log_ratio + recorded.suspect_log_odds > 0)
    if len(likely):
        weaker_half = np.minimum(
            *(_follows_log_ratio(recorded, candidate, likely, half, parameters) for half in halves)
        )
        misassigned_neighbour = finite_log(parameters.wrong_feeder_share * candidate.largest_load_share)
        log_ratio[likely] = -np.logaddexp(-log_ratio[likely], misassigned_neighbour - weaker_half)
    return log_ratio


def _follows_log_ratio(
    recorded: FeederStatistics, candidate: FeederStatistics, suspects: Ints, currents: Rows, parameters: Parameters
) -> Floats:
    """(suspects,): the log-likelihood of following these (TERMS, common samples) currents, against not."""
    count = len(suspects)
    samples = _common_samples(recorded, candidate)[0]
    steps = np.diff(recorded.seconds[samples])
    is_consecutive = steps <= np.median(steps)
    reference = recorded.suspect_reference[suspects, None][..., samples]
    terms = np.hstack([np.broadcast_to(currents, (count, *currents.shape)), reference])
    drop = -recorded.suspect_voltage[suspects][:, samples]
    sensitivities = fit_sensitivities(drop, terms, is_consecutive, parameters.residual_dof)

    mean = np.repeat(candidate.model_mean[None], count, axis=0)
    covariance = np.repeat(candidate.model_covariance[None], count, axis=0)
    # The recorded feeder's reference follows none of this load, so the offset, which is the first unknown, is 0.
    mean[:, 0] = 0
    covariance[:, 0] = 0
    model = SequenceModel(
        mean, covariance, candidate.distance_shares, int(candidate.phase_sequence), parameters.first_model_error
    )
    anywhere = log_likelihood(sensitivities, model, parameters.coefficient_dof) + np.log(
        model.distance_shares / CONNECTIONS
    )
    unrelated = log_likelihood(sensitivities, model, parameters.coefficient_dof, distances=AT_SOURCE)[:, 0, 0]
    return logsumexp(anywhere, axis=(1, 2)) - unrelated
