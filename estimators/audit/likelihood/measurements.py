"""The parts of the likelihood that depend on whether the meters give kW. That is decided here, once.

Without kW every load is 0, so the code that both kinds share needs no test of its own.
"""

from collections.abc import Callable
from typing import NamedTuple, Protocol

from feederproof.estimators.audit.assignment import Assignment
from feederproof.estimators.audit.data.segments import Segments
from feederproof.estimators.audit.likelihood.couplings import Couplings, couplings_by_voltage, couplings_with_power
from feederproof.estimators.audit.likelihood.drops import Drops, fit_drops, fit_proxy_alone
from feederproof.estimators.audit.likelihood.own_impedance import with_true_polarity
from feederproof.estimators.audit.likelihood.pairs import pairwise_evidence
from feederproof.estimators.audit.likelihood.primary import LoadedPrimary, Primary
from feederproof.estimators.audit.likelihood.reciprocal import reciprocal_evidence
from feederproof.estimators.audit.likelihood.voltage_clusters import cluster_evidence
from feederproof.estimators.audit.parameters import Parameters
from feederproof.estimators.contract import Floats


class _FitDrops(Protocol):
    def __call__(
        self,
        segments: Segments,
        assignment: Assignment,
        parameters: Parameters,
        narrow_proxy: bool,
        start: Drops | None = None,
    ) -> Drops: ...


class Likelihood(NamedTuple):
    """The steps that differ between readings with kW and readings of voltage alone."""

    with_true_polarity: Callable[[Segments, Parameters], Segments]
    fit_drops: _FitDrops
    couplings: Callable[[Segments, Drops, Parameters], list[Couplings]]
    primary: type[Primary]
    unlabelled_evidence: Callable[..., Floats]  # with the arguments of `pairwise_evidence`
    shows_phase_sequence: bool  # Voltages alone are the same if the sequence is reversed.
    reciprocal_evidence: Callable[..., Floats | float]


_WITH_POWER = Likelihood(
    with_true_polarity=with_true_polarity,
    fit_drops=fit_drops,
    couplings=couplings_with_power,
    primary=LoadedPrimary,
    unlabelled_evidence=pairwise_evidence,
    shows_phase_sequence=True,
    reciprocal_evidence=reciprocal_evidence,
)
_VOLTAGE_ALONE = Likelihood(
    with_true_polarity=lambda segments, _: segments,
    fit_drops=fit_proxy_alone,
    couplings=couplings_by_voltage,
    primary=Primary,
    unlabelled_evidence=lambda primary, *_: cluster_evidence(primary),
    shows_phase_sequence=False,
    reciprocal_evidence=lambda *_: 0,
)


def likelihood_for(segments: Segments) -> Likelihood:
    """The steps that suit these segments' readings."""
    return _WITH_POWER if segments.has_power else _VOLTAGE_ALONE
