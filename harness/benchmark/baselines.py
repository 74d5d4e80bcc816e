"""The plain ways of doing what feederproof does, written for clarity and not for speed."""

import time
from itertools import combinations
from typing import Any

import networkx as nx
import numpy as np

from feederproof.estimators.contract import Floats, Readings
from feederproof.harness.execution.trial import Trial
from feederproof.harness.simulation.feeder.model import Model
from feederproof.harness.simulation.feeder.opendss import compiled
from feederproof.harness.simulation.feeder.survey import survey
from feederproof.harness.simulation.injections.plan import plan_injections
from feederproof.harness.simulation.powerflow.stepping import placed


def plain_loop_seconds(trial: Trial) -> float:
    """The quickest loop that we know on one core: set all loads at once, solve, and copy the engine's voltages.

    Making the loads' series is not timed. OpenDSS's own yearly shapes take over twice as long.
    """
    assert isinstance(trial.model, Model)
    start = time.perf_counter()
    with compiled(trial.model) as engine:
        circuit = survey(engine, trial.model, trial.scenario.switches)
        paused = time.perf_counter()
        injections = plan_injections(circuit, trial.scenario, trial.profiles, trial.seed)
        start += time.perf_counter() - paused
        asked = engine.attach(placed(circuit, injections.connections))
        asked[:] = injections.typical
        engine.settle()
        volts = engine.voltages()
        magnitudes = np.empty((injections.power.shape[1], len(volts)))
        for power, row in zip(injections.power.T, magnitudes, strict=True):
            asked[:] = power
            engine.solve()
            np.abs(volts, out=row)
    return time.perf_counter() - start


def pairwise_tree(readings: Readings) -> nx.Graph:
    """A covariance and a log-determinant per pair, then networkx's spanning tree."""
    change, graph = np.diff(readings.voltage, axis=0), nx.Graph()
    for (a, first), (b, second) in combinations(readings.channels.items(), 2):
        joint, k = np.cov(change[:, first + second].T), len(first)
        parts = [np.linalg.slogdet(block)[1] for block in (joint[:k, :k], joint[k:, k:], joint)]
        graph.add_edge(a, b, weight=(parts[0] + parts[1] - parts[2]) / 2)
    return nx.maximum_spanning_tree(graph)


def pgmpy_tree(readings: Readings) -> Any:
    """For readings with one channel per bus."""
    import pandas as pd
    from pgmpy.estimators import TreeSearch

    def gaussian(first: Floats, second: Floats) -> float:
        return float(-0.5 * np.log(1 - np.corrcoef(first, second)[0, 1] ** 2))

    frame = pd.DataFrame(np.diff(readings.voltage, axis=0), columns=readings.buses)
    return TreeSearch(frame, readings.root, n_jobs=1).estimate(edge_weights_fn=gaussian, show_progress=False)
