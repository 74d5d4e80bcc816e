"""Write the paper's diagnostics as a page and as JSON."""

from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from statistics import fmean

from feederproof.harness.files.atomic import write_json, write_text
from feederproof.harness.report.charts import BLUE, GREEN, VERMILION, Figure, Trace, axis
from feederproof.harness.report.escaping import plotly_text
from feederproof.harness.report.html import render_page
from feederproof.harness.scoring.diagnostics import Diagnostics

DIAGNOSTICS_FILES = ("diagnostics.json", "diagnostics.html")

_CHART_HEIGHT = 520  # pixels, which makes a matrix about square
_BUS_AXIS = axis("Bus", type="category")
_MATRIX_LAYOUT = {"xaxis": _BUS_AXIS, "yaxis": _BUS_AXIS, "height": _CHART_HEIGHT}
_MARKER_OF_TERM = {
    "A: both magnitudes": {"color": BLUE, "symbol": "circle", "size": 4},
    "B: one angle": {"color": VERMILION, "symbol": "x", "size": 4},
    "C: the other": {"color": GREEN, "symbol": "diamond", "size": 4},
}


def write_diagnostics(folder: Path, diagnostics: Diagnostics) -> None:
    """Write the `DIAGNOSTICS_FILES` into a folder."""
    write_json(folder / "diagnostics.json", {"format": 1, **asdict(diagnostics)})
    figures = [
        _voltage_information_chart(diagnostics),
        _breakdown_chart(diagnostics.breakdown),
        _injection_information_chart("currents", diagnostics.loaded_buses, diagnostics.current_information),
        _injection_information_chart("powers", diagnostics.loaded_buses, diagnostics.power_information),
        _autocorrelation_chart(diagnostics.autocorrelation),
    ]
    page = render_page(
        "diagnostics.html", diagnostics=diagnostics, figures=figures, correlation_rows=_correlation_rows(diagnostics)
    )
    write_text(folder / "diagnostics.html", page)


def _correlation_rows(diagnostics: Diagnostics) -> list[list[str]]:
    rows = []
    for bus, phase, parent, correlations in diagnostics.phase_correlations:
        cells = ["-" if correlation is None else f"{correlation:.4f}" for correlation in correlations]
        rows.append([f"{bus}.{phase}", parent, *cells])
    return rows


def _voltage_information_chart(diagnostics: Diagnostics) -> Figure:
    starts = [plotly_text(start) for start, _ in diagnostics.edges]
    ends = [plotly_text(end) for _, end in diagnostics.edges]
    # Each edge is marked on both sides of the diagonal.
    true_edges = {
        "x": starts + ends,
        "y": ends + starts,
        "mode": "markers",
        "marker": {"symbol": "circle-open", "color": VERMILION, "size": 5},
        "hoverinfo": "skip",
    }
    heatmap = _heatmap(diagnostics.buses, diagnostics.information)
    caption = "Circles mark the true edges. The method needs each to outweigh the other pairs that span it."
    return Figure("Information between voltages", [heatmap, true_edges], _MATRIX_LAYOUT, caption)


def _breakdown_chart(terms_by_pair: Sequence[tuple[float, float, float]]) -> Figure:
    values_by_term = list(zip(*terms_by_pair, strict=True))
    traces = [
        {"name": name, "y": values, "mode": "markers", "marker": marker}
        for values, (name, marker) in zip(values_by_term, _MARKER_OF_TERM.items(), strict=True)
    ]
    layout = {
        "xaxis": axis("Pairs of buses, by their total"),
        "yaxis": axis("Mutual information, nats"),
        "height": _CHART_HEIGHT,
    }
    mean_a, mean_b, mean_c = map(fmean, values_by_term)
    caption = (
        f"Mean of A, B and C: {mean_a:.2f}, {mean_b:.2f} and {mean_c:.2f} nats. The paper finds A far the largest."
    )
    return Figure("Magnitude and angle", traces, layout, caption)


def _injection_information_chart(quantity: str, buses: Sequence[str], information: list[list[float]]) -> Figure:
    caption = f"Mean {_mean_below_diagonal(information):.3f} nats. The paper assumes none."
    return Figure(f"Information between {quantity}", [_heatmap(buses, information)], _MATRIX_LAYOUT, caption)


def _autocorrelation_chart(mean_and_deviation_by_lag: Sequence[tuple[float, float]]) -> Figure:
    means, deviations = zip(*mean_and_deviation_by_lag, strict=True)
    trace = {"y": means, "error_y": {"array": deviations}, "mode": "lines+markers", "line": {"color": BLUE}}
    layout = {"xaxis": axis("Lag, samples"), "yaxis": axis("Autocorrelation")}
    caption = "Mean and standard deviation over the loads. The paper assumes none past lag 0."
    return Figure("Autocorrelation of changes in current", [trace], layout, caption)


def _heatmap(buses: Sequence[str], information: list[list[float]]) -> Trace:
    names = [plotly_text(bus) for bus in buses]
    without_diagonal = [[*row[:number], None, *row[number + 1 :]] for number, row in enumerate(information)]
    return {
        "type": "heatmap",
        "x": names,
        "y": names,
        "z": without_diagonal,
        "colorscale": "Cividis",
        "colorbar": {"title": {"text": "nats"}},
    }


def _mean_below_diagonal(matrix: list[list[float]]) -> float:
    values = []
    for number, row in enumerate(matrix):
        values += row[:number]
    return fmean(values) if values else 0
