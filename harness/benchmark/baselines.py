"""The plain ways of doing what feederproof does: a loop over OpenDSS, and two textbook Chow-Liu trees."""

import time
from itertools import combinations
from typing import Any

import networkx as nx
import numpy as np

from feederproof.estimators.contract import Floats, Readings
from feederproof.harness.execution.trial import Trial
from feederproof.harness.simulation.feeder.extraction import extract_circuit
from feederproof.harness.simulation.feeder.model import Model
from feederproof.harness.simulation.feeder.opendss import compiled_engine
from feederproof.harness.simulation.injections.plan import plan_injections
from feederproof.harness.simulation.powerflow.time_series import engine_loads


def plain_loop_seconds(trial: Trial) -> float:
    """Time the quickest OpenDSS loop that we know on one core: set all loads at once, solve, and copy the voltages.

    Making the loads' series is not timed. OpenDSS's own yearly shapes take over twice as long.
    """
    assert isinstance(trial.model, Model)
    start = time.perf_counter()
    with compiled_engine(trial.model) as engine:
        circuit = extract_circuit(engine, trial.model, trial.scenario.switches)
        planning_start = time.perf_counter()
        injections = plan_injections(circuit, trial.scenario, trial.profiles, trial.seed)
        planning_seconds = time.perf_counter() - planning_start

        # Both arrays share their memory with the engine.
        engine_power = engine.attach_loads(engine_loads(circuit, injections.connections))
        engine_power[:] = injections.mean_power
        engine.solve_with_controls()
        engine_voltages = engine.voltages()

        sample_count = injections.power.shape[1]
        magnitudes = np.empty((sample_count, len(engine_voltages)))
        for sample_power, sample_magnitudes in zip(injections.power.T, magnitudes, strict=True):
            engine_power[:] = sample_power
            engine.solve()
            np.abs(engine_voltages, out=sample_magnitudes)
    return time.perf_counter() - start - planning_seconds


def pairwise_tree(readings: Readings) -> nx.Graph:
    """Find the Chow-Liu tree with a covariance matrix for each pair of buses, and networkx's spanning tree."""
    increments = np.diff(readings.voltage, axis=0)
    graph = nx.Graph()
    for (bus, channels), (other_bus, other_channels) in combinations(readings.channels.items(), 2):
        covariance = np.cov(increments[:, channels + other_channels].T)
        split = len(channels)
        bus_log_det = np.linalg.slogdet(covariance[:split, :split]).logabsdet
        other_log_det = np.linalg.slogdet(covariance[split:, split:]).logabsdet
        joint_log_det = np.linalg.slogdet(covariance).logabsdet
        mutual_information = (bus_log_det + other_log_det - joint_log_det) / 2
        graph.add_edge(bus, other_bus, weight=mutual_information)
    return nx.maximum_spanning_tree(graph)


def pgmpy_tree(readings: Readings) -> Any:
    """Find the Chow-Liu tree with pgmpy. The readings must have one channel per bus."""
    import pandas as pd
    from pgmpy.estimators import TreeSearch

    increments = pd.DataFrame(np.diff(readings.voltage, axis=0), columns=readings.buses)
    search = TreeSearch(increments, readings.root, n_jobs=1)
    return search.estimate(edge_weights_fn=_gaussian_mutual_information, show_progress=False)


def _gaussian_mutual_information(first: Floats, second: Floats) -> float:
    correlation = np.corrcoef(first, second)[0, 1]
    return float(-0.5 * np.log(1 - correlation**2))
