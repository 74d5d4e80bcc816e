"""How much a meter's distance from its recorded transformer speaks against that record.

Most records are right, so their median distance gives the length of a service; a transformer with more meters than
most reaches further, as the root of their number. A stray meter instead lies about as far from its recorded transformer
as one of that one's neighbours does. Each offset is a bivariate Student's t with that scale, whose long tail allows for
long services and bad geocoding. Nothing depends on the unit, and coordinates in two different systems make all
distances alike, which says nothing.
"""

from collections.abc import Sequence

import numpy as np
from scipy.spatial import KDTree
from scipy.special import logsumexp

from feederproof.estimators.contract import Floats, Ints, MeterRecord

_TAILS = 4  # degrees of freedom
_MEDIAN = np.sqrt(_TAILS * (2 ** (2 / _TAILS) - 1))  # the median distance under that distribution, in scales
_NEIGHBOURS = 6  # transformers among which a stray meter's true one lies: about two on each phase
_NEARBY = 8  # transformers among which a meter's own nearly always is
_MIN_PLACED = 20  # meters, for a median
_MIN_SERVICE = 0.1  # of the neighbours' distance, where a GIS draws meters on top of their transformers


def stray_log_odds(records: Sequence[MeterRecord]) -> Floats:
    """By meter, the log-likelihood ratio of its place for a wrong record; 0 where either place is unknown."""
    odds = np.zeros(len(records))
    placed = [k for k, record in enumerate(records) if record.position and record.transformer_position]
    if len(placed) < _MIN_PLACED:
        return odds
    meters, poles = np.array([(records[k].position, records[k].transformer_position) for k in placed]).swapaxes(0, 1)
    distinct = np.array(list({records[k].transformer: pole for k, pole in zip(placed, poles, strict=True)}.values()))
    if len(distinct) <= _NEIGHBOURS:
        return odds
    distance, apart = np.linalg.norm(meters - poles, axis=1), KDTree(distinct).query(poles, _NEIGHBOURS + 1)[0][:, 1:]
    _, number, counts = np.unique([records[k].transformer or "" for k in placed], False, True, True)
    reach = np.sqrt(np.maximum(counts / np.median(counts), 1))[number]
    if usual := max(np.median(distance / reach), _MIN_SERVICE * np.median(apart)):
        service = usual * reach
        stray = logsumexp(_log_density(distance[:, None], np.hypot(apart, service[:, None])), 1) - np.log(_NEIGHBOURS)
        odds[placed] = stray - _log_density(distance, service)
    return odds


def nearest_transformers(records: Sequence[MeterRecord], names: Sequence[str]) -> Ints:
    """(meters, _NEARBY): the numbers of the nearest among these, or -1 throughout where places are unknown."""
    found = np.full((len(records), _NEARBY), -1)
    poles = {r.transformer: r.transformer_position for r in records if r.transformer_position}
    known, placed = (
        [k for k, name in enumerate(names) if name in poles],
        [k for k, r in enumerate(records) if r.position],
    )
    if len(known) > _NEARBY and placed:
        ranked = KDTree([poles[names[k]] for k in known]).query([records[k].position for k in placed], _NEARBY)[1]
        found[placed] = np.array(known)[ranked]
    return found


def _log_density(distance: Floats, median: Floats | float) -> Floats:
    scale = median / _MEDIAN
    return -(_TAILS / 2 + 1) * np.log1p((distance / scale) ** 2 / _TAILS) - 2 * np.log(scale)
