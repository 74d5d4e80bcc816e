from dataclasses import replace

import numpy as np
import pytest
from hypothesis import Phase, find, given, settings
from hypothesis import strategies as st

import feederproof
from feederproof.estimators.paper.covariance import Covariance
from feederproof.estimators.paper.increments import bus_increments
from feederproof.estimators.paper.information import Information
from feederproof.harness.properties.misses import explained, missed, shrunk
from feederproof.harness.simulation.feeder.model import Model
from feederproof.harness.simulation.feeder.survey import survey_model
from feederproof.harness.simulation.feeder.truth import read_truth
from feederproof.strategies import Envelope, feeders

WIDE = Envelope(buses=(3, 15), metres=(5, 1500), kw=(0, 100), days=(5, 20), lateral_buses=60, two_wire_delta=True)
SMALL = Envelope(buses=(3, 12))


def tree(readings, name, rename=str):
    return {frozenset(map(rename, edge)) for edge in feederproof.estimate(readings, name).edges}


@settings(max_examples=15)
@given(feeders())
def test_within_the_envelope_tree_and_labels_are_recovered(tmp_path_factory, feeder):
    for name in ("chow-liu", "robust"):
        feeder.assert_recovered(name, tmp_path_factory.getbasetemp() / "counterexamples")


@settings(max_examples=15)
@given(feeders(Envelope.wide()))
def test_with_power_robust_is_exact_on_real_feeders(tmp_path_factory, feeder):
    feeder.assert_recovered("robust", tmp_path_factory.getbasetemp() / "counterexamples")


def test_a_miss_is_shrunk_and_explained():
    envelope = replace(Envelope.wide(), buses=(25, 30), days=(10, 10))
    feeder = find(
        feeders(envelope), lambda drawn: missed(drawn, "chow-liu"), settings=settings(phases=[Phase.generate])
    )
    small = shrunk(feeder, "chow-liu")
    assert len(small.edges) < len(feeder.edges) / 2 and missed(small, "chow-liu")
    assert "was hung from" in explained(small, "chow-liu")


@settings(max_examples=40)
@given(feeders(WIDE))
def test_robust_is_exact_wherever_chow_liu_is(feeder):
    paper, ours = feeder.metrics("chow-liu"), feeder.metrics("robust")
    assert ours["error_percent"] == 0 or paper["error_percent"] > 0
    assert ours["phase_percent"] == 100 or paper["phase_percent"] < 100 or paper["error_percent"] > 0


@settings(max_examples=60)
@given(feeders(replace(WIDE, buses=(3, 60))))
def test_the_truth_read_from_the_circuit_is_the_drawn_tree(feeder):
    circuit = survey_model(Model.of_text("drawn", feeder.dss))
    truth = read_truth(circuit, "default")
    assert set(map(frozenset, truth.edges)) == set(map(frozenset, feeder.edges)) and truth.root == "n0"
    for bus, span in enumerate(feeder.sketch.spans):
        letters = "".join("abc"[k - 1] for k in span.phases)
        pairs = {"abc": ["ab", "bc", "ca"], "ac": ["ca"]}.get(letters, [letters])
        assert [c.phase for c in circuit.buses[f"n{bus}"].channels] == (pairs if feeder.sketch.delta else list(letters))


@settings(max_examples=20)
@given(feeders(SMALL), st.integers(0, 1000), st.sampled_from(["chow-liu", "robust"]))
def test_relabelling_renaming_reordering_and_rescaling_leave_the_tree(feeder, seed, name):
    readings, rng = feeder.readings, np.random.default_rng(seed)
    order = rng.permutation(len(readings.buses))
    turn = {bus: str.maketrans("abc", ("abc" * 2)[(k := rng.integers(3)) : k + 3]) for bus in readings.channels}
    changed = feederproof.Readings(
        buses=tuple(readings.buses[k][::-1] for k in order),
        labels=tuple(readings.labels[k].translate(turn[readings.buses[k]]) for k in order),
        voltage=readings.voltage[:, order] * 10 ** rng.uniform(-3, 4, len(order)),
        root=readings.root[::-1],
    )
    assert tree(changed, name, lambda bus: bus[::-1]) == tree(readings, name)


@settings(max_examples=10)
@given(feeders(SMALL))
def test_the_fast_information_equals_the_entropy_formula_on_real_voltages(feeder):
    series, fast = bus_increments(feeder.readings), Information(bus_increments(feeder.readings)).matrix()

    def entropy(*buses):
        return np.linalg.slogdet(np.atleast_2d(np.cov(np.vstack([series[k] for k in buses]))))[1] / 2

    plain = [entropy(0) + entropy(k) - entropy(0, k) for k in range(1, len(series))]
    np.testing.assert_allclose(fast[0, 1:], plain, atol=1e-4)
    shortcut = Covariance.of(feeder.readings).among(list(range(len(series))))
    (tile,) = shortcut.tiles()
    np.testing.assert_allclose(np.tril(tile, -1), np.tril(fast[np.ix_(shortcut.order, shortcut.order)], -1), atol=1e-4)


@pytest.mark.slow
def test_a_failure_shrinks_to_a_small_feeder_that_replays(tmp_path, cli, write):
    def star(readings):
        return {"edges": [(readings.root, bus) for bus in readings.channels if bus != readings.root]}

    smallest = find(
        feeders(Envelope(buses=(3, 8), days=(2, 2))), lambda feeder: feeder.metrics(star)["error_percent"] > 0
    )
    assert len(smallest.edges) == 2
    with pytest.raises(AssertionError, match=r"False edges.*n0 - n2"):
        smallest.assert_recovered(star, tmp_path)
    assert len(list(tmp_path.glob("*.dss"))) == len(list(tmp_path.glob("*.toml"))) == 1
    write("star.py", "star = lambda r: {'edges': [(r.root, b) for b in r.channels if b != r.root]}")
    (result,) = cli("run", smallest.save(tmp_path / "small", "star:star"), "--json", code=1).json["results"]
    assert result["metrics"]["error_percent"] == smallest.metrics(star)["error_percent"]
