"""The files of `feederproof estimate --out`: spreadsheets, JSON, a graph file and a page."""

import io
import json
from collections.abc import Mapping
from typing import Any

import networkx as nx

from feederproof.estimators.contract import HIGH_CONFIDENCE
from feederproof.harness.report.charts import BLACK, BLUE, PURPLE, SKY, VERMILION
from feederproof.harness.report.escaping import xml_text
from feederproof.harness.report.estimate_report import TABLE_FILES, EstimateReport
from feederproof.harness.report.grouping import group_by
from feederproof.harness.report.html import render_page
from feederproof.harness.report.spreadsheet import spreadsheet_csv
from feederproof.harness.simulation.feeder.drawing import draw_graph
from feederproof.harness.work_list.disagreements import ONLY_READINGS, ONLY_RECORDS

ESTIMATE_FILES = ("estimate.json", *TABLE_FILES.values(), "tree.graphml", "report.html")

_LINE_OF_DISAGREEMENT = {
    ONLY_READINGS: {"color": VERMILION, "width": 3},
    ONLY_RECORDS: {"color": PURPLE, "dash": "dot", "width": 3},
}


def estimate_files(report: EstimateReport, positions: Mapping[str, tuple[float, float]]) -> dict[str, str]:
    """Return the text of each file, by its name.

    Args:
        positions: the x and y of each meter in the model on record. Without any, the feeder is drawn as a tree.
    """
    tables = report.tables()
    files = {table.file_name: spreadsheet_csv(table.header, table.rows) for table in tables}
    files["estimate.json"] = json.dumps(report.document, indent=1) + "\n"
    files["tree.graphml"] = _graphml(report)
    viewer = _feeder_viewer(report, positions)
    files["report.html"] = render_page("estimate.html", report=report, tables=tables, viewer=viewer)
    return files


def _graphml(report: EstimateReport) -> str:
    graph = nx.DiGraph()
    phases = report.estimate.phases or {}
    for bus, channels in report.readings.channels.items():
        labels = [report.readings.labels[channel] for channel in channels]
        estimated = [phases.get(bus, {}).get(label, "?") for label in labels]
        is_root = bus == report.estimate.root
        graph.add_node(xml_text(bus), recorded=xml_text(" ".join(labels)), found=" ".join(estimated), root=is_root)
    for edge in report.edges():
        attributes: dict[str, float | str] = {}
        if edge.confidence is not None:
            attributes["confidence"] = edge.confidence
        if edge.runner_up:
            attributes["runner_up"] = xml_text(edge.runner_up)
        graph.add_edge(xml_text(edge.parent), xml_text(edge.child), **attributes)
    buffer = io.BytesIO()
    nx.write_graphml(graph, buffer)
    return buffer.getvalue().decode()


def _feeder_viewer(report: EstimateReport, positions: Mapping[str, tuple[float, float]]) -> dict[str, Any]:
    """The data of `templates/feeder_viewer.js`. It has no view if there is no topology to draw."""
    graph = nx.Graph(report.estimate.edges)
    graph.add_nodes_from(report.readings.channels)
    roots = [report.estimate.root] if report.estimate.root else []
    drawing = draw_graph(graph, roots, dict(positions))
    if drawing is None or not graph.edges:
        return {"drawings": [], "views": []}
    root_layer = {
        "name": "Root",
        "items": [(root, "root") for root in roots],
        "marker": {"color": BLACK, "symbol": "square"},
    }
    view = {
        "drawing": 0,
        "name": report.name,
        "caption": "",
        "base": "Edges",
        "edges": [_low_confidence_layer(report), *_disagreement_layers(report)],
        "points": [root_layer, _correction_layer(report)],
    }
    return {"drawings": [drawing.model_dump()], "views": [view]}


def _low_confidence_layer(report: EstimateReport) -> dict[str, Any]:
    edges = [edge for edge in report.edges() if edge.confidence is not None and edge.confidence < HIGH_CONFIDENCE]
    return {
        "name": f"Confidence under {HIGH_CONFIDENCE}",
        "items": [(edge.parent, edge.child) for edge in edges],
        "line": {"color": SKY, "dash": "dash", "width": 2},
    }


def _disagreement_layers(report: EstimateReport) -> list[dict[str, Any]]:
    if not report.differences:
        return []
    layers = []
    for kind, line in _LINE_OF_DISAGREEMENT.items():
        edges = [(each.bus, each.other_bus) for each in report.differences.disagreements if each.kind == kind]
        layers.append({"name": kind.capitalize(), "items": edges, "line": line})
    return layers


def _correction_layer(report: EstimateReport) -> dict[str, Any]:
    items = []
    for bus, corrections in group_by(report.label_corrections(), lambda correction: correction.bus).items():
        hover_text = ", ".join(f"{correction.recorded} is {correction.estimated}" for correction in corrections)
        items.append((bus, hover_text))
    return {"name": "Labels to correct", "items": items, "marker": {"color": BLUE, "symbol": "diamond"}}
