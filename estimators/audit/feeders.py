"""Find windings that answer another feeder's load, and not their own feeder's.

Each feeder is audited on its own, and leaves a small outline: its currents and template, and the voltages of the
windings that do not clearly answer them. The same test (`response.py`) is then made against each other feeder.
"""

import base64
import io
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, softmax

from feederproof.estimators.contract import Floats, Ints
from feederproof.estimators.customers.connections import Connections
from feederproof.estimators.customers.phasing import Phases
from feederproof.estimators.customers.response import CONNECTIONS, mixing, respond
from feederproof.estimators.customers.template import Template, log_likelihood
from feederproof.estimators.numerics.series import Rows, seconds_of, unit_rows

_WRONG_FEEDER = 0.02  # the prior share of transformers
# The log odds of answering no load of its feeder, from which a winding is tested against the others; and is in doubt.
_SUSPECT, _IN_DOUBT = -14.0, -5.0
_MAX_CANDIDATES = 8  # feeders whose voltages are most alike. A busbar has fewer.
_MIN_SAMPLES = 100  # that two feeders have in common


class Outline(NamedTuple):
    seconds: Ints
    currents: Rows  # (2, TERMS, samples): of each half of its transformers
    largest: Floats  # the share of their variance that one winding has
    reference: Rows
    impedance: Floats  # z of the template
    covariance: Floats
    depth: Floats
    rotation: Ints
    voltage: Rows  # of the suspect windings
    others: Rows  # the reference of each, without its own transformer
    log_odds: Floats  # that each answers no load of this feeder
    meters: np.ndarray  # the names of those that are surely on one of them
    winding: Ints  # and on which

    def as_text(self) -> str:
        np.savez_compressed(file := io.BytesIO(), **self._asdict())
        return base64.b64encode(file.getvalue()).decode("ascii")

    @classmethod
    def from_text(cls, text: str) -> "Outline":
        return cls(**np.load(io.BytesIO(base64.b64decode(text)), allow_pickle=False))


def outline_of(found: Connections, phases: Phases) -> Outline | None:
    services, primary, fit = found.services, phases.primary, phases.fit
    if primary.load is None:
        return None
    log_odds = fit.at_source - logsumexp(fit.evidence, axis=1, b=fit.belief.connection)
    suspects = np.flatnonzero((log_odds > _SUSPECT) & (fit.response.rank > 0))
    options, names = found.options(np.arange(len(found.winding))), np.array(list(services.readings.channels))
    there = (
        options.winding
        == np.where(np.bincount(found.winding) > 1, np.arange(len(log_odds)), -1)[found.winding[options.unit]]
    )
    sure = np.bincount(options.unit, options.belief * there) > 0.98
    chosen = np.flatnonzero(np.isin(found.winding, suspects) & sure & (services.meter < len(names)))
    # One in doubt may be another feeder's, and so is part of neither the reference nor the currents.
    # Where most are in doubt, the feeder has too little load to show more, and the surer half stands for it.
    tested = fit.response.rank > 0
    ours = ~tested | (log_odds <= max(_IN_DOUBT, np.median(log_odds[tested].tolist() or [0])))
    weight = (ours * fit.weight / ((ours * fit.weight).max() + 1e-300)).astype(np.float32)
    mix, halves = mixing(fit.belief.connection, fit.template.rotation), primary.transformer % 2 == [[0], [1]]
    return Outline(
        seconds_of(services.readings),
        np.array([np.tensordot(mix[half], primary.load[half], ([0, 2], [0, 1])) for half in halves & ours]),
        np.array(primary.load_sizes[ours].max() / (primary.load_sizes[ours].sum() + 1e-30)),
        weight @ primary.voltage / np.maximum(weight @ primary.seen, 1e-5),
        fit.template.mean.mean(axis=0),
        fit.template.covariance.mean(axis=0),
        fit.template.depth,
        np.array(fit.template.rotation),
        primary.voltage[suspects],
        primary.reference(ours * fit.weight)[suspects],
        log_odds[suspects],
        names[services.meter[chosen]],
        np.searchsorted(suspects, found.winding[chosen]),
    )


def other_feeders(outlines: dict[str, Outline]) -> list[tuple[str, str, str, float]]:
    """Each meter that is likelier on another feeder: its name, the recorded feeder, that one, and its probability."""
    found = []
    for name, own in outlines.items():
        alike = {other: _likeness(own, theirs) for other, theirs in outlines.items() if other != name}
        candidates = sorted((other for other in alike if alike[other] > -1), key=lambda other: -alike[other])[
            :_MAX_CANDIDATES
        ]
        if not candidates or not len(own.meters):
            continue
        odds = np.array([_log_ratio(own, outlines[other]) for other in candidates]) + own.log_odds
        belief = softmax(np.vstack([odds + np.log(_WRONG_FEEDER / len(candidates)), 0 * own.log_odds]), axis=0)[:-1]
        by_meter: dict[str, Floats] = {}
        for meter, winding in zip(own.meters.tolist(), own.winding, strict=True):
            by_meter[meter] = np.minimum(by_meter.get(meter, 1), belief[:, winding])
        found += [(m, name, candidates[p.argmax()], float(p.max())) for m, p in by_meter.items() if p.max() > 0.5]
    return found


def _common(own: Outline, theirs: Outline) -> tuple[Ints, Ints]:
    return np.intersect1d(own.seconds, theirs.seconds, assume_unique=True, return_indices=True)[1:]


def _likeness(own: Outline, theirs: Outline) -> float:
    mine, other = _common(own, theirs)
    return (
        float(unit_rows(own.reference[mine]) @ unit_rows(theirs.reference[other])) if len(mine) >= _MIN_SAMPLES else -1
    )


def _log_ratio(own: Outline, theirs: Outline) -> Floats:
    """By suspect, of being on their feeder against being on its own.

    On its own it answers none of their load, unless one of their meters is the stray and lies beside it. Then it
    answers that meter's half of their load, and not the other. That passes for their whole load as often as one
    winding has a share in it.
    """
    mine, other = _common(own, theirs)
    halves, steps = theirs.currents[..., other], np.diff(own.seconds[mine])

    def answering(suspects: Ints, currents: Rows) -> Floats:
        """The reference is that of its recorded feeder, which answers none of their load, so there is no offset."""
        count = len(suspects)
        terms = np.hstack([np.broadcast_to(currents, (count, *currents.shape)), own.others[suspects, None][..., mine]])
        response = respond(-own.voltage[suspects][:, mine], terms, steps <= np.median(steps))
        mean, covariance = (np.repeat(part[None], count, 0) for part in (theirs.impedance, theirs.covariance))
        mean[:, 0] = covariance[:, 0] = 0
        template = Template(mean, covariance, theirs.depth, int(theirs.rotation))
        some = logsumexp(log_likelihood(response, template) + np.log(theirs.depth / CONNECTIONS), axis=(1, 2))
        return some - log_likelihood(response, template, depths=np.zeros(1))[:, 0, 0]

    ratio = answering(np.arange(len(own.voltage)), halves.sum(axis=0))
    if len(likelier := np.flatnonzero(ratio + own.log_odds > 0)):
        weaker = np.minimum(*(answering(likelier, half) for half in halves))
        ratio[likelier] = -np.logaddexp(-ratio[likelier], np.log(_WRONG_FEEDER * theirs.largest + 1e-300) - weaker)
    return ratio
