"""A baseline for transformers: correlation, then pairwise regression (Blakely and Reno, Sandia National Laboratories).

A transformer is flagged if two of its recorded meters' increments correlate under a threshold. Its meters are then
paired anew by Short's regression for two meters that share an upstream point,

    V1 - V2  =  b0  -  R1 Ir1  -  X1 Ix1  +  R2 Ir2  +  X2 Ix2,      Ir = P / V,  Ix = Q / V

Two meters share a transformer if the fit's mean squared error is near the least of all pairs, and X1 + X2 is too small
to hold two transformers. The thresholds are the published ones, in volts and ohms at `volts`.
"""

from dataclasses import dataclass

import numpy as np

from feederproof.errors import FeederproofError
from feederproof.estimators.contract import Estimate, Finding, Floats, Readings
from feederproof.estimators.customers.services import Services
from feederproof.estimators.numerics.series import unit_rows


@dataclass(frozen=True, kw_only=True)
class PairwiseRegression:
    least_correlation: float = 0.7
    extra_mse: float = 0.02  # V^2 over the least
    most_reactance: float = 0.046  # ohms
    volts: float = 240.0
    candidates: int = 30  # per flagged meter, its best correlated others. The paper tries all.

    def __call__(self, readings: Readings) -> Estimate:
        if readings.kw is None or readings.kvar is None or readings.records is None:
            raise FeederproofError(
                "pairwise-regression needs kW, kvar and records: set meters.power, and add [records]."
            )
        names, (voltage, real, reactive) = list(readings.channels), self.series(readings)
        recorded = np.array(
            [(record.transformer or "") if (record := readings.records.meters.get(name)) else "" for name in names]
        )
        unit = unit_rows(np.nan_to_num(np.diff(voltage) * readings.consecutive))
        alike, same = unit @ unit.T, (recorded[:, None] == recorded) & (recorded != "")
        flagged = np.flatnonzero(np.isin(recorded, recorded[(same & (alike < self.least_correlation)).any(axis=1)]))
        fits = {
            (i, j): fit_pair(voltage[[i, j]], real[[i, j]], reactive[[i, j]])
            for i in flagged.tolist()
            for j in {
                *np.argsort(-alike[i], kind="stable")[: self.candidates + 1].tolist(),
                *np.flatnonzero(same[i]).tolist(),
            }
            - {i}
        }
        most_mse, findings = min((mse for mse, _ in fits.values()), default=0) + self.extra_mse, []
        partners: dict[int, list[int]] = {meter: [] for meter in flagged.tolist()}
        for (i, j), (mse, reactance) in fits.items():
            partners[i] += [j] * (mse <= most_mse and 0 <= reactance < self.most_reactance)
        for meter, paired in partners.items():
            fellows = np.flatnonzero(same[meter] & (np.arange(len(names)) != meter))
            if not same[meter, paired].any() and (paired or alike[meter, fellows].max() < self.least_correlation):
                found = str(recorded[max(paired, key=lambda other: alike[meter, other])]) if paired else None
                findings.append(Finding("transformer", names[meter], str(recorded[meter]), found or None, 1.0))
        return Estimate(findings=findings)

    def series(self, readings: Readings) -> tuple[Floats, Floats, Floats]:
        """Each meter's volts, and its real and reactive amperes."""
        services = Services.of(readings)
        voltage = self.volts * services.by_meter(services.levels, mean=True)
        real, reactive = (1000 * services.by_meter(power) / voltage for power in services.power)
        return voltage, real, reactive


def fit_pair(voltage: Floats, real: Floats, reactive: Floats) -> tuple[float, float]:
    """The mean squared error and X1 + X2, from two rows of each."""
    terms = np.column_stack([np.ones(voltage.shape[1]), -real[0], -reactive[0], real[1], reactive[1]])
    whole = ~np.isnan(terms.sum(axis=1))
    if whole.sum() <= terms.shape[1]:
        return np.inf, np.inf
    difference = (voltage[0] - voltage[1])[whole]
    slopes = np.linalg.lstsq(terms[whole], difference, rcond=None)[0]
    return float(np.mean((difference - terms[whole] @ slopes) ** 2)), float(slopes[2] + slopes[4])
