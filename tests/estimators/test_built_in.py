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
from feederproof.estimators.paper.information import Information
from feederproof.harness.estimation.answers import as_document
from feederproof.harness.scoring.score import score

BOTH = pytest.mark.parametrize("name", ["chow-liu", "robust"])


def metrics(seen, name):
    return score(estimate(seen.readings, name), seen.truth, seen.key, 0).metrics


def chain(count=5, samples=300):
    voltage = 1 + 0.001 * np.cumsum(np.random.default_rng(0).normal(size=(samples, count)).cumsum(axis=0) / 9, axis=1)
    return Readings(buses=tuple(f"b{k}" for k in range(count)), labels=("a",) * count, voltage=voltage, root="b0")


def edges(answer):
    return {tuple(sorted(edge)) for edge in answer.edges}


@pytest.mark.parametrize("phasors", [False, True])
def test_algorithm_3_equals_algorithms_1_and_2_also_on_buses_with_fewer_phases(observed, phasors):
    readings = observed(feeder="ieee123", meters__phasors=phasors, meters__mislabelled_percent=20).readings
    plain, turned = (Information(bus_increments(readings, sequence=own)).matrix() for own in (False, True))
    np.testing.assert_allclose(turned, plain, rtol=1e-3)
    assert edges(estimate(readings, "chow-liu-sequence")) == edges(estimate(readings, "chow-liu"))


def test_the_single_phase_baseline_suffers_from_wrong_labels_and_chow_liu_does_not(observed):
    right, wrong = (observed(feeder="ieee123", meters__mislabelled_percent=own) for own in (0, 20))
    assert metrics(right, "single-phase")["error_percent"] + 10 < metrics(wrong, "single-phase")["error_percent"]
    assert metrics(right, "chow-liu")["error_percent"] == metrics(wrong, "chow-liu")["error_percent"]


@pytest.mark.parametrize("switches", [{}, {"open": ["sw3"], "close": ["sw7"]}])
def test_the_dc_baseline_finds_the_switch_state(observed, switches):
    seen = observed(feeder="ieee123", switches=switches, prior__branches=True, meters={"phasors": True, "buses": "all"})
    with pytest.raises(FeederproofError, match="no choice to make"):
        estimate(observed(feeder="ieee123", prior__branches=True).readings, "dc-switch")
    assert metrics(seen, "dc-switch")["error_percent"] == 0


def test_the_mesh_estimator_finds_a_loop_and_invents_none(observed):
    looped = observed(feeder="ieee123", switches={"close": ["sw7"]})
    assert len(nx.cycle_basis(looped.truth.graph)) == 1
    (added,) = edges(estimate(looped.readings, "chow-liu-mesh")) - edges(estimate(looped.readings, "chow-liu"))
    assert {looped.key.bus_of[name] for name in added} <= set(nx.cycle_basis(looped.truth.graph)[0])
    assert looped.truth.graph.has_edge(*(looped.key.bus_of[name] for name in added))
    assert len(estimate(observed(feeder="ieee123").readings, "chow-liu-mesh").edges) == 112


def test_spectral_answers_phases_only(observed):
    found = metrics(observed(feeder="ieee123", meters__buses="customers", meters__mislabelled_percent=20), "spectral")
    assert found["phase_percent"] > 95 and "error_percent" not in found


@BOTH
@pytest.mark.parametrize("noise", [0, 0.05])
def test_priors_are_obeyed(observed, name, noise):
    readings = observed(meters__noise_percent=noise, meters__power=True).readings
    free = nx.DiGraph(estimate(readings, name).edges)
    leaves = [bus for bus in free if not free.out_degree[bus]]
    known, forbidden = (leaves[0], leaves[-1]), next(iter(free.in_edges(leaves[1])))
    found = nx.Graph(
        estimate(replace(readings, prior=Prior(known_edges=(known,), forbidden_edges=(forbidden,))), name).edges
    )
    assert found.has_edge(*known) and not found.has_edge(*forbidden) and nx.is_tree(found)
    parted = nx.Graph(estimate(replace(readings, prior=Prior(heads=(leaves[0],))), name).edges)
    parted.add_nodes_from(readings.channels)
    assert not nx.has_path(parted, readings.root, leaves[0])


def test_parts_are_joined_by_known_edges_alone():
    prior = Prior(parts=(("b0", "b1", "b2"), ("b3", "b4")), known_edges=(("b1", "b4"),))
    assert edges(estimate(replace(chain(), prior=prior), "chow-liu")) == {
        ("b0", "b1"),
        ("b1", "b2"),
        ("b1", "b4"),
        ("b3", "b4"),
    }


def test_a_prior_that_contradicts_itself_is_refused():
    with pytest.raises(FeederproofError, match="both known and forbidden"):
        estimate(replace(chain(), prior=Prior(known_edges=(("b0", "b1"),), forbidden_edges=(("b1", "b0"),))))


@BOTH
@pytest.mark.parametrize("fault", ["constant", "constant root", "identical", "absent", "half absent"])
@pytest.mark.parametrize("noise", [0, 1e-3])
@pytest.mark.filterwarnings("error")
def test_degenerate_channels_get_a_tree_and_never_nan(name, fault, noise):
    readings = chain()
    voltage = readings.voltage
    voltage += noise * np.random.default_rng(1).normal(size=voltage.shape)
    if fault == "half absent":
        voltage[:150, 2], voltage[150:, 3] = np.nan, np.nan
    else:
        voltage[:, 0 if "root" in fault else 2] = {"identical": voltage[:, 1], "absent": np.nan}.get(fault, 1.0)
    answer = estimate(readings, name)
    json.dumps(as_document(answer), allow_nan=False)
    assert nx.is_tree(nx.Graph(answer.edges)) and len(answer.edges) == 4


@BOTH
@pytest.mark.parametrize("samples", [1, 2, 4])
def test_too_few_samples_is_a_clear_error(name, samples):
    with pytest.raises(FeederproofError, match="Too few samples"):
        estimate(chain(samples=samples), name)


@BOTH
def test_voltages_that_never_change_are_a_clear_error(name):
    with pytest.raises(FeederproofError, match="No voltage ever changes"):
        estimate(replace(chain(), voltage=np.ones((50, 5))), name)


@BOTH
def test_no_increment_is_taken_across_a_gap_in_time(name):
    readings = chain(samples=600)
    hours = np.arange(600) + 5 * (np.arange(600) // 20)
    # Between the stretches each meter's offset jumps, which would drown the wiring.
    jumps = np.random.default_rng(3).normal(0, 0.004, (30, 5)).repeat(20, axis=0)
    gappy = replace(readings, voltage=readings.voltage + jumps, times=hours.astype("datetime64[h]"))
    assert edges(estimate(gappy, name)) == edges(estimate(readings, name)) == {(f"b{k}", f"b{k + 1}") for k in range(4)}


@pytest.mark.parametrize("name", sorted(set(BUILT_IN) - {"dc-switch", "pairwise-regression"}))
def test_built_in_estimators_conform(name):
    assert check_estimator(name) is None


def test_estimators_import_neither_the_harness_nor_opendss():
    modules = sorted({target.partition(":")[0] for target, _ in BUILT_IN.values()})
    code = f"import sys, {', '.join(modules)}; print([m for m in sys.modules if 'harness' in m or 'dss' in m])"
    assert subprocess.check_output([sys.executable, "-c", code], encoding="utf-8").strip() == "[]"
