"""These tests are worked by hand and need no power flow. `make mutate` runs them alone against each mutant."""

import networkx as nx
import numpy as np
import pytest

from feederproof.estimators.contract import MeterRecord, Readings, Records
from feederproof.harness.files.results import VoltageRange
from feederproof.harness.simulation.feeder.truth import Truth
from feederproof.harness.simulation.meters.answer_key import AnswerKey


@pytest.fixture
def truth_of():
    """Make a topology from a graph, or from edges written as in "ab bc". By default the first bus is the head."""

    def make(edges, metered=None, heads=None):
        if isinstance(edges, str):
            edges = [tuple(edge) for edge in edges.split()]
        graph = nx.Graph(edges)
        heads = tuple(heads or list(graph)[:1])
        metered = tuple(metered or graph)
        return Truth(graph, metered, heads, root=heads[0], site_of={}, merged=(), dropped=(), notes=())

    return make


@pytest.fixture
def readings_of():
    """Make readings from channels written as in "A.a B.b1 B.b2", and from each meter's recorded transformer."""

    def make(channels, **transformer_of_meter):
        buses, labels = zip(*(channel.split(".") for channel in channels.split()), strict=True)
        meters = {meter: MeterRecord(name) for meter, name in transformer_of_meter.items()}
        records = Records(meters=meters) if meters else None
        return Readings(buses=buses, labels=labels, voltage=np.ones((2, len(buses))), records=records)

    return make


@pytest.fixture
def key_of():
    """Make the ground truth of these buses' meters. An estimator knows the bus "a" as the meter "A"."""

    def make(buses, phases=None, transformer_of=None, stuck=frozenset(), **fields):
        return AnswerKey(
            bus_of={bus.upper(): bus for bus in buses},
            phases=phases or {},
            transformer_of=transformer_of or {},
            stuck=stuck,
            voltage_range=VoltageRange(min_pu=1, max_pu=1, within_percent=100),
            **fields,
        )

    return make
