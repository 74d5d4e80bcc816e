"""Find the meters that stamp their power one interval apart from their voltage, and move it back.

One vendor stamps a kWh with the start of its interval, and another with the end. The increments of a meter's voltage
follow those of its own load at the true lag. At the next lag they follow with the opposite sign, which would look like
a reversed current transformer.
"""

import numpy as np
from scipy.special import softmax

from feederproof.estimators.audit.parameters import Parameters
from feederproof.estimators.contract import Floats, Ints, Readings
from feederproof.estimators.numerics.division import ratio
from feederproof.estimators.numerics.peers import bus_numbers
from feederproof.estimators.numerics.rows import dot, sum_by_group
from feederproof.estimators.numerics.series import load_increments_of, voltage_increments_of
from feederproof.estimators.screening.clock_steps import Spell, restamped

LAGS = np.array([0, 1, -1])  # intervals by which the power's stamps are late
# The first guess at the share of meters with each lag. The learned shares are the mean of this and of the feeder's.
_FIRST_SHARES = np.array([0.9998, 1e-4, 1e-4])
_MAX_LAG = 12
_WRONG_LAGS = np.array([lag for lag in range(-_MAX_LAG, _MAX_LAG + 1) if abs(lag) > 2])
_ITERATIONS = 5


def with_power_in_step(readings: Readings, parameters: Parameters) -> tuple[Readings, list[str]]:
    """The corrected readings, and the meters whose power was moved."""
    if readings.kw is None:
        return readings, []
    log_likelihood = lag_log_likelihood(readings, parameters)
    shares = _FIRST_SHARES
    for _ in range(_ITERATIONS):
        probability = softmax(log_likelihood + np.log(shares), axis=1)
        shares = (probability.mean(axis=0) + _FIRST_SHARES) / 2
    lags = LAGS[probability.argmax(axis=1)].tolist()
    shifted = {meter: lag for meter, lag in zip(readings.channels, lags, strict=True) if lag}
    faults = [(readings.channels[meter], [Spell(0, len(readings.voltage), lag)]) for meter, lag in shifted.items()]
    return restamped(readings, ("kw", "kvar"), faults) if faults else readings, list(shifted)


def lag_log_likelihood(readings: Readings, parameters: Parameters) -> Floats:
    """(meters, LAGS): the log-likelihood ratio that a meter's voltage falls with its load at each lag, against not.

    A meter in step may be reversed, though few are. One that is not in step is taken to have the right polarity.
    """
    meter = bus_numbers(readings)
    load = sum_by_group(meter, load_increments_of(readings))
    voltage = sum_by_group(meter, voltage_increments_of(readings))
    common = voltage.mean(axis=0) * (voltage != 0)
    voltage -= ratio(dot(voltage, common), dot(common, common)).astype(np.float32)[:, None] * common

    def products(lags: Ints) -> Floats:
        inner = voltage[:, _MAX_LAG:-_MAX_LAG]
        return np.column_stack([dot(inner, load[:, _MAX_LAG + lag :][:, : inner.shape[1]]) for lag in lags])

    # Loads that move together widen the scatter, so it is measured at lags that are surely wrong.
    variance = np.mean(products(_WRONG_LAGS) ** 2, axis=1, keepdims=True)
    at_lags = products(LAGS)
    dof = len(_WRONG_LAGS)

    def log_ratio(product: Floats) -> Floats:
        """Student's t, for a voltage that falls with the load."""
        return (dof + 1) / 2 * np.log1p(ratio(np.minimum(product, 0) ** 2, dof * variance))

    if_forward = log_ratio(at_lags)
    if_reversed = log_ratio(-at_lags)
    if if_reversed[:, 0].sum() > if_forward.sum(axis=0).max():  # The export counts consumption as negative.
        if_forward, if_reversed = if_reversed, if_forward
    if_forward[:, 0] = np.logaddexp(if_forward[:, 0], if_reversed[:, 0] + np.log(parameters.reversed_share))
    return if_forward
