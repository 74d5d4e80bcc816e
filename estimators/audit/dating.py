"""Find services that changed phase during the period, and when.

Less the mean of the three phases, a service's increments correlate negatively with m_new - m_old before a change, and
positively after it. The cumulative sum of their product is least at the change (CUSUM; Page 1954).
"""

from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from feederproof.estimators.customers.phasing import Phases, phase_means
from feederproof.estimators.customers.services import Services
from feederproof.estimators.numerics.series import Rows, clipped, dot, unit_rows
from feederproof.estimators.numerics.statistics import INCREMENT_OVERLAP

_MIN_SIDE = 24  # samples on each side
_SEARCHED = 4.0  # standard errors that the best of all dates, pairs of phases and services reaches by chance
_ALIKE = 3  # The slopes on the two sides are equal but for the sign, within this factor; chance drift is not.


class PhaseChange(NamedTuple):
    service: int
    phase: int  # after it
    sample: int  # the first on the new phase
    confidence: float


def phase_changes(services: Services, phases: Phases) -> list[PhaseChange]:
    levels = services.levels.copy()
    for impedance, power in zip(services.own_impedance, services.power, strict=True):
        levels += impedance[:, None] * np.nan_to_num(power)
    change = clipped(np.nan_to_num(np.diff(levels) * services.readings.consecutive).astype(np.float32))
    found: dict[int, PhaseChange] = {}
    for zone in np.unique(phases.zone) if change.shape[1] > 2 * _MIN_SIDE else ():
        members = np.flatnonzero(phases.zone == zone)
        means = phase_means(change[members], phases.phase[members])
        common = unit_rows(means.sum(axis=0))
        rest = (change[members] - np.outer(change[members] @ common, common)) * (change[members] != 0)
        for first, second in combinations(np.flatnonzero(means.any(axis=1)).tolist(), 2):
            contrast = means[second] - means[first]
            for row, rising, sample, z in _turns(rest, contrast - (contrast @ common) * common):
                turn = PhaseChange(
                    int(members[row]), second if rising else first, sample + 1, float(ndtr(z - _SEARCHED))
                )
                found[turn.service] = max(turn, found.get(turn.service, turn), key=lambda option: option.confidence)
    return list(found.values())


def _turns(rows: Rows, contrast: Rows) -> list[tuple[int, bool, int, float]]:
    """Each row whose slope on the contrast changes sign: whether it rises, where, and how significantly."""
    products, size = np.cumsum(rows * contrast, axis=1), np.cumsum(contrast**2)
    inner, turns = slice(_MIN_SIDE - 1, -_MIN_SIDE), []
    for sign in (1, -1):
        at = (sign * products[:, inner]).argmin(axis=1) + inner.start
        before = sign * products[np.arange(len(rows)), at]
        sums, spans = (
            np.array([-before, sign * products[:, -1] - before]),
            np.array([size[at], size[-1] - size[at]]) + 1e-30,
        )
        slopes = sums / spans
        variance = INCREMENT_OVERLAP * np.maximum(dot(rows, rows) - (sums * slopes).sum(axis=0), 1e-30) / rows.shape[1]
        z = (sums / np.sqrt(spans * variance)).min(axis=0)
        turned = (z > _SEARCHED) & (slopes.max(axis=0) < _ALIKE * slopes.min(axis=0))
        turns += [(row, sign > 0, int(at[row]) + 1, float(z[row])) for row in np.flatnonzero(turned).tolist()]
    return turns
