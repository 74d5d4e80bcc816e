from dataclasses import replace

import networkx as nx
import numpy as np
import pytest

from feederproof import FeederproofError, estimate
from feederproof.estimators.baselines.increments import interpolated_increments
from feederproof.estimators.baselines.pairwise_regression import fit_pair
from feederproof.estimators.contract import MeterRecord, Records

CLUSTERING_ESTIMATORS = pytest.mark.parametrize("estimator", ["spectral", "k-means"])
COVERAGES = pytest.mark.parametrize("coverage", ["complete", "every four hours", "at some meters", "with gaps"])


def with_voltages_read(readings, coverage):
    voltage = readings.voltage.copy()
    if coverage == "every four hours":
        voltage[np.arange(len(voltage)) % 4 > 0] = np.nan
    elif coverage == "at some meters":
        voltage[:, 7::3] = np.nan
    elif coverage == "with gaps":
        voltage[np.random.default_rng(0).random(voltage.shape) < 0.05] = np.nan
    return replace(readings, voltage=voltage)


def test_the_pair_regression_gives_the_summed_reactance_and_the_noise(rng):
    real_current, reactive_current = rng.normal(10, 3, (2, 2, 5000))
    resistance = np.array([[0.02], [0.05]])
    reactance = np.array([[0.01], [0.03]])
    voltage = rng.normal(240, 2, 5000) - resistance * real_current - reactance * reactive_current
    voltage[0] += rng.normal(0, 0.1, 5000)
    fit = fit_pair(voltage, real_current, reactive_current)
    assert fit.mse == pytest.approx(0.1**2, rel=0.05)
    assert fit.reactance == pytest.approx(0.04, rel=0.05)


def test_recursive_grouping_joins_siblings(linear):
    shared_resistance = 1e-4 * np.array([[5, 3, 1, 1], [3, 7, 1, 1], [1, 1, 4, 2], [1, 1, 2, 8]])
    network = nx.Graph(estimate(linear(shared_resistance), "recursive-grouping").network)
    assert nx.shortest_path_length(network, "m0", "m1") == 2
    assert nx.shortest_path_length(network, "m2", "m3") == 2
    assert nx.shortest_path_length(network, "m0", "m2") != 2


@CLUSTERING_ESTIMATORS
@COVERAGES
def test_a_wrong_label_is_outvoted_by_its_cluster(town, estimator, coverage):
    readings, _, true_phase = town(labels={5: "c"}, primary=1e-3)
    phases = estimate(with_voltages_read(readings, coverage), estimator).phases
    estimated = [phases[meter][label] for meter, label in zip(readings.buses, readings.labels, strict=True)]
    assert estimated == ["abc"[index] for index in true_phase]


@CLUSTERING_ESTIMATORS
def test_voltages_that_never_change_are_refused(readings_of, estimator):
    with pytest.raises(FeederproofError, match="two channels whose voltage changes"):
        estimate(readings_of(np.ones((9, 50))), estimator)


def test_increments_go_from_poll_to_poll_and_across_a_lost_reading(readings_of):
    voltage = np.full((3, 40), np.nan)  # The third meter is never read.
    voltage[:2, ::4] = np.arange(10) ** 2 + 971.5  # The mean is 1000.
    voltage[1, 4] = np.nan
    increments = interpolated_increments(readings_of(voltage), "test")
    assert increments.channels.tolist() == [0, 1]
    assert np.flatnonzero(~increments.is_read[1]).tolist() == [0]
    assert 1000 * increments.values[0] == pytest.approx([1, 3, 5, 7, 9, 11, 13, 15, 17])
    assert 1000 * increments.values[1, :3] == pytest.approx([2, 2, 5], rel=0.01)


@COVERAGES
@pytest.mark.parametrize("with_kvar", [True, False])
def test_pairwise_regression_moves_a_meter_to_its_transformer(readings_of, rng, coverage, with_kvar):
    transformer = np.repeat(np.arange(6), 4)
    kw, kvar = rng.normal(3, 1, (2, 24, 1500))
    resistance = 2e-3 * (transformer == transformer[:, None]) + 3e-4 * np.eye(24)
    voltage = 1 - resistance @ kw
    if with_kvar:
        voltage -= 0.2 * resistance @ kvar
    meters = {f"m{meter}": MeterRecord(f"t{number}") for meter, number in enumerate(transformer)}
    meters["m0"] = MeterRecord("t3")
    readings = readings_of(voltage, kw=kw, kvar=kvar.T if with_kvar else None, records=Records(meters=meters))
    findings = estimate(with_voltages_read(readings, coverage), "pairwise-regression").findings
    assert [finding[:4] for finding in findings] == [("transformer", "m0", "t3", "t0")]
