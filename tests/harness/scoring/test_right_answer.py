from dataclasses import replace

from feederproof import Estimate, Event, Finding
from feederproof.estimators.contract import MeterRecord, Records
from feederproof.harness.scoring.right_answer import right_answer
from feederproof.harness.scoring.score import score_answer
from feederproof.harness.simulation.meters.answer_key import InjectedError
from feederproof.harness.simulation.observe import SimulatedFeeder


def test_the_network_names_the_unmetered_junctions_so_that_every_triplet_is_right(readings_of, truth_of, key_of):
    readings = readings_of("A.a B.a C.a D.a")
    key = key_of("abcd")
    truth = replace(truth_of("xa xy yb yz zc zd", metered="abcd"), root=None)
    simulation = SimulatedFeeder(None, truth, readings, key, {})
    answer = right_answer(simulation)
    assert answer.network == [("j1", "A"), ("j1", "j3"), ("j3", "B"), ("j3", "j5"), ("j5", "C"), ("j5", "D")]
    assert right_answer(simulation, real_names=True).network[:2] == [("x", "a"), ("x", "y")]
    assert answer.root is None
    assert answer.findings is None
    metrics = score_answer(answer, readings, truth, key, 0).metrics
    assert metrics["error_percent"] == 0
    assert metrics["triplet_percent"] == 100


def test_a_loop_through_two_heads_is_walked_once(readings_of, truth_of, key_of):
    simulation = SimulatedFeeder(None, truth_of("cb ba", heads="ca"), readings_of("A.a B.a C.a"), key_of("abc"), {})
    assert right_answer(simulation).network == [("C", "B"), ("B", "A")]
    assert right_answer(simulation).edges == [("A", "B"), ("C", "B")]


def test_each_finding_carries_its_recorded_value(readings_of, truth_of, key_of):
    records = Records(meters={"A": MeterRecord("t1", feeder="f1"), "B": MeterRecord(), "C": MeterRecord()})
    readings = replace(readings_of("A.a1 A.a2 B.c B.b C.?2 C.?1"), records=records)
    errors = {
        ("phase", "a"): InjectedError("c", "2024-01-02"),
        ("phase", "b"): InjectedError("c b"),
        ("transformer", "a"): InjectedError("t2"),
        ("feeder", "a"): InjectedError("f2"),
        ("switch", "tie"): InjectedError("closed"),
        ("switch", "section"): InjectedError("open"),
        ("clock", "b"): InjectedError(None),
    }
    phases = {"a": {"a1": "c", "a2": "c"}, "b": {"b": "c", "c": "b"}, "c": {"?2": "a", "?1": "b"}}
    key = key_of(
        "abc",
        injected=errors,
        phases=phases,
        transformer_of={"a": "2", "c": "2", "unmetered": "3"},
        switching_dates=(("2024-01-05", "2024-01-06"),),
        blank_transformers={"c": "t2"},
    )
    assert right_answer(SimulatedFeeder(None, truth_of("ab bc"), readings, key, {})) == Estimate(
        root="A",
        edges=[("A", "B"), ("B", "C")],
        network=[("A", "B"), ("B", "C")],
        phases={bus.upper(): phases[bus] for bus in phases},
        transformers=[["A", "C"]],
        findings=[
            Finding("phase", "A", "a", "c", 1, "2024-01-02"),
            Finding("phase", "B", "b c", "c b", 1),
            Finding("transformer", "A", "t1", "t2", 1),
            Finding("feeder", "A", "f1", "f2", 1),
            Finding("switch", "tie", "open", "closed", 1),
            Finding("switch", "section", "closed", "open", 1),
            Finding("clock", "B", "on time", None, 1),
        ],
        filled=[Finding("phase", "C", None, "b a", 1), Finding("transformer", "C", None, "t2", 1)],
        events=[Event("switched", "2024-01-05", "2024-01-06", [])],
    )


def test_right_records_give_an_empty_list_of_findings(readings_of, truth_of, key_of):
    simulation = SimulatedFeeder(None, truth_of("ab"), readings_of("A.a B.a", A="t1"), key_of("ab"), {})
    assert right_answer(simulation).findings == []
