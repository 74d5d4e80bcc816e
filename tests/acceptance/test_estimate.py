import csv
import json

import networkx as nx
import pandas as pd
import pytest


@pytest.fixture
def simulated(cli, tmp_path):
    def simulate(*flags):
        cli("simulate", "quick/ieee37", "--out", "sim", *flags)
        return json.loads((tmp_path / "sim/truth.json").read_bytes())

    return simulate


def rows(file):
    return list(csv.DictReader(file.read_text(encoding="utf-8-sig").splitlines()))


@pytest.mark.parametrize(("flags", "file"), [([], "meters.csv"), (["--parquet"], "meters.parquet")])
def test_estimate_recovers_what_simulate_wrote(cli, simulated, flags, file):
    truth = simulated(*flags)
    answer = cli("estimate", f"sim/{file}", "--root", truth["root"], "--json").json
    assert (answer["root"], sorted(answer["edges"]), answer["phases"]) == (
        truth["root"],
        truth["edges"],
        truth["phases"],
    )
    assert len(answer["edge_confidence"]) == len(answer["runner_up"]) == 35


def test_the_files_are_sorted_by_confidence_and_safe_in_a_spreadsheet(cli, simulated, tmp_path):
    truth, evil = simulated(), '=HYPERLINK("x")'
    frame = pd.read_csv(tmp_path / "sim/meters.csv")
    frame.replace({"bus": {truth["root"]: evil}}).to_csv(tmp_path / "m.csv", index=False)
    assert "7 meters with a label to correct" in cli("estimate", "m.csv", "--root", evil, "--out", "out").stdout
    edges = rows(tmp_path / "out/edges.csv")
    confidence = [float(row["confidence"]) for row in edges]
    assert confidence == sorted(confidence, reverse=True) and f"'{evil}" in {row["parent"] for row in edges}
    assert len({row["bus"] for row in rows(tmp_path / "out/corrections.csv")}) == 7
    graph = nx.read_graphml(tmp_path / "out/tree.graphml")
    assert nx.is_arborescence(graph) and graph.nodes[evil]["root"]
    assert cli("estimate", "m.csv", "--root", evil, "--model", "out/edges.csv", "--json").json["disagreements"] == []


def test_records_that_disagree_with_the_readings_are_listed(cli, simulated, write, checkout):
    truth = simulated("--real-names")
    script = (checkout / "feeders_dss/ieee37.dss").read_text(encoding="utf-8")
    moved = [["702" if child == "742" else parent, child] for parent, child in truth["edges"]]
    write("edges.csv", "\n".join(["Length;From Bus;To Bus", *(f"1;{a};{b}" for a, b in moved)]))
    write("old.dss", f"{script}\ndisable line.705_742\nnew line.moved bus1=702 bus2=742 length=0.3 units=kft\n")
    expected = [("edge not in the readings", "702", "742"), ("edge not in the records", "705", "742")]
    for records, differences in (("ieee37", []), ("edges.csv", expected), ("old.dss", expected)):
        found = cli("estimate", "sim/meters.csv", "--root", truth["root"], "--model", records, "--json").json[
            "disagreements"
        ]
        assert sorted((own["kind"], own["bus"], own["other_bus"]) for own in found) == differences


@pytest.mark.slow
def test_a_prior_file_is_obeyed_and_bad_input_is_named(cli, simulated, write):
    truth = simulated()
    write("prior.toml", f"forbidden_edges = [{json.dumps(truth['edges'][0])}]")
    assert (
        truth["edges"][0]
        not in cli("estimate", "sim/meters.csv", "--root", truth["root"], "--prior", "prior.toml", "--json").json[
            "edges"
        ]
    )
    for flags, cause in {
        ("--root", "nowhere"): "not a metered bus",
        ("--estimator", "chowliu"): 'Did you mean "chow-liu"',
        ("--model", "ieee123"): "not named like the meters",
        ("--timezone", "Mars"): "not a time zone",
    }.items():
        assert cause in cli("estimate", "sim/meters.csv", *flags, "--json", code=2).json["error"]
