"""The marginal likelihood of a patch's tree, and the gain from each move.

With the posterior of `posterior.py`, whose precision is A and whose right-hand side is b,

    log-likelihood  =  ( b' A^-1 b - log det A ) / 2      the Gaussian integral over the impedances
                       + the edges' log constants         `impedance_prior.py`
                       + the edges' length corrections    `length_prior.py`

apart from terms that no tree changes. The search needs only differences of it.
"""

import numpy as np

from feederproof.estimators.contract import Floats, Ints
from feederproof.estimators.numerics.division import ratio
from feederproof.estimators.wiring.noisy.impedance_prior import (
    PATTERNS,
    PHASES,
    SELF_PARAMETERS,
    EdgePosterior,
    GaussianPriors,
    ImpedancePrior,
)
from feederproof.estimators.wiring.noisy.length_prior import total_length_correction
from feederproof.estimators.wiring.noisy.move_update import move_outcomes
from feederproof.estimators.wiring.noisy.normal_equations import NormalEquations
from feederproof.estimators.wiring.noisy.posterior import impedance_posterior

_CHANCE_DEVIATIONS = 3  # standard deviations of a chi-square, within which a misfit is put down to chance
_MIN_IMPEDANCE = 1e-100  # for drops that no current explains, since a prior needs a scale above zero


def first_prior(equations: NormalEquations) -> ImpedancePrior:
    """An almost flat prior around the one value that fits best as the r and the x of every edge."""
    is_self_impedance = (equations.regressors.pattern < SELF_PARAMETERS).astype(float)
    product_with_drops = is_self_impedance @ equations.regressors.drop_products
    sum_of_squares = is_self_impedance @ equations.gram @ is_self_impedance
    impedance = float(ratio(abs(product_with_drops), sum_of_squares))
    has_kvar = bool((equations.bus_sums.data.current_slot >= PHASES).any())
    return ImpedancePrior(max(impedance, _MIN_IMPEDANCE), has_kvar)


class TreeFit:
    """One tree's fit to a patch's readings. Raises `LinAlgError` if the currents are too few or too alike."""

    def __init__(self, equations: NormalEquations, priors: GaussianPriors) -> None:
        self._equations = equations
        self._priors = priors
        self._posterior = impedance_posterior(equations.gram, equations.regressors, priors)

    def for_tree(self, parent: Ints) -> "TreeFit":
        """The fit of another tree of the same patch."""
        return TreeFit(NormalEquations(self._equations.bus_sums, parent, earlier=self._equations), self._priors)

    def gains(self, removed: Ints, added: Ints) -> Floats:
        """The change in log-likelihood from each move on its own.

        Args:
            removed: (moves, any): the subtrees that each move takes away, and then zeros.
            added: likewise, those that it brings.

        Returns:
            (moves,), in nats. It is minus infinity for a tree that cannot be fitted.
        """
        now = self._posterior
        kind = self._equations.regressors.kind
        after = move_outcomes(self._equations, now, self._priors, removed, added)
        terms_now = self._edge_terms(kind[None], now.length_mean[None], now.length_variance[None])
        terms_after = self._edge_terms(after.kind, after.length_mean, after.length_variance)
        gain = after.gain + terms_after - terms_now
        return np.where(np.isnan(gain), -np.inf, gain)

    def _edge_terms(self, kind: Ints, length_mean: Floats, length_variance: Floats) -> Floats:
        """(trees,): the last two terms of the log-likelihood, from arrays of (trees, edges)."""
        constants = self._priors.log_constant[kind].sum(axis=1)
        return constants + total_length_correction(length_mean, length_variance, self._priors.length_variance[kind])

    def edge_posteriors(self, feeder_buses: list[int]) -> dict[int, EdgePosterior]:
        """The posterior of each edge, by the number that its lower bus has in the whole feeder.

        `feeder_buses` holds that number for each bus of the patch.
        """
        start = self._equations.regressors.start.tolist()
        posteriors = {}
        for edge, bus in enumerate(self._equations.lower_bus.tolist()):
            parameters = slice(start[edge], start[edge + 1])
            covariance = self._posterior.covariance[
                parameters, parameters
            ].copy()  # A view would keep the whole matrix in memory.
            posteriors[feeder_buses[bus]] = EdgePosterior(self._posterior.mean[parameters], covariance)
        return posteriors

    def misfit(self) -> float:
        """The chi-square per dimension that a free regression explains beyond this tree and chance. 0 is a good fit."""
        equations = self._equations
        mean = self._posterior.mean
        tree_chi_square = 2 * mean @ equations.regressors.drop_products - mean @ equations.gram @ mean
        chance = equations.bus_sums.data.chance_chi_square
        allowance = chance + _CHANCE_DEVIATIONS * np.sqrt(2 * chance)
        excess = equations.bus_sums.data.free_chi_square - tree_chi_square - allowance
        # The excess may lie in as few dimensions as a tree can have parameters, or in as many as the free regression
        # has. This is their geometric mean.
        dimensions = np.sqrt(len(PATTERNS) * len(equations.subtrees) * chance)
        return float(max(excess, 0) / dimensions)
