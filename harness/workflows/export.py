"""A simulation's readings, records and truth as files, for tools in any language."""

from dataclasses import asdict, replace
from pathlib import Path

from feederproof.errors import some
from feederproof.estimators.contract import Prior
from feederproof.harness.files.atomic import write_json
from feederproof.harness.files.meter_file import write_meters
from feederproof.harness.files.records.writing import write_records
from feederproof.harness.simulation.observe import Progress, Setup, observe
from feederproof.harness.workflows.simulate import right_answer


def export_meters(setup: Setup, folder: Path, parquet: bool, real_names: bool, threads: int, progress: Progress) -> str:
    """Write the meter file, any records, and truth.json, and say what was written."""
    seen = observe(setup, threads, progress)
    readings, truth = seen.readings, right_answer(seen, real_names)
    named = readings.renamed(seen.key.bus_of) if real_names else readings
    file = folder / ("meters.parquet" if parquet else "meters.csv")
    write_meters(replace(named, root=None, prior=Prior()), file)
    document: dict[str, object] = {
        "format": 1,
        "root": truth.root,
        "edges": truth.edges,
        "phases": truth.phases,
        "buses": {bus if real_names else alias: bus for alias, bus in seen.key.bus_of.items()},
        "prior": {} if real_names else {part: items for part, items in asdict(readings.prior).items() if items},
    }
    if truth.findings is not None:
        document["findings"] = [finding._asdict() for finding in truth.findings]
    write_json(folder / "truth.json", document)
    others = some([*write_records(named, folder).values(), folder / "truth.json"])
    return f"Wrote {file} ({len(named.channels):,} meters, {len(readings.voltage):,} samples) and {others}." + (
        f" The root is {truth.root}." if truth.root else ""
    )
