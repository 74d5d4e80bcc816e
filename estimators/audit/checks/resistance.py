"""Find the service drops whose resistance is unusually high, as with a loose joint.

That resistance is the fall in a meter's voltage with its own load, less the fall at the neighbour that its load moves
most. In per unit per kW, it is also the share of a 1 kW load that the service drop turns into heat, whatever the
voltage.
"""

import numpy as np
from scipy.special import ndtr

from feederproof.estimators.audit.likelihood.drops import load_slopes
from feederproof.estimators.audit.search.secondary import SecondaryFit
from feederproof.estimators.contract import Finding, Floats, Ints
from feederproof.estimators.numerics.division import ratio
from feederproof.estimators.numerics.rows import dot
from feederproof.estimators.numerics.statistics import tempered_probability

_STANDARD_ERRORS = 2  # by which each correction errs towards no finding
_MIN_INDEPENDENT_SHARE = 1e-12  # of the kvar's variance, where it is a multiple of the kW


def bad_joints(fit: SecondaryFit) -> list[Finding]:
    """A finding for every meter, with the probability that its resistance is over the limit.

    That is 0 unless the whole of its own impedance is. Only then is the part that it shares taken off.
    """
    segments = fit.segments
    parameters = fit.parameters
    drops = fit.drops
    if not np.isfinite(drops.own_per_kw).any():
        return []
    own_per_kw = np.nan_to_num(drops.own_per_kw)
    limit = max(
        parameters.min_faulty_resistance, parameters.min_faulty_of_typical * np.median(own_per_kw[own_per_kw != 0])
    )
    slopes = load_slopes(segments, segments.loads[0]).T  # (segments, quantities): its kW and kvar per kW
    resistance = np.minimum(own_per_kw, _resistive_part(fit, slopes))
    probability = np.zeros(len(segments))
    for segment in np.flatnonzero(own_per_kw > limit).tolist():
        resistance[segment] = _of_service_drop(fit, segment, resistance[segment], slopes)
        error = np.sqrt(drops.own_variance[segment] + (parameters.resistance_error * resistance[segment]) ** 2)
        probability[segment] = ndtr((resistance[segment] - limit) / error)

    # A load across two phases moves them unequally, so the lower one speaks for the meter.
    current = np.flatnonzero(segments.is_current)
    lowest_resistance = np.minimum.reduceat(resistance[current], segments.current_of_meter)
    confidence = tempered_probability(np.minimum.reduceat(probability[current], segments.current_of_meter))
    return [
        Finding("resistance", meter, None, f"{100 * per_kw:.2f}% per kW", float(meter_confidence))
        for meter, per_kw, meter_confidence in zip(segments.meter_names, lowest_resistance, confidence, strict=True)
    ]


def _resistive_part(fit: SecondaryFit, slopes: Floats) -> Floats:
    """(segments,): an upper bound of the own resistance. As far as kvar varies on its own, it shows the reactance."""
    if len(fit.segments.loads) < 2:
        return np.full(len(fit.segments), np.inf)
    kw, kvar = fit.segments.loads
    independent_share = 1 - ratio(slopes[:, 1] ** 2 * dot(kw, kw), dot(kvar, kvar))
    error = np.sqrt(fit.drops.own_variance / np.maximum(independent_share, _MIN_INDEPENDENT_SHARE))
    return fit.drops.own_impedance[:, 0] + _STANDARD_ERRORS * error


def _of_service_drop(fit: SecondaryFit, segment: int, resistance: float, slopes: Floats) -> float:
    """The segment's resistance without the part that it shares with other meters."""
    segments = fit.segments
    drops = fit.drops
    own_per_kw = drops.own_per_kw[segment]
    is_neighbour = (fit.group == fit.group[segment]) & segments.has_voltage
    is_neighbour[segment] = False
    if not is_neighbour.any():
        # The transformer's part is then that of a usual small one, or what another meter on it shows.
        on_other_phases = (fit.transformer == fit.transformer[segment]) & (
            segments.meter_interval != segments.meter_interval[segment]
        )
        largest_other = np.nan_to_num(drops.own_per_kw[on_other_phases]).max(initial=0)
        return float(min(resistance - fit.parameters.lone_transformer_resistance, own_per_kw - largest_other))

    neighbours = np.flatnonzero(is_neighbour)
    kw = segments.loads[0, segment]
    fitted = drops.group_impedance[neighbours, 0] @ slopes[segment]
    neighbour_falls = fitted - drops.residual[neighbours] @ kw / dot(kw, kw)
    return float(
        min(resistance, own_per_kw - max(neighbour_falls.max(), 0))
        / _power_scale(fit, segment, neighbours, neighbour_falls, slopes)
    )


def _power_scale(fit: SecondaryFit, segment: int, neighbours: Ints, neighbour_falls: Floats, slopes: Floats) -> float:
    """The factor, 1 or more, by which the segment's power is read too small.

    That makes every sensitivity to its load too large. By reciprocity, its neighbours' voltages should fall with its
    load as much as its voltage falls with theirs. The factor is the lowest ratio of the two that their errors allow.
    """
    drops = fit.drops
    kw = fit.segments.loads[0]
    segment_fall = drops.group_impedance[segment, 0] @ slopes[neighbours].mean(axis=0)
    neighbour_squares = dot(kw[neighbours], kw[neighbours]).sum()
    if not neighbour_squares:
        return 1.0
    variance = (
        np.median(drops.variance[neighbours]) / dot(kw[segment], kw[segment])
        + drops.variance[segment] / neighbour_squares
    )
    margin = _STANDARD_ERRORS * np.sqrt(variance)
    least_neighbour_fall = np.median(neighbour_falls) - margin
    most_segment_fall = segment_fall + margin
    if most_segment_fall <= 0:
        return np.inf if least_neighbour_fall > 0 else 1.0
    return float(max(least_neighbour_fall / most_segment_fall, 1))
