"""The two sides of the LinDistFlow regression: the drop -log v, and the currents kW / v^2 and kvar / v^2.

In logarithms, a swing of the voltage upstream moves every channel below it alike, however far they sag, and the drop
along an edge is its impedance times P / v^2. Both sides are filtered to make the noise white, and are cleared of their
means and of second-order terms such as losses.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
from scipy import sparse

from feederproof.estimators.contract import Bools, Floats, Ints, Readings
from feederproof.estimators.numerics.subspace import Components, fill_gaps
from feederproof.estimators.screening.noise import Noise

_SECOND_ORDER_COMPONENTS = 4  # The products of this many leading components stand for losses and the like.
_MIN_VOLTAGE = 0.5  # per unit. A lower voltage is an outage.
_MAX_MISSING_SHARE = 0.5  # A power that is missing more often is taken as unmetered.
# With more series, it is quicker to multiply a patch's few afresh than to store all products.
_MAX_STORED_SERIES = 1500


@dataclass(frozen=True, eq=False)
class DropsAndCurrents:
    """The series of the whole feeder: a drop for each voltage that varies, and a current for each such kW or kvar."""

    drop: Floats  # (drops, samples), per unit
    drop_channel: Ints  # (drops,)
    current: Floats  # (currents, samples), kW or kvar over the squared per-unit voltage
    current_channel: Ints  # (currents,)
    is_reactive: Bools  # (currents,)
    degrees_of_freedom: int  # the samples, less the terms that were cleared

    def products(self, summing: sparse.csr_array, drops: Ints) -> Floats:
        """The sums of products over time among some sums of currents and some drops.

        Args:
            summing: (sums, currents), with 1 for each current that goes into a sum.
            drops: rows of `drop`.

        Returns:
            (sums + drops, sums + drops), the currents first.
        """
        if len(self.current) + len(self.drop) > _MAX_STORED_SERIES:
            rows = np.vstack([summing @ self.current, self.drop[drops]])
            return rows @ rows.T

        def summed_and_selected_rows(products: Floats) -> Floats:
            current_count = len(self.current)
            return np.vstack([summing @ products[:current_count], products[current_count + drops]])

        return summed_and_selected_rows(summed_and_selected_rows(self._all_products).T).T

    @cached_property
    def _all_products(self) -> Floats:
        cross = self.current @ self.drop.T
        return np.block([[self.current @ self.current.T, cross], [cross.T, self.drop @ self.drop.T]])


class _LoadCurrent(NamedTuple):
    values: Floats  # (samples,)
    channel: int
    is_reactive: bool


def drops_and_currents(
    readings: Readings, channels: Ints, voltage: Floats, signal: Components, noise: Noise
) -> DropsAndCurrents | None:
    """The series of the regression, or None if no meter has a power that varies.

    Args:
        channels: those of `readings` whose voltage varies.
        voltage: (samples, those channels), per unit and without gaps.
        signal: the principal components of that voltage.
    """
    mean_voltage = voltage.mean(axis=0)
    scores = voltage @ signal.vectors - mean_voltage @ signal.vectors
    # Dividing by the noisy voltage would put its error on both sides of the regression.
    loads = _load_currents(readings, channels, _squared_denoised_voltage(mean_voltage, scores, signal))
    if not loads:
        return None
    current = fill_gaps(np.array([load.values for load in loads]).T)
    nuisance = _nuisance_basis(scores, noise)
    return DropsAndCurrents(
        drop=_residual_rows(noise.whitened(_drop(voltage)), nuisance),
        drop_channel=channels,
        current=_residual_rows(noise.whitened(current), nuisance),
        current_channel=np.array([load.channel for load in loads]),
        is_reactive=np.array([load.is_reactive for load in loads]),
        degrees_of_freedom=len(voltage) - nuisance.shape[1],
    )


def _drop(voltage: Floats) -> Floats:
    drop = np.maximum(voltage, _MIN_VOLTAGE)
    np.log(drop, out=drop)  # In place, since a large feeder's readings fill much of the memory.
    return np.negative(drop, out=drop)


def _squared_denoised_voltage(mean_voltage: Floats, scores: Floats, signal: Components) -> Floats:
    """(channels, samples)."""
    voltage = signal.vectors @ (scores * signal.squared_cosine).T
    voltage += mean_voltage[:, None]
    np.maximum(voltage, _MIN_VOLTAGE, out=voltage)
    return np.square(voltage, out=voltage)


def _load_currents(readings: Readings, channels: Ints, squared_voltage: Floats) -> list[_LoadCurrent]:
    loads = []
    for power, is_reactive in ((readings.kw, False), (readings.kvar, True)):
        if power is None:
            continue
        for channel, squares in zip(channels, squared_voltage, strict=True):
            if _is_usable(power[:, channel]):
                loads.append(_LoadCurrent(power[:, channel] / squares, channel, is_reactive))
    return loads


def _is_usable(power: Floats) -> bool:
    varies = np.fmax.reduce(power) > np.fmin.reduce(power)
    return bool(varies and np.isnan(power).mean() < _MAX_MISSING_SHARE)


def _nuisance_basis(scores: Floats, noise: Noise) -> Floats:
    """(samples, terms), orthonormal: a constant, and the products of the leading components' scores."""
    leading = scores.T[-_SECOND_ORDER_COMPONENTS:]
    second_order = np.column_stack([a * b for a, b in combinations_with_replacement(leading, 2)])
    terms = np.column_stack([np.ones(len(scores)), noise.whitened(second_order)])
    return np.linalg.qr(terms)[0]


def _residual_rows(columns: Floats, basis: Floats) -> Floats:
    """(series, samples), from (samples, series), without what the basis explains. It may overwrite `columns`."""
    rows = np.ascontiguousarray(columns.T)
    rows -= (rows @ basis) @ basis.T
    return rows
