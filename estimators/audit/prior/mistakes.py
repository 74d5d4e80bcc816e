"""The mistakes that make many phase labels wrong at once, and their posterior.

A *mistake* is one of ORDERS: a transformer's labels give its true phase p the name ORDERS[mistake, p]. The first is no
mistake at all. A transformer's labels may be wrong for three reasons, which apply in turn:

- Its *section* of the feeder. Two conductors are crossed at a pole, so that their labels are exchanged beyond some
  distance from the source. Seldom, the records rename the phases from the source on.
- Its *lateral* is recorded on one of the other two phases.
- The transformer alone is.

The laterals are not known. Each one-phase transformer instead has a *parent* with the same label and a similar voltage,
and probably shares its lateral. That is a Markov chain on a tree, which one pass up and one pass down sum out.

The readings show three phases, but not their names. So the *naming*, which is also one of ORDERS, is unknown too.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.special import expit, softmax

from feederproof.estimators.audit.parameters import Parameters
from feederproof.estimators.contract import Bools, Floats, Ints
from feederproof.estimators.numerics.naming import IS_ROTATION, ORDERS

_CUTS = np.linspace(0.06, 0.94, 12)  # the shares of the transformers that may lie before a crossing
_ONE_BRANCH = 0.5  # of the laterals past a cut, if the feeder forks and the crossing is on one branch
_ONSET_POWER = 4
_CROSSINGS = np.flatnonzero(~IS_ROTATION)
# (mistakes, mistakes): where one more wrong phase leads. It is either of the other two.
_ONE_MORE = (IS_ROTATION[:, None] == IS_ROTATION) * (1 - np.eye(len(ORDERS))) / 2
_MIN_LIKELIHOOD = 1e-30
# Log odds against a naming with its sections, under the middle shares of wrong laterals and transformers.
_HOPELESS = 25
_NEGLIGIBLE = 1e-6  # of the posterior of the hypotheses


class Layout(NamedTuple):
    """Where each transformer lies on the feeder. Every array is (transformers,)."""

    parent: Ints  # -1 if it has none
    same_lateral: Floats  # the probability that it shares its parent's
    is_on_lateral: Bools  # whether it has one phase
    label: Ints  # of a one-phase transformer: the phase that it names, or the one that it lacks if it names two
    distance_rank: Floats  # the share of the transformers that are electrically nearer the source; NaN if unknown
    route_rank: Floats  # the same along the lines on the map
    parents_first: Ints  # an order of the transformers


class Mistakes(NamedTuple):
    """The posterior of the naming and of each transformer's mistake."""

    by_transformer: Floats  # (transformers, namings, mistakes): the joint probability
    renamed: float  # the probability that the records rename the phases from the source on
    crossed: float  # and that two phases are crossed at a pole

    @property
    def naming(self) -> Floats:
        """(namings,): the probability of each. Any one transformer's row gives it."""
        return self.by_transformer[0].sum(axis=1)


class _Hypotheses(NamedTuple):
    """Each row is one value of all the unknowns that the whole feeder shares."""

    naming: Ints
    sections: Ints  # which sections have which mistake, as a case of `_section_prior`
    lateral_share: Ints  # its place in `Parameters.wrong_lateral_shares`
    transformer_share: Ints

    def take(self, rows: Ints) -> "_Hypotheses":
        return _Hypotheses(*(column[rows] for column in self))


def infer_mistakes(log_likelihood: Floats, of_naming: Floats, layout: Layout, parameters: Parameters) -> Mistakes:
    """Sum over the hypotheses of the feeder, and under each over the mistakes of its transformers.

    Args:
        log_likelihood: (transformers, namings, mistakes), of each one's readings and labels.
        of_naming: (namings,), the log prior with any other evidence.
    """
    by_section, section_prior = _section_prior(layout, parameters)
    largest = log_likelihood.max(axis=2, keepdims=True)
    chain = _Chain(np.exp(log_likelihood - largest) + _MIN_LIKELIHOOD, by_section, layout, parameters)
    share_prior = np.log(parameters.wrong_share_weights)

    def log_posterior(hypotheses: _Hypotheses) -> Floats:
        return (
            chain.upward(hypotheses)
            + (of_naming + largest.sum(axis=0)[:, 0])[hypotheses.naming]
            + np.log(section_prior)[hypotheses.sections]
            + share_prior[hypotheses.lateral_share]
            + share_prior[hypotheses.transformer_share]
        )

    # A first pass saves time: few namings and sections are worth trying under all the shares.
    cases = np.array(list(product(range(len(ORDERS)), range(len(section_prior)))))
    middle = np.full(len(cases), len(share_prior) // 2)
    first_pass = log_posterior(_Hypotheses(cases[:, 0], cases[:, 1], middle, middle))
    worth_trying = cases[first_pass > first_pass.max() - _HOPELESS]
    shares = range(len(share_prior))
    hypotheses = _Hypotheses(*np.array([(*case, *pair) for case in worth_trying for pair in product(shares, shares)]).T)
    posterior = softmax(log_posterior(hypotheses))
    likely = np.flatnonzero(posterior > _NEGLIGIBLE)
    by_transformer = chain.marginals(hypotheses.take(likely), posterior[likely] / posterior[likely].sum())
    section_posterior = np.bincount(hypotheses.sections, posterior, len(section_prior))
    renamed = section_posterior[1 : len(ORDERS)].sum()  # Case 0 has no mistake.
    crossed = section_posterior[len(ORDERS) :].sum()
    return Mistakes(by_transformer, renamed, crossed)


def _section_prior(layout: Layout, parameters: Parameters) -> tuple[Floats, Floats]:
    """The cases of which sections have which mistake.

    The first cases have one of ORDERS throughout. The others have one of the three crossings, beyond one of the cuts.

    Returns:
        The (transformers, cases, mistakes) probability of each mistake in each case, and the (cases,) prior.
    """
    each_mistake = np.eye(len(ORDERS))
    throughout = np.broadcast_to(each_mistake, (len(layout.label), *each_mistake.shape))
    crossed = []
    case_priors = [parameters.renamed_share] * (len(ORDERS) - 1)
    for crossing in _CROSSINGS.tolist():
        is_beyond, cut_priors = _beyond_a_pole(layout, crossing, parameters)
        crossed.append((1 - is_beyond[..., None]) * each_mistake[0] + is_beyond[..., None] * each_mistake[crossing])
        case_priors += (cut_priors * parameters.crossed_share / len(_CROSSINGS)).tolist()
    return np.concatenate([throughout, *crossed], axis=1), np.array([1 - sum(case_priors), *case_priors])


def _beyond_a_pole(layout: Layout, crossing: int, parameters: Parameters) -> tuple[Floats, Floats]:
    """(transformers, cases): the probability that each lies beyond the crossing. Also (cases,), that of each case.

    A case is a cut in one *ordering* of the transformers from the source, on all branches or on one.
    """
    # Each phase has its own scale of electrical distance, so the two may seem to be crossed at different ones.
    first, second = np.flatnonzero(ORDERS[crossing] != np.arange(3))
    # This is 1 on one of the crossed phases, -1 on the other, and 0 on the third and for a bank.
    side = layout.is_on_lateral * ((layout.label == first) * 1 - (layout.label == second))
    shift = parameters.crossing_shift * side
    misordered = parameters.misordered_by_distance
    orderings = [
        _Ordering(layout.distance_rank, misordered, share_beyond=1, weight=2),
        _Ordering(layout.distance_rank - shift, misordered, share_beyond=1, weight=1),
        _Ordering(layout.distance_rank + shift, misordered, share_beyond=1, weight=1),
        _Ordering(layout.distance_rank, misordered, share_beyond=_ONE_BRANCH, weight=1),
    ]
    if not np.isnan(layout.route_rank).all():
        orderings += [
            _Ordering(layout.route_rank, parameters.misordered_by_route, share_beyond=1, weight=16),
            _Ordering(layout.route_rank, parameters.misordered_by_route, share_beyond=_ONE_BRANCH, weight=4),
        ]
    is_beyond = np.hstack([ordering.is_beyond_cuts(parameters) for ordering in orderings])
    by_cut = np.minimum(_CUTS / parameters.crossing_onset, 1) ** _ONSET_POWER
    of_cases = np.outer([ordering.weight for ordering in orderings], by_cut).ravel()
    return is_beyond, of_cases / of_cases.sum()


class _Ordering(NamedTuple):
    rank: Floats  # (transformers,), as in `Layout`
    misordered_share: float  # of the transformers, whose rank says nothing
    share_beyond: float  # of those past a cut, which are also beyond the pole
    weight: float  # among the orderings

    def is_beyond_cuts(self, parameters: Parameters) -> Floats:
        """(transformers, cuts): the probability that each lies beyond the pole."""
        by_rank = expit((self.rank[:, None] - _CUTS) / parameters.crossing_spread)
        by_chance = 1 - _CUTS
        by_rank = np.where(np.isnan(by_rank), by_chance, by_rank)
        return self.share_beyond * ((1 - self.misordered_share) * by_rank + self.misordered_share * by_chance)


def _transitions(shares: tuple[float, ...]) -> Floats:
    """(shares, mistakes, mistakes): from the mistake so far to that after one more, which has each of these shares."""
    share = np.array(shares)[:, None, None]
    return (1 - share) * np.eye(len(ORDERS)) + share * _ONE_MORE


@dataclass(frozen=True, eq=False)
class _Chain:
    """A transformer's *state* is the mistake of its lateral. Arrays of states are (hypotheses, mistakes)."""

    likelihood: Floats  # (transformers, namings, mistakes)
    by_section: Floats  # (transformers, cases, mistakes), from `_section_prior`
    layout: Layout
    parameters: Parameters

    def upward(self, hypotheses: _Hypotheses, subtrees: dict[int, Floats] | None = None) -> Floats:
        """(hypotheses,): the log-likelihood, from one pass up the tree of laterals.

        If `subtrees` is given, it gets the likelihood of each transformer's subtree by state, over its mean.
        """
        log_likelihood = np.zeros(len(hypotheses.naming))
        from_children: dict[int, Floats] = {}
        for transformer in self.layout.parents_first[::-1].tolist():
            of_subtree = self._own_likelihood(transformer, hypotheses) * from_children.pop(transformer, 1)
            mean = np.vecdot(of_subtree, self._new_lateral(transformer, hypotheses))
            log_likelihood += np.log(mean)
            of_subtree /= mean[:, None]
            if (parent := self.layout.parent[transformer]) >= 0:
                from_children[parent] = from_children.get(parent, 1) * self._message(transformer, of_subtree)
            if subtrees is not None:
                subtrees[transformer] = of_subtree
        return log_likelihood

    def marginals(self, hypotheses: _Hypotheses, posterior: Floats) -> Floats:
        """As `Mistakes.by_transformer`, if the hypotheses have this posterior."""
        of_subtree: dict[int, Floats] = {}
        self.upward(hypotheses, of_subtree)
        weight = (hypotheses.naming == np.arange(len(ORDERS))[:, None]) * posterior
        state: dict[int, Floats] = {}
        marginals = np.empty_like(self.likelihood)
        for transformer in self.layout.parents_first.tolist():
            from_above = self._new_lateral(transformer, hypotheses)
            if (parent := self.layout.parent[transformer]) >= 0:
                same_lateral = self.layout.same_lateral[transformer]
                of_parent = state[parent] / self._message(transformer, of_subtree[transformer])
                from_above = (
                    same_lateral * of_parent + (1 - same_lateral) * of_parent.sum(axis=1, keepdims=True) * from_above
                )
            state[transformer] = from_above * of_subtree[transformer]

            # From the mistake of its lateral to its own.
            without_own_likelihood = state[transformer] / self._own_likelihood(transformer, hypotheses)
            transition = self._own_transitions(transformer)[hypotheses.transformer_share]
            by_mistake = (without_own_likelihood[:, None] @ transition)[:, 0] * self.likelihood[
                transformer, hypotheses.naming
            ]
            marginals[transformer] = weight @ by_mistake
        return marginals

    def _message(self, transformer: int, of_subtree: Floats) -> Floats:
        """The likelihood of a subtree by the state of its parent. On a new lateral it is its mean, which is 1."""
        same_lateral = self.layout.same_lateral[transformer]
        return same_lateral * of_subtree + (1 - same_lateral)

    def _new_lateral(self, transformer: int, hypotheses: _Hypotheses) -> Floats:
        """The prior of its state, if it does not share its parent's."""
        by_section = self.by_section[transformer]
        if not self.layout.is_on_lateral[transformer]:
            return by_section[hypotheses.sections]
        return (by_section @ self._lateral_transitions)[hypotheses.lateral_share, hypotheses.sections]

    def _own_likelihood(self, transformer: int, hypotheses: _Hypotheses) -> Floats:
        """The likelihood of the transformer's own readings and labels, by its state."""
        by_share = self.likelihood[transformer] @ self._own_transitions(transformer)  # Each matrix is symmetric.
        return by_share[hypotheses.transformer_share, hypotheses.naming]

    def _own_transitions(self, transformer: int) -> Floats:
        """The phase names of a transformer with several are its own, so they are never all wrong together."""
        return self._transformer_transitions[int(self.layout.is_on_lateral[transformer])]

    @cached_property
    def _lateral_transitions(self) -> Floats:
        return _transitions(self.parameters.wrong_lateral_shares)

    @cached_property
    def _transformer_transitions(self) -> list[Floats]:
        shares = self.parameters.wrong_transformer_phase_shares
        return [_transitions((0,) * len(shares)), _transitions(shares)]
