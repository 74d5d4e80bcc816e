"""Whether a regulator lies between a channel and the feeder.

A regulator can cancel nearly all the movement that comes from upstream, but only in whole taps. Behind one, log v
therefore equals that of some meter of the feeder, modulo one tap. For their difference d, the *concentration* modulo
a period T is

    | sum over the samples of exp(2 pi i d / T) |

A regulator makes it greater modulo one tap than modulo two, which no smooth distribution of d does.

Noise and the drop under the two meters' own loads blur d. So coarse meters, or few readings behind long service
drops, cannot show that there is no regulator.
"""

import numpy as np

from feederproof.estimators.contract import Bools, Floats
from feederproof.estimators.numerics.statistics import SIGNIFICANT

TAP = 0.00625  # per unit, for a step-voltage regulator (IEEE C57.15)


class TapSteps:
    """The test for a regulator, between any one channel and all the channels of the feeder."""

    def __init__(self, voltage: Floats, is_on_feeder: Bools) -> None:
        """`voltage` is (channels, samples), positive, in any unit, and NaN if missing. The mask is (channels,)."""
        self._phasors = _two_tap_phasors(voltage)
        self._feeder_two_taps = self._phasors[is_on_feeder].conj()
        self._feeder_one_tap = self._feeder_two_taps * self._feeder_two_taps

    def is_behind_regulator(self, channel: int, sample_count: int) -> bool:
        """Whether this channel, which has this many readings, differs from one of the feeder's by whole taps."""
        phasors = self._phasors[channel]
        modulo_two_taps = np.abs(self._feeder_two_taps @ phasors)
        modulo_one_tap = np.abs(self._feeder_one_tap @ phasors**2)
        return bool((modulo_one_tap - modulo_two_taps).max() > _concentration_by_chance(sample_count))


def taps_would_show(sample_count: int, noise_variance: float, drop: Floats) -> bool:
    """Whether a regulator would be detected in this many readings."""
    return sample_count * concentration_left(noise_variance, drop) > _concentration_by_chance(sample_count)


def concentration_left(noise_variance: float, drop: Floats) -> float:
    """The share of the concentration modulo one tap that noise and a local drop leave:

        exp(-2 pi^2 noise_variance / TAP^2) * | mean of exp(2 pi i drop / TAP) |

    Both belong to the difference between two meters, in per unit, and `drop` is (samples,). One meter's increments
    can stand for that difference.
    """
    radians_per_unit = 2 * np.pi / TAP
    after_noise = np.exp(-(radians_per_unit**2) * noise_variance / 2)
    after_drop = np.abs(np.exp(1j * radians_per_unit * drop).mean())
    return float(after_noise * after_drop)


def _concentration_by_chance(sample_count: int) -> float:
    return float(SIGNIFICANT * np.sqrt(sample_count))


def _two_tap_phasors(voltage: Floats) -> np.ndarray:
    """exp(2 pi i log(v) / (2 TAP)), or 0 for a missing reading. Its square has a period of one tap."""
    taps = np.log(voltage) / TAP
    # Whole turns are removed first, so that single precision is enough.
    angle = (np.pi * (taps - 2 * np.rint(taps / 2))).astype(np.float32)
    phasors = np.empty(angle.shape, np.complex64)
    phasors.real = np.cos(angle)
    phasors.imag = np.sin(angle)
    phasors[np.isnan(angle)] = 0
    return phasors
