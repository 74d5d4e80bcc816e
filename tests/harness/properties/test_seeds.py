import json
import os
import subprocess
import sys
from itertools import chain

import numpy as np
from hypothesis import Phase, find, given, settings
from hypothesis import strategies as st

from feederproof.harness.properties.choices import Chooser, seeded_chooser
from feederproof.harness.properties.envelope import Envelope, choose_feeder
from feederproof.harness.properties.feeder_sample import FEEDER_SUITES, candidate_feeders
from feederproof.harness.properties.strategy import _index, feeders

FINGERPRINTS = """
import hashlib, importlib, json, sys
for module in sys.argv[1:]:
    importlib.import_module(module)

import hypothesis
import feederproof
from feederproof.harness.properties.feeder_sample import FEEDER_SUITES, candidate_feeders
from feederproof.harness.properties.utility import random_utility
from feederproof.harness.workflows.training_set import candidates
from feederproof.strategies import Envelope, feeders, utilities

def examples_of(strategy):
    examples = []
    limits = hypothesis.settings(max_examples=12, database=None, suppress_health_check=list(hypothesis.HealthCheck))
    hypothesis.seed(7)(limits(hypothesis.given(strategy)(lambda example: examples.append(example))))()
    return examples

def remember_readings(readings):
    series["check_estimator"].append((readings.buses, readings.labels, readings.voltage.tobytes()))
    return {"edges": []}

series = {
    "nightly feeders": [next(candidate_feeders(suite, 7, k)) for suite in FEEDER_SUITES for k in range(25)],
    "nightly utilities": [random_utility(7, k).settings for k in range(25)],
    "training set": [next(candidates(kind, 7, k)) for kind in ("utility", "feeder") for k in range(25)],
    "feeders()": examples_of(feeders(Envelope.wide())),
    "utilities()": examples_of(utilities()),
    "check_estimator": [],
}
feederproof.check_estimator(remember_readings)
hashes = {name: [hashlib.sha256(repr(item).encode()).hexdigest() for item in items] for name, items in series.items()}
print(json.dumps(hashes))
"""


def test_a_seed_gives_the_same_feeders_whatever_is_imported(write, tmp_path):
    script = write("fingerprints.py", FINGERPRINTS)
    write("constants.py", f"NUMBERS = {list(range(1000, 0, -7))}")

    def fingerprints(hash_seed, *modules):
        environment = os.environ | {"PYTHONHASHSEED": hash_seed}
        return json.loads(subprocess.check_output([sys.executable, script, *modules], cwd=tmp_path, env=environment))

    plain = fingerprints("1")
    assert plain == fingerprints("2", "constants", "feederproof.harness.cli.commands")
    assert len(set(plain["nightly feeders"])) == len(set(plain["training set"])) == 50
    assert len(set(plain["nightly utilities"])) == 25
    assert all(len(set(hashes)) > 1 for hashes in plain.values())


def test_the_seed_the_number_and_the_purpose_each_change_the_choices():
    keys = [(1, 2, ""), (2, 1, ""), (1, 3, ""), (2, 2, ""), (1, 2, "other")]
    assert len({seeded_chooser(*key).index(2**40) for key in keys}) == len(keys)


def test_a_chooser_reaches_both_ends_and_keeps_its_odds():
    first = Chooser(lambda count: 0)
    last = Chooser(lambda count: count - 1)
    assert (first.integer(3, 9), first.one_of("abc"), first.chance(99)) == (3, "a", False)
    assert (last.integer(3, 9), last.one_of("abc"), last.chance(1)) == (9, "c", True)
    indices = iter(range(100))
    each_in_turn = Chooser(lambda count: next(indices))
    assert sum(each_in_turn.chance(30) for _ in range(100)) == 30


def test_the_nightlys_feeders_fill_their_envelope():
    for suite in FEEDER_SUITES:
        envelope = suite.envelope
        sample = [next(candidate_feeders(suite, 1, number)) for number in range(300)]
        spans = list(chain.from_iterable(feeder.sketch.spans for feeder in sample))
        sizes = [len(feeder.sketch.spans) for feeder in sample]
        metres = [span.metres for span in spans if span.conductor in ("overhead", "light", "cable")]
        assert (min(metres), max(metres)) == envelope.metres
        min_buses, max_buses = envelope.buses
        assert min_buses <= min(sizes) < 6
        assert max(sizes) == max_buses
        assert 0.4 < np.mean([feeder.sketch.delta for feeder in sample]) < 0.6
        assert {len(span.phases) for span in spans} == {1, 2, 3}
        assert any(span.transformer for span in spans) == envelope.service_transformers


def test_hypothesis_starts_from_the_feeder_of_the_first_options():
    simplest = find(feeders(), lambda feeder: True, settings=settings(phases=[Phase.generate]))
    assert simplest == choose_feeder(Chooser(lambda count: 0), Envelope())


def test_hypothesis_reaches_every_value_of_a_range_that_it_chooses_in_steps():
    indices = set()

    @settings(max_examples=1000)
    @given(st.composite(_index)(203))
    def collect(index):
        indices.add(index)

    collect()
    assert indices == set(range(203))
