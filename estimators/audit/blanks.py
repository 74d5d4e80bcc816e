"""Values for the records that are blank; and groups, where nothing on record can name them."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logsumexp

from feederproof.estimators.audit.transformers import Verdicts
from feederproof.estimators.contract import SURE, Finding, Floats
from feederproof.estimators.customers.connections import Connections
from feederproof.estimators.customers.phasing import Phases
from feederproof.estimators.labels import DELTA, WYE
from feederproof.estimators.numerics.statistics import stated


class Group(NamedTuple):
    kind: str  # phase or transformer
    meters: list[str]


def filled_phases(found: Connections, phases: Phases) -> Iterator[Finding]:
    """For a meter of several phases, in the order of its channels."""
    services, p_across = found.services, _p_line_to_line(found, phases)
    confidence = stated(phases.confidence * np.maximum(p_across, 1 - p_across))
    bounds = np.searchsorted(services.meter, np.arange(len(services.readings.channels) + 1))
    for meter, low, high in zip(services.readings.channels, bounds, bounds[1:], strict=False):
        if phases.named and (services.recorded[low:high] < 0).all() and confidence[low:high].min() >= SURE:
            order = sorted(range(low, high), key=lambda k: services.readings.labels[services.columns[k][0]])
            names = " ".join((DELTA if p_across[k] > 0.5 else WYE)[phases.phase[k]] for k in order)
            yield Finding("phase", meter, None, names, float(confidence[low:high].min()))


def _p_line_to_line(found: Connections, phases: Phases) -> Floats:
    """By service, that it lies between two phases: as its transformer's labels do, or else as its readings show."""
    known, across = found.services.recorded >= 0, found.services.line_to_line
    labelled, pairs = (np.bincount(found.transformer, part)[found.transformer] for part in (known, known & across))
    # A feeder on which no label is of one kind has none of it.
    prior = np.log([np.sum(known & ~across) + 1e-3, np.sum(known & across) + 1e-3])
    single, double = logsumexp(phases.fit.evidence.reshape(-1, 2, 3), axis=2)[found.winding].T + prior[:, None]
    shown = np.where(np.bincount(found.services.meter)[found.services.meter] > 1, 0, expit(double - single))
    return np.where(labelled > 0, pairs / np.maximum(labelled, 1), shown)


def filled_transformers(found: Connections, verdicts: Verdicts) -> Iterator[Finding]:
    names = found.on_file.names
    for meter, recorded, likeliest, _, _, chance in zip(found.services.readings.channels, *verdicts, strict=False):
        if recorded < 0 and likeliest < len(names) and chance >= SURE:
            yield Finding("transformer", meter, None, names[likeliest], float(stated(chance)))


def unnamed_groups(found: Connections, phases: Phases, verdicts: Verdicts) -> list[Group]:
    """Meters that surely share a phase, if no label names it; and a transformer, if most have none on record."""
    services, groups = found.services, dict[tuple[str, int], list[str]]()
    lone = np.bincount(services.meter) == 1
    for k, meter in enumerate(services.readings.channels):
        service = int(np.searchsorted(services.meter, k))
        if not phases.named and lone[k] and phases.confidence[service] >= SURE:
            groups.setdefault(("phase", int(phases.phase[service])), []).append(meter)
        if verdicts.transformer[k] >= len(found.on_file.names) and verdicts.p_transformer[k] >= SURE:
            groups.setdefault(("transformer", int(verdicts.transformer[k])), []).append(meter)
    kinds = ("phase", "transformer")[: 1 + int((verdicts.recorded < 0).mean() > 0.5)]
    return [Group(kind, meters) for (kind, _), meters in sorted(groups.items()) if kind in kinds and len(meters) > 1]
