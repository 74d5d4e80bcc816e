"""The electrical distance that each two leaves share, from the coefficients of their voltages on each other's loads.

On like phases, a coefficient is the self impedance of the shared path. On unlike phases it is the mutual impedance,
rotated by 120 degrees. The *phase shift* is 0, 1 or 2 if the load is on the voltage's phase, the next or the previous.
For each phase shift, the coefficients of the *quantities*, kW and any kvar, are modelled as

    coefficient  =  offset  +  per_distance * distance

The mutual impedance runs through the neutral, so a cable has it and a transformer has not. The two kinds of distance
are thus related by a line, like = intercept + slope * unlike. It is fitted at the junctions that have both, and is then
taken into the model, so that both kinds are on one scale.
"""

from typing import NamedTuple

import numpy as np

from feederproof.estimators.contract import Floats
from feederproof.estimators.junctions.regression import LoadRegression
from feederproof.estimators.junctions.tree import LIKE, UNLIKE, DistanceSums, JunctionTree
from feederproof.estimators.numerics.statistics import MAD_TO_SD

# A share of an impedance: what the linear model misses, which is all the error that clean readings have.
LINEARISATION_ERROR = 0.01
# The scatter of the junctions about the line, as a share of the standard deviation of all distances.
FIRST_SCATTER = 0.5
_MIN_SCATTER = 0.05
# Mutual over self impedance is (k - 1) / (k + 2), where Z0 = k Z1, and k is 3 to 4 for cables and overhead lines.
_MUTUAL_OVER_SELF = 0.42
_SLOPE_UNCERTAINTY = 0.25  # the standard deviation of that ratio, as a share of it
_ORIGIN_WEIGHT = 1e-3  # draws the offset to 0. If all distances are equal, that alone fixes the model.
_STUDENT_DEGREES = 3  # of freedom, for a junction's residual from the line, since the junction may be a wrong one
_REWEIGHTINGS = 10
# These keep a division by zero finite. Their sizes differ so that a product of their inverses stays finite too.
_MIN_VARIANCE = 1e-60
_TINY_VARIANCE = 1e-100
_TINY = 1e-300


class ImpedanceModel(NamedTuple):
    """The model at the top of this module.

    Each array is (3 phase shifts, quantities), so entry [0, 0] belongs to kW on the same phase: the self resistance.
    """

    per_distance: Floats
    offset: Floats  # per unit per kW or kvar

    def resistance(self, distance: Floats) -> Floats:
        """The self resistance from the source to these electrical distances, in per unit per kW."""
        return self.offset[0, 0] + self.per_distance[0, 0] * distance

    def with_unlike_rescaled(self, intercept: float, slope: float) -> "ImpedanceModel":
        """The model under which a distance d on unlike phases becomes intercept + slope * d."""
        per_distance = self.per_distance.copy()
        per_distance[1:] /= slope
        offset = self.offset.copy()
        offset[1:] -= per_distance[1:] * intercept
        return ImpedanceModel(per_distance, offset)


class _Line(NamedTuple):
    intercept: float
    slope: float
    scatter: float  # the standard deviation about the line, beyond the errors of the points


def first_impedance_model(regression: LoadRegression) -> ImpedanceModel:
    """A model without offsets, from the mean coefficients. Its distances are resistances, in per unit per kW."""
    mean_coefficient = np.zeros((3, regression.quantity_count))
    for phase_shift in range(3):
        pairs = regression.pairs(phase_shift)
        coefficient = regression.coefficient[pairs.voltage_row, pairs.load_row]
        mean_coefficient[phase_shift] = pairs.weight @ coefficient / (pairs.weight.sum() + _TINY)

    per_distance = np.zeros_like(mean_coefficient)
    if mean_coefficient[0, 0] <= 0:
        # The leaves share next to nothing, so each one's coefficient on its own load gives the direction.
        on_own_load = np.einsum("i,iik->k", 1 / regression.covariance[:, 0, 0], regression.coefficient)
        per_distance[0] = on_own_load / (abs(on_own_load[0]) + _TINY)
    else:
        per_distance[0] = mean_coefficient[0] / mean_coefficient[0, 0]
        expected_mutual_size = _MUTUAL_OVER_SELF * np.linalg.norm(per_distance[0])
        mutual_size = np.linalg.norm(mean_coefficient[1:], axis=1).mean()
        per_distance[1:] = mean_coefficient[1:] * (expected_mutual_size / (mutual_size + _TINY))
    return ImpedanceModel(per_distance, offset=np.zeros_like(per_distance))


def shared_distances(regression: LoadRegression, model: ImpedanceModel) -> DistanceSums:
    """(2, leaves, leaves): the distance that each two leaves share, pooled over their rows and both directions.

    All coefficients of one phase shift are projected on one direction. So the distances add up along a path, whatever
    the X/R of its cables.
    """
    phase_shift = regression.phase_shift
    usual_self_impedance = np.linalg.norm(regression.coefficient[phase_shift == 0], axis=1).mean()
    variance_floor = (LINEARISATION_ERROR * usual_self_impedance) ** 2 + _MIN_VARIANCE
    projection = _projections(regression, model, variance_floor)

    # Each of these is (voltage rows, load rows).
    distance = np.einsum("ijk,ijk->ij", projection[phase_shift], regression.coefficient - model.offset[phase_shift])
    noise_gain_by_shift = np.einsum("rk,jkl,rl->rj", projection, regression.covariance, projection)
    noise_gain = noise_gain_by_shift[phase_shift, np.arange(len(phase_shift))]
    variance = regression.residual_variance[:, None] * noise_gain + (LINEARISATION_ERROR * distance) ** 2
    variance += variance_floor * (projection**2).sum(axis=1)[phase_shift]
    shows_distance = projection[phase_shift].any(axis=2)

    is_of_kind = np.array([phase_shift == 0, phase_shift > 0])  # like and unlike
    weight = (is_of_kind & shows_distance) / (variance + _TINY_VARIANCE)
    leaf_has_row = (regression.leaf == np.arange(regression.leaf.max() + 1)[:, None]).astype(float)

    def summed_by_leaves(by_rows: Floats) -> Floats:
        both_directions = by_rows + by_rows.swapaxes(1, 2)
        return leaf_has_row @ both_directions @ leaf_has_row.T

    return DistanceSums(total=summed_by_leaves(distance * weight), weight=summed_by_leaves(weight))


def _projections(regression: LoadRegression, model: ImpedanceModel, variance_floor: float) -> Floats:
    """(3 phase shifts, quantities): the generalised least-squares weights that turn coefficients into a distance."""
    usual_covariance = np.median(regression.residual_variance) * np.median(regression.covariance, axis=0)
    usual_covariance = usual_covariance + variance_floor * np.eye(regression.quantity_count)
    weighted_direction = model.per_distance @ np.linalg.pinv(usual_covariance)
    precision = np.einsum("rk,rk->r", weighted_direction, model.per_distance)
    return weighted_direction / (precision[:, None] + _TINY)


def refit_impedance_model(
    regression: LoadRegression, tree: JunctionTree, distance_spread: float
) -> tuple[ImpedanceModel, float]:
    """Fit the model to the distances of this tree's junctions.

    Args:
        distance_spread: the standard deviation of the distances of all pairs.

    Returns:
        The model, and the scatter of the junctions about the line between their two kinds of distance.
    """
    model = _regress_on_distances(regression, tree)
    distance = tree.parting.mean
    weight = tree.parting.weight
    has_both_kinds = (weight > 0).all(axis=0)
    if not has_both_kinds.any():
        return model, FIRST_SCATTER * distance_spread

    mutual_size = np.linalg.norm(model.per_distance[1:], axis=1).mean()
    expected_slope = mutual_size / np.linalg.norm(model.per_distance[0]) / _MUTUAL_OVER_SELF
    line = _robust_line(
        x=distance[UNLIKE, has_both_kinds],
        y=distance[LIKE, has_both_kinds],
        error_variance=(1 / weight[:, has_both_kinds]).sum(axis=0),
        expected_slope=expected_slope,
        min_scatter=_MIN_SCATTER * distance_spread,
    )
    return model.with_unlike_rescaled(line.intercept, line.slope), line.scatter


def _regress_on_distances(regression: LoadRegression, tree: JunctionTree) -> ImpedanceModel:
    """For each phase shift, regress the coefficients of the pairs on the distance of the junction where they part."""
    per_distance = np.zeros((3, regression.quantity_count))
    offset = np.zeros((3, regression.quantity_count))
    for phase_shift, kind in enumerate((LIKE, UNLIKE, UNLIKE)):
        pairs = regression.pairs(phase_shift)
        junction = tree.parting_node[regression.leaf[pairs.voltage_row], regression.leaf[pairs.load_row]]
        has_distance = tree.parting.weight[kind, junction] > 0
        if not has_distance.any():
            continue
        distance = tree.parting.mean[kind, junction[has_distance]]
        coefficient = regression.coefficient[pairs.voltage_row, pairs.load_row][has_distance]
        weight = pairs.weight[has_distance]

        regressors = np.array([np.ones(len(distance)), distance])
        weighted_regressors = regressors * weight / weight.sum()
        gram = weighted_regressors @ regressors.T + np.diag([_ORIGIN_WEIGHT, _TINY])
        offset[phase_shift], per_distance[phase_shift] = np.linalg.solve(gram, weighted_regressors @ coefficient)
    return ImpedanceModel(per_distance, offset)


def _robust_line(x: Floats, y: Floats, error_variance: Floats, expected_slope: float, min_scatter: float) -> _Line:
    """Fit y on x by iteratively reweighted least squares, with Student's t errors and a normal prior on the slope."""
    regressors = np.array([np.ones(len(x)), x])
    slope_deviation = _SLOPE_UNCERTAINTY * expected_slope
    prior_precision = np.array([0, slope_deviation**-2])  # of the intercept and the slope
    coefficients = np.array([np.median(y - expected_slope * x), expected_slope])
    for _ in range(_REWEIGHTINGS):
        squared_residual = (y - coefficients @ regressors) ** 2
        excess_variance = float(np.median(squared_residual * MAD_TO_SD**2 - error_variance))
        scatter_variance = max(excess_variance, min_scatter**2)
        student_denominator = _STUDENT_DEGREES * (error_variance + scatter_variance) + squared_residual
        weighted_regressors = regressors * (_STUDENT_DEGREES + 1) / student_denominator
        gram = weighted_regressors @ regressors.T + np.diag(prior_precision)
        coefficients = np.linalg.solve(gram, weighted_regressors @ y + prior_precision * expected_slope)
    intercept, slope = coefficients
    # The model is divided by the slope, which must therefore stay well above 0.
    return _Line(intercept, max(slope, slope_deviation), float(np.sqrt(scatter_variance)))
