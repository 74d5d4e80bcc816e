"""The built-in estimators as a whole, on simulated feeders and on a small chain of buses."""

import json
import subprocess
import sys
from dataclasses import replace

import networkx as nx
import numpy as np
import pytest

from feederproof import FeederproofError, Prior, Readings, check_estimator, estimate
from feederproof.estimators import BUILT_IN
from feederproof.estimators.paper.increments import bus_increments
from feederproof.estimators.paper.information import MutualInformation
from feederproof.harness.estimation.answers import as_document
from feederproof.harness.scoring.score import score

TOPOLOGY_ESTIMATORS = pytest.mark.parametrize("estimator", ["chow-liu", "robust"])


def metrics_of(simulation, estimator):
    answer = estimate(simulation.readings, estimator)
    return score(answer, simulation.truth, simulation.key, 0).metrics


def topology_error(simulation, estimator):
    return metrics_of(simulation, estimator)["error_percent"]


def undirected_edges(readings, estimator):
    return {tuple(sorted(edge)) for edge in estimate(readings, estimator).edges}


def chain(samples=300):
    """Five buses b0 to b4 in a row. The drop along each edge is a random walk."""
    drops = np.random.default_rng(0).normal(size=(samples, 5)).cumsum(axis=0) / 9
    voltage = 1 + 0.001 * np.cumsum(drops, axis=1)
    return Readings(buses=tuple(f"b{k}" for k in range(5)), labels=("a",) * 5, voltage=voltage, root="b0")


@pytest.mark.parametrize("phasors", [False, True])
def test_algorithm_3_equals_algorithms_1_and_2_also_on_buses_with_fewer_phases(observed, phasors):
    readings = observed(feeder="ieee123", meters__phasors=phasors, meters__mislabelled_percent=20).readings
    in_phase_frame = MutualInformation(bus_increments(readings)).matrix()
    in_sequence_frame = MutualInformation(bus_increments(readings, sequence=True)).matrix()
    np.testing.assert_allclose(in_sequence_frame, in_phase_frame, rtol=1e-3)
    assert undirected_edges(readings, "chow-liu-sequence") == undirected_edges(readings, "chow-liu")


def test_the_single_phase_baseline_suffers_from_wrong_labels_and_chow_liu_does_not(observed):
    right_labels = observed(feeder="ieee123", meters__mislabelled_percent=0)
    wrong_labels = observed(feeder="ieee123", meters__mislabelled_percent=20)
    assert topology_error(right_labels, "single-phase") + 10 < topology_error(wrong_labels, "single-phase")
    assert topology_error(right_labels, "chow-liu") == topology_error(wrong_labels, "chow-liu")


@pytest.mark.parametrize("switches", [{}, {"open": ["sw3"], "close": ["sw7"]}])
def test_the_dc_baseline_finds_the_switch_state(observed, switches):
    meters = {"phasors": True, "buses": "all"}
    simulation = observed(feeder="ieee123", switches=switches, prior__branches=True, meters=meters)
    assert topology_error(simulation, "dc-switch") == 0


def test_the_dc_baseline_refuses_switches_without_a_meter_at_each_end(observed):
    with pytest.raises(FeederproofError, match="no choice to make"):
        estimate(observed(feeder="ieee123", prior__branches=True).readings, "dc-switch")


def test_the_mesh_estimator_adds_an_edge_of_the_loop(observed):
    meshed = observed(feeder="ieee123", switches={"close": ["sw7"]})
    loops = nx.cycle_basis(meshed.truth.graph)
    assert len(loops) == 1
    (added_edge,) = undirected_edges(meshed.readings, "chow-liu-mesh") - undirected_edges(meshed.readings, "chow-liu")
    ends = [meshed.key.bus_of[meter] for meter in added_edge]
    assert set(ends) <= set(loops[0])
    assert meshed.truth.graph.has_edge(*ends)


def test_the_mesh_estimator_adds_no_edge_to_a_radial_feeder(observed):
    assert len(estimate(observed(feeder="ieee123").readings, "chow-liu-mesh").edges) == 112


def test_spectral_answers_phases_only(observed):
    simulation = observed(feeder="ieee123", meters__buses="customers", meters__mislabelled_percent=20)
    metrics = metrics_of(simulation, "spectral")
    assert metrics["phase_percent"] > 95
    assert "error_percent" not in metrics


@TOPOLOGY_ESTIMATORS
@pytest.mark.parametrize("noise", [0, 0.05])
def test_known_edges_forbidden_edges_and_heads_are_obeyed(observed, estimator, noise):
    readings = observed(meters__noise_percent=noise, meters__power=True).readings

    def tree_under(prior):
        return nx.Graph(estimate(replace(readings, prior=prior), estimator).edges)

    without_prior = nx.DiGraph(estimate(readings, estimator).edges)
    leaves = [bus for bus in without_prior if not without_prior.out_degree[bus]]
    known = (leaves[0], leaves[-1])
    (forbidden,) = without_prior.in_edges(leaves[1])
    tree = tree_under(Prior(known_edges=(known,), forbidden_edges=(forbidden,)))
    assert tree.has_edge(*known)
    assert not tree.has_edge(*forbidden)
    assert nx.is_tree(tree)

    with_second_head = tree_under(Prior(heads=(leaves[0],)))
    with_second_head.add_nodes_from(readings.channels)
    assert not nx.has_path(with_second_head, readings.root, leaves[0])


def test_parts_are_joined_by_known_edges_alone():
    prior = Prior(parts=(("b0", "b1", "b2"), ("b3", "b4")), known_edges=(("b1", "b4"),))
    edges = undirected_edges(replace(chain(), prior=prior), "chow-liu")
    assert edges == {("b0", "b1"), ("b1", "b2"), ("b1", "b4"), ("b3", "b4")}


def test_a_prior_that_contradicts_itself_is_refused():
    prior = Prior(known_edges=(("b0", "b1"),), forbidden_edges=(("b1", "b0"),))
    with pytest.raises(FeederproofError, match="both known and forbidden"):
        estimate(replace(chain(), prior=prior))


def inject_fault(voltage, fault):
    match fault:
        case "constant":
            voltage[:, 2] = 1
        case "constant root":
            voltage[:, 0] = 1
        case "identical":
            voltage[:, 2] = voltage[:, 1]
        case "absent":
            voltage[:, 2] = np.nan
        case "half absent":
            voltage[:150, 2] = np.nan
            voltage[150:, 3] = np.nan


@TOPOLOGY_ESTIMATORS
@pytest.mark.parametrize("fault", ["constant", "constant root", "identical", "absent", "half absent"])
@pytest.mark.parametrize("noise", [0, 1e-3])
@pytest.mark.filterwarnings("error")
def test_degenerate_channels_get_a_tree_and_never_nan(estimator, fault, noise):
    readings = chain()
    voltage = readings.voltage + noise * np.random.default_rng(1).normal(size=readings.voltage.shape)
    inject_fault(voltage, fault)
    answer = estimate(replace(readings, voltage=voltage), estimator)
    json.dumps(as_document(answer), allow_nan=False)
    assert nx.is_tree(nx.Graph(answer.edges))
    assert len(answer.edges) == 4


@TOPOLOGY_ESTIMATORS
@pytest.mark.parametrize("samples", [1, 2, 4])
def test_too_few_samples_is_a_clear_error(estimator, samples):
    with pytest.raises(FeederproofError, match="Too few samples"):
        estimate(chain(samples), estimator)


@TOPOLOGY_ESTIMATORS
def test_voltages_that_never_change_are_a_clear_error(estimator):
    with pytest.raises(FeederproofError, match="No voltage ever changes"):
        estimate(replace(chain(), voltage=np.ones((50, 5))), estimator)


@TOPOLOGY_ESTIMATORS
def test_no_increment_is_taken_across_a_gap_in_time(estimator):
    readings = chain(samples=600)
    stretch = np.arange(600) // 20
    hours = np.arange(600) + 5 * stretch
    # Between the stretches each meter's offset jumps, which would hide the topology.
    offset = np.random.default_rng(3).normal(0, 0.004, (30, 5))[stretch]
    with_gaps = replace(readings, voltage=readings.voltage + offset, times=hours.astype("datetime64[h]"))
    true_edges = {(f"b{k}", f"b{k + 1}") for k in range(4)}
    assert undirected_edges(with_gaps, estimator) == true_edges
    assert undirected_edges(readings, estimator) == true_edges


@pytest.mark.parametrize("estimator", sorted(set(BUILT_IN) - {"dc-switch", "pairwise-regression"}))
def test_built_in_estimators_conform(estimator):
    assert check_estimator(estimator) is None


def test_estimators_import_neither_the_harness_nor_opendss():
    modules = sorted({target.partition(":")[0] for target, _ in BUILT_IN.values()})
    code = f"import sys, {', '.join(modules)}; print([m for m in sys.modules if 'harness' in m or 'dss' in m])"
    assert subprocess.check_output([sys.executable, "-c", code], encoding="utf-8").strip() == "[]"
