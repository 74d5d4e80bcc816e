"""Try the audit on the user's own readings: plant errors in a copy of their records, and see how many it finds."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from operator import itemgetter
from typing import Any

from scipy.stats import binomtest

from feederproof.errors import FeederproofError
from feederproof.estimators.audit import Audited, audit_records
from feederproof.estimators.contract import Finding, MeterRecord, Readings, Records, with_arrays
from feederproof.estimators.labels import phase_index
from feederproof.harness.audit.verified import Verified
from feederproof.harness.scenario.schema import RecordErrors
from feederproof.harness.scoring.findings import score_findings
from feederproof.harness.simulation.meters.key import Faults, Key, Planted
from feederproof.harness.simulation.meters.planting import Assets, plant_errors
from feederproof.harness.simulation.meters.surveyed import OF_TRANSFORMER, surveyed_assets

PLANTED = 200  # errors of each kind, whose recall is then known to about 6 points
_MOST_COPIES = 12  # of the records, since each takes a whole audit
_LEAST_PERCENT = 5.0  # of the records that are made wrong in one copy
_KINDS = ("phase", "transformer")
_LIKELY = 0.5  # the confidence from which a record is likelier wrong than right


def self_test(readings: Readings, audited: Audited, wanted: float) -> dict[str, Any]:
    """A parametric bootstrap: the likeliest records stand for the truth, and get errors like those that they mend.

    Copies are audited until `wanted` errors of each kind have been planted.
    """
    listed = list(filter(audited.worth_a_visit, audited.findings))
    planted, found = Counter[str](), Counter[str]()
    if audited.connections:
        likely = [f for f in audited.findings if f.confidence >= _LIKELY]
        corrected = _corrected(readings, audited, likely)
        on_file = _records(corrected)
        assets = surveyed_assets(
            corrected, {m: r.transformer and OF_TRANSFORMER + r.transformer for m, r in on_file.items()}
        )
        spec = _like(likely, _records(readings), assets)
        for seed in range(_MOST_COPIES):
            copy, faults = _with_errors(corrected, assets, spec, seed)
            again = audit_records(copy)
            key = Key({m: m for m in copy.channels}, {}, {}, frozenset(), None, faults)
            missed = score_findings(list(filter(again.worth_a_visit, again.findings)), key).missed
            planted.update(kind for kind, _ in faults)
            found.update(kind for kind, _ in faults.keys() - missed)
            if min(planted.values(), default=wanted) >= wanted:
                break
    first, second = (_supported(listed, readings, half) for half in (0, 1))
    halves = {"findings": len(listed), "first": len(first), "second": len(second), "both": len(first & second)}
    return {kind: _recall(planted[kind], found[kind]) for kind in _KINDS} | {"halves": halves}


def summed(tests: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    """Of a territory's feeders."""
    halves = {key: sum(test["halves"][key] for test in tests) for key in ("findings", "first", "second", "both")}
    counts = {kind: [sum(test[kind][key] for test in tests) for key in ("planted", "found")] for kind in _KINDS}
    return {kind: _recall(*counts[kind]) for kind in _KINDS} | {"halves": halves}


def _recall(planted: int, found: int) -> dict[str, Any]:
    ends = binomtest(found, planted).proportion_ci(method="wilson") if planted else None
    return {
        "planted": planted,
        "found": found,
        "recall_percent": round(100 * found / planted, 1) if planted else None,
        "interval_percent": ends and [round(100 * float(end), 1) for end in ends],
    }


def _records(readings: Readings) -> dict[str, MeterRecord]:
    on_file = (readings.records or Records()).meters
    return {meter: on_file.get(meter, MeterRecord()) for meter in readings.channels}


def _corrected(readings: Readings, audited: Audited, findings: Sequence[Finding]) -> Readings:
    """A transformer that is not on record gets a name."""
    assert audited.verdicts and audited.connections
    labels, names = list(readings.labels), audited.connections.on_file.names
    for finding in (f for f in findings if f.kind == "phase"):
        new = dict(zip((finding.recorded or "").split(), (finding.found or "").split(), strict=True))
        for k in readings.channels[finding.subject]:
            phase = labels[k].rstrip("12")
            labels[k] = new.get(phase, phase) + labels[k].removeprefix(phase)
    number = dict(zip(audited.health.readings.channels, audited.verdicts.transformer.tolist(), strict=False))
    moved = {f.subject: number[f.subject] for f in findings if f.kind == "transformer"}
    return _recorded(
        readings, labels, {m: names[k] if k < len(names) else f"{OF_TRANSFORMER}{k}" for m, k in moved.items()}
    )


def _recorded(readings: Readings, labels: list[str], transformers: Mapping[str, str]) -> Readings:
    meters = Verified({("transformer", m): name for m, name in transformers.items()}).applied_to(_records(readings))
    return replace(readings, labels=tuple(labels), records=Records(meters=meters))


def _like(findings: Iterable[Finding], on_file: Mapping[str, MeterRecord], assets: Assets) -> RecordErrors:
    """As many errors as these; wrong phases by whole transformers, and transformers on another phase, as they are."""
    phases, moved = ({f.subject: f for f in findings if f.kind == kind} for kind in _KINDS)
    size, wrong = (Counter(on_file[meter].transformer for meter in part) for part in (on_file, phases))
    whole = sum(count for name, count in wrong.items() if name and 1 < count == size[name])
    services = Counter(filter(None, assets.transformer.values()))
    single = sum(count for name, count in services.items() if len(assets.phases(name) - {-1}) == 1)
    recorded = {meter: name for meter, f in moved.items() if (name := OF_TRANSFORMER + (f.recorded or "")) in services}
    across = sum(not assets.phases(meter) <= assets.phases(name) for meter, name in recorded.items())
    return RecordErrors(
        phase_percent=max(100 * len(phases) / len(on_file), _LEAST_PERCENT) - 100 * whole / len(on_file),
        transformer_phase_percent=min(100 * whole / single, 50) if single else 0,
        transformer_percent=max(100 * len(moved) / len(on_file), _LEAST_PERCENT) if len(services) > 1 else 0,
        other_phase_percent=100 * across / max(len(recorded), 1),
    )


def _with_errors(readings: Readings, assets: Assets, spec: RecordErrors, seed: int) -> tuple[Readings, Faults]:
    true = {m: {readings.labels[k]: readings.labels[k] for k in columns} for m, columns in readings.channels.items()}
    on_file, faults = plant_errors(assets, spec, true, seed), Faults()
    for meter, labels in on_file.labels.items():
        if labels != true[meter] and min(map(phase_index, labels)) >= 0:
            right = dict.fromkeys(label.rstrip("12") for label, _ in sorted(labels.items(), key=itemgetter(1)))
            faults["phase", meter] = Planted(" ".join(right))
    moved = {
        m: name.removeprefix(OF_TRANSFORMER)
        for m, name in on_file.transformer.items()
        if name and name != assets.transformer[m]
    }
    faults |= {("transformer", m): Planted((assets.transformer[m] or "").removeprefix(OF_TRANSFORMER)) for m in moved}
    channels = zip(readings.buses, readings.labels, strict=True)
    recorded = [on_file.labels[meter][label] if ("phase", meter) in faults else label for meter, label in channels]
    return _recorded(readings, recorded, moved), faults


def _supported(findings: Sequence[Finding], readings: Readings, half: int) -> set[tuple[str, str]]:
    """Those that an audit of this half alone also takes for likely, with no other value."""
    middle = math.ceil(len(readings.voltage) / 2)
    rows = slice(middle, None) if half else slice(middle)
    times = None if readings.times is None else readings.times[rows]
    try:
        again = (
            audit_records(with_arrays(readings, itemgetter(rows), times=times, breaks=None)).findings
            if findings
            else []
        )
    except FeederproofError:  # Half may be too little to audit.
        return set()
    likely = {(f.kind, f.subject): f.found for f in again if f.confidence >= _LIKELY}
    return {
        (f.kind, f.subject)
        for f in findings
        if (key := (f.kind, f.subject)) in likely
        if f.kind not in _KINDS or len({f.found, likely[key]} - {None}) < 2
    }
