"""The paper's diagnostics: do its assumptions hold on this feeder?"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import networkx as nx
import numpy as np

from feederproof.errors import FeederproofError
from feederproof.estimators.contract import Floats
from feederproof.estimators.labels import WYE, phase_index
from feederproof.estimators.paper.information import Information
from feederproof.estimators.paper.phase_identifier import correlations
from feederproof.harness.files.results import Correlation, PaperChecks
from feederproof.harness.scenario.schema import Meters, ReferenceCorrelation
from feederproof.harness.simulation.observe import Observed, Setup, observe

_MOST_BUSES = 400
_LAGS = 24
_MOST_PAIRS = 1500
_DECIMALS = 4


@dataclass(frozen=True)
class Diagnostics:
    """Information is in nats. Matrices go by `buses`, or by `loaded_buses` for injections."""

    feeder: str
    seed: int
    samples: int
    buses: list[str]
    edges: list[tuple[str, str]]
    information: list[list[float]]
    loaded_buses: list[str]
    current_information: list[list[float]]
    power_information: list[list[float]]
    autocorrelation: list[tuple[float, float]]  # of changes in current, by lag from 0: mean and standard deviation
    breakdown: list[tuple[float, float, float]]  # the paper's terms A, B and C, by pair, in order of their sum
    printed_breakdown: list[float]  # the mean of each term as the paper prints it
    phase_correlations: list[tuple[str, str, str, list[float | None]]]  # bus, its phase, parent, with a, b and c


def diagnostics(setup: Setup) -> Diagnostics:
    """From perfect phasor and power meters, whatever the scenario's are."""
    if setup.model.recorded:
        raise FeederproofError(f"The diagnostics need a power flow, which {setup.model.name} lacks.")
    meters = Meters(phasors=True, power=True, buses="all" if setup.scenario.meters.buses == "all" else "default")
    seen = observe(replace(setup, scenario=setup.scenario.model_copy(update={"meters": meters})))
    return diagnose(seen, setup.model.name, setup.seed)


def diagnose(seen: Observed, feeder: str, seed: int) -> Diagnostics:
    readings, order = seen.readings, list(nx.dfs_preorder_nodes(seen.truth.graph))
    assert readings.angle is not None and readings.kw is not None and readings.kvar is not None
    if len(order) > _MOST_BUSES:
        raise FeederproofError(
            f"The diagnostics draw every pair of up to {_MOST_BUSES} buses; these are {len(order):,}."
        )
    columns = {seen.key.bus_of[name]: bus_columns for name, bus_columns in readings.channels.items()}
    magnitude, angle = np.diff(readings.voltage.T), np.diff(np.unwrap(readings.angle.T, period=360))
    power = (readings.kw + 1j * readings.kvar).T
    current = (power / (readings.voltage * np.exp(1j * np.radians(readings.angle))).T).conj()
    loaded = [bus for bus in order if power[columns[bus]].any()]
    magnitudes = [magnitude[columns[bus]] for bus in order]
    angles = [angle[columns[bus]] for bus in order]

    def between_loads(series: np.ndarray) -> list[list[float]]:
        change = np.diff(series)
        return _matrix([np.vstack([change[columns[bus]].real, change[columns[bus]].imag]) for bus in loaded])

    return Diagnostics(
        feeder=feeder,
        seed=seed,
        samples=len(readings.voltage),
        buses=order,
        edges=seen.truth.edges,
        information=_matrix([magnitude[columns[bus]] for bus in order]),
        loaded_buses=loaded,
        current_information=between_loads(current),
        power_information=between_loads(power),
        autocorrelation=autocorrelation(np.diff(current[power.any(axis=1)])),
        breakdown=breakdown(magnitudes, angles),
        printed_breakdown=printed_breakdown(magnitudes, angles),
        phase_correlations=_phase_correlations(seen),
    )


def paper_checks(found: Diagnostics, wanted: Sequence[ReferenceCorrelation]) -> PaperChecks:
    """The correlations that a scenario's [report] asks for, and the mean of each term of the breakdown."""
    by_pair: dict[tuple[str, str, str], list[float | None]] = {}
    for bus, label, parent, values in found.phase_correlations:
        by_pair[bus, label, parent] = values
        for k, phase in enumerate(WYE):
            by_pair.setdefault((parent, phase, bus), [None] * len(WYE))[phase_index(label)] = values[k]
    rows = []
    for asked in wanted:
        if (ours := by_pair.get((asked.bus, asked.phase, asked.neighbour))) is None:
            raise FeederproofError(
                f'report.correlations: no edge joins phase {asked.phase} of "{asked.bus}" to "{asked.neighbour}".'
            )
        rows.append(Correlation(**asked.model_dump(), values=ours))
    return PaperChecks(
        correlations=rows,
        breakdown=_rounded(np.mean(found.breakdown, axis=0)),
        printed_breakdown=found.printed_breakdown,
    )


def autocorrelation(rows: np.ndarray) -> list[tuple[float, float]]:
    """By lag from 0, the mean and the standard deviation over these complex series."""
    rows, samples = rows - rows.mean(axis=1, keepdims=True), rows.shape[1]
    lags = np.array([np.vecdot(rows[:, lag:], rows[:, : samples - lag]).real for lag in range(samples)[: _LAGS + 1]])
    return [tuple(_rounded(np.array([by_row.mean(), by_row.std()]))) for by_row in lags / lags[0]]


def breakdown(magnitude: list[Floats], angle: list[Floats]) -> list[tuple[float, float, float]]:
    """By the chain rule: A = I(|Vi|; |Vk|), A + B = I(Vi; |Vk|), and A + B + C = I(Vi; Vk)."""
    count = len(magnitude)
    phasors = [np.vstack([magnitude[bus], angle[bus]]) for bus in range(count)]
    full = Information([*(series.copy() for series in magnitude), *phasors]).matrix()
    i, k = np.triu_indices(count, 1)
    sums = np.column_stack([full[i, k], full[count + i, k], full[count + i, count + k]])
    shown = sums[np.argsort(sums[:, -1])][:: -(-len(sums) // _MOST_PAIRS)]
    return list(map(tuple, _rounded(np.diff(shown, prepend=0))))


def printed_breakdown(magnitude: list[Floats], angle: list[Floats]) -> list[float]:
    """The mean over the pairs of buses of the terms A, B and C as the paper prints them.

    With m for the increments of magnitude and t for those of angle, A = I(mi; mk), B = I(mi; ti | mk) and
    C = I(mi; tk | mk, ti). They do not add up to I(Vi; Vk), and none is between ti and tk.

    Args:
        magnitude: By bus, (channels, samples).
        angle: By bus, (channels, samples).

    Returns:
        The three means, in nats.
    """
    count = len(magnitude)
    phasors = [np.vstack([magnitude[bus], angle[bus]]) for bus in range(count)]
    information = Information([series.copy() for series in (*magnitude, *angle, *phasors)]).matrix()
    magnitude_i, magnitude_k = np.triu_indices(count, 1)
    angle_i = count + magnitude_i
    phasor_i = 2 * count + magnitude_i
    phasor_k = 2 * count + magnitude_k
    # Each conditional term follows from I(x; y | z) = I(x, z; y) - I(z; y).
    with_magnitude_k = information[phasor_i, magnitude_k] - information[angle_i, magnitude_k]  # I(mi; mk | ti)
    with_phasor_k = information[phasor_i, phasor_k] - information[angle_i, phasor_k]  # I(mi; Vk | ti)
    term_a = information[magnitude_i, magnitude_k]
    term_b = information[magnitude_i, angle_i] + with_magnitude_k - term_a
    term_c = with_phasor_k - with_magnitude_k
    return _rounded(np.mean([term_a, term_b, term_c], axis=1))


def _matrix(series: list[Floats]) -> list[list[float]]:
    return _rounded(Information(series).matrix())


def _rounded(values: np.ndarray) -> list:
    return values.round(_DECIMALS).tolist()


def _phase_correlations(seen: Observed) -> list[tuple[str, str, str, list[float | None]]]:
    readings, correlate = seen.readings, correlations(seen.readings)
    number = {seen.key.bus_of[name]: k for k, name in enumerate(readings.channels)}
    labels = [[readings.labels[k] for k in columns] for columns in readings.channels.values()]
    rows = []
    for parent, bus in (edge for head in seen.truth.heads for edge in nx.dfs_edges(seen.truth.graph, head)):
        scores = _rounded(correlate(number[bus], number[parent]))
        for label, row in sorted((label, row) for row, label in enumerate(labels[number[bus]])):
            by_phase = {phase_index(above): scores[row][k] for k, above in enumerate(labels[number[parent]])}
            rows.append((bus, label, parent, list(map(by_phase.get, range(len(WYE))))))
    return rows
